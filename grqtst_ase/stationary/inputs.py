"""Checks and conversions that all public functions share."""

import warnings

from ase import Atoms

from .._numbers import checked_beta, checked_split, whole_or_none
from ..ring.resolution import beads_needed, too_few_beads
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
    """The number of beads, once the request has been checked. It warns of too few, and of a second crossing."""
    if constraint is not None and constraint not in FUNCTIONALS:
        raise ValueError(f'constraint must be "virial", "thermodynamic" or None, not {constraint!r}.')
    beads = whole_or_none("beads", beads, least)
    checked_split(reactant_beads, beads)
    beads = beads or landscape.default_beads()
    landscape.check_size(beads)
    coarse = too_few_beads(beads, beads_needed(landscape.beta, *landscape.scales()[1:])) if beads > 1 else None
    for message in filter(None, (landscape.rival_message(), coarse)):
        warnings.warn(message, stacklevel=3)
    return beads
