"""Checks and conversions that all public functions share."""

import warnings

from ase import Atoms

from .._numbers import checked_beta, checked_split, whole_or_none
from ..ring.golden_rule import coupling_too_strong
from ..ring.resolution import beads_needed, too_few_beads
from ..surfaces.system import System
from .action import FUNCTIONALS, Constraint
from .equivalents import images
from .landscape import Landscape
from .minima import Well, well_of
from .terrain import Terrain


def landscape_of(atoms: Atoms, temperature_K: float, bound: bool, needs_coupling: bool = True) -> Landscape:
    system, beta = System(atoms), checked_beta(temperature_K)
    if needs_coupling:
        system.coupling(system.start)  # a missing one is reported before any work is done
    return Landscape(system, beta, bound)


def ring_size(
    landscape: Landscape,
    beads: int | None,
    reactant_beads: int | None,
    least: int = 1,
    constraint: Constraint = None,
    counts_images: bool = False,
) -> int:
    """The number of beads, once the request has been checked.

    It warns of too few, of a strong coupling, and of a second crossing, unless that is an image which is counted.
    """
    if constraint is not None and constraint not in FUNCTIONALS:
        raise ValueError(f'constraint must be "virial", "thermodynamic" or None, not {constraint!r}.')
    beads = whole_or_none("beads", beads, least)
    checked_split(reactant_beads, beads)
    beads = beads or landscape.default_beads()
    landscape.check_size(beads)
    coarse = too_few_beads(beads, beads_needed(landscape.beta, *landscape.scales()[1:])) if beads > 1 else None
    system, hop, strong = landscape.system, landscape.crossing.path.beads[0], None
    if system.coupling_source is not None:
        strong = coupling_too_strong(float(system.coupling(hop)) ** 2, landscape.beta, landscape.scales()[2])
    counted = counts_images and landscape.bound and len(landscape.crossings) > 1
    rival = landscape.rival_message(images(*reactant_well(landscape), hop) if counted else ())
    for message in filter(None, (rival, coarse, strong)):
        warnings.warn(message, stacklevel=3)
    return beads


def reactant_well(landscape: Landscape) -> tuple[Terrain, Well]:
    return Terrain(landscape), well_of(landscape, 0, landscape.minimum)
