"""Checks and conversions that all public functions share."""

import warnings

import numpy as np
from ase import Atoms

from .._units import HBAR_SECONDS
from ..models.base import checked_beta, whole
from ..surfaces.system import System
from .action import FUNCTIONALS, Constraint
from .landscape import Landscape


def survey(atoms: Atoms, temperature_K: float, bound: bool, needs_coupling: bool = True) -> Landscape:
    system, beta = System(atoms), checked_beta(temperature_K)
    if needs_coupling:
        system.coupling(system.start)  # a missing one is reported before any work is done
    return Landscape(system, beta, bound)


def ring_size(
    landscape: Landscape, beads: int | None, reactant_beads: int | None, least: int = 1, constraint: Constraint = None
) -> int:
    """The number of beads, once the request has been checked. It warns if the seam has a second minimum."""
    if constraint is not None and constraint not in FUNCTIONALS:
        raise ValueError(f'constraint must be "virial", "thermodynamic" or None, not {constraint!r}.')
    if beads is None and reactant_beads is not None:
        raise ValueError("reactant_beads needs beads as well.")
    beads = landscape.default_beads() if beads is None else whole("beads", beads, least)
    if reactant_beads is not None and whole("reactant_beads", reactant_beads, 1) >= beads:
        raise ValueError(f"reactant_beads must be less than beads ({beads}), not {reactant_beads}.")
    landscape.check_size(beads)
    if message := landscape.rival_message():
        warnings.warn(message, stacklevel=3)
    return beads


def log_prefactor(beta: float) -> float:
    """k Z₀ = 2πβ Δ² e^(−φ), in s⁻¹."""
    return float(np.log(2 * np.pi * beta / HBAR_SECONDS))
