"""Stationary points, and the rates that follow from them without sampling."""

import numpy as np
from ase import Atoms

from ..ring.golden_rule import log_prefactor
from ..ring.thermodynamic import UnevenRing, link_times
from .action import Constraint, Expansion
from .errors import NotApplicable
from .inputs import ring_size, survey
from .landscape import Landscape, check_minimum, check_vibrations
from .records import Crossing, HarmonicRate, Minimum
from .tunnelling import find_instanton


def crossing_point(atoms: Atoms, *, bound: bool = True) -> Crossing:
    """The lowest crossing point that a search from the reactant's minimum finds.

    Here and in all functions of this package, ``atoms`` has a ``DiabaticCalculator`` and is left unchanged.
    ``bound=False`` is for a reactant without a minimum: the search starts from ``atoms``, and a rate is k Z₀.
    """
    landscape = survey(atoms, 300.0, bound, needs_coupling=False)  # the temperature only sets the tolerances
    path, found = landscape.crossing.path, atoms.copy()
    found.positions = landscape.system.positions(path.beads[0])
    energy = path.action / landscape.beta
    barrier = energy - landscape.minimum.path.action / landscape.beta if bound else np.nan
    return Crossing(found, energy, barrier, landscape.classical_tau, landscape.system.calls)


def landau_zener(atoms: Atoms, temperature_K: float, *, bound: bool = True) -> HarmonicRate:
    """The classical golden-rule rate, harmonic about the reactant's minimum and along the seam. Either regime."""
    landscape = survey(atoms, temperature_K, bound)
    ring_size(landscape, 1, None)
    check_vibrations(landscape.crossing, "crossing point")
    return _rate(landscape, landscape.crossing, landscape.crossing.log_integral)


def instanton(
    atoms: Atoms,
    temperature_K: float,
    beads: int | None = None,
    reactant_beads: int | None = None,
    *,
    bound: bool = True,
) -> HarmonicRate:
    """The ring-polymer golden-rule instanton rate. Normal regime only.

    ``reactant_beads`` only shares out the beads; τ is optimized continuously. The formula is the instanton rate in
    Thapa, Fang and Richardson, J. Chem. Phys. 150, 104107 (2019), arXiv:1811.05874.
    """
    landscape = survey(atoms, temperature_K, bound)
    return _rate(landscape, *find_instanton(landscape, ring_size(landscape, beads, reactant_beads, 2), reactant_beads))


def constrained_minimum(
    atoms: Atoms,
    temperature_K: float,
    beads: int | None = None,
    reactant_beads: int | None = None,
    *,
    constraint: Constraint = "virial",
    bound: bool = True,
) -> Minimum:
    """The ring of least action with σ = 0, by default at the split nearest to the instanton's τ.

    ``constraint`` is ``"virial"``, as in GR-QTST, or for comparison ``"thermodynamic"`` or None.
    """
    landscape = survey(atoms, temperature_K, bound, needs_coupling=False)
    beads = ring_size(landscape, beads, reactant_beads, 2, constraint)
    return describe(landscape.constrained(beads, reactant_beads, constraint))


def steepest_descent(
    atoms: Atoms,
    temperature_K: float,
    beads: int | None = None,
    reactant_beads: int | None = None,
    *,
    bound: bool = True,
) -> HarmonicRate:
    """The steepest-descent limit of GR-QTST. As in the paper, it takes the Hessian of S and a flat constraint."""
    landscape = survey(atoms, temperature_K, bound)
    local = landscape.constrained(ring_size(landscape, beads, reactant_beads, 2), reactant_beads)
    return _rate(landscape, local, check_minimum(local.problem.expand(local.path, 0.0)).log_integral)


def describe(local: Expansion) -> Minimum:
    ring, path = local.problem.ring, local.path
    tau, multiplier = float(ring.weight[ring.state == 0].sum() / ring.beta), local.multiplier
    if ring.beads == 1:  # its split is arbitrary, so report the one that needs no constraint
        tau, multiplier = tau - multiplier, 0.0
    return Minimum(ring.system.positions(path.beads), int(ring.split), tau, path.action, multiplier, ring.system.calls)


def coupling_at(local: Expansion) -> float:
    """Δ(x′)Δ(x″)."""
    ring = local.problem.ring
    return float(ring.system.coupling(ring.hop_positions(local.path.sites)).prod())


def _rate(landscape: Landscape, local: Expansion, log_integral: float) -> HarmonicRate:
    if (coupling := coupling_at(local)) <= 0:
        raise NotApplicable(
            "The coupling vanishes where the path changes state, so this method gives no rate. If it depends on "
            "position, GR-QTST averages over its fluctuations."
        )
    phi = -log_integral
    if landscape.bound:
        times = link_times(local.problem.ring)  # the same links, so that the errors of discretization cancel
        phi += landscape.reactant(UnevenRing(landscape.system, times, len(times))).log_integral
    return HarmonicRate(log_prefactor(landscape.beta) + float(np.log(coupling)) - phi, phi, describe(local))
