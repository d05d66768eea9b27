"""GR-QTST by importance sampling, as plain functions that keep no file."""

import secrets
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from ase import Atoms

from .._numbers import number, whole
from .._units import Array
from ..sampling.record import SAMPLE
from ..statistics.weights import LEAST_PAIRS, Integral, fitted_maximum, integrate, log_rate, more_pairs
from .action import Constraint, Expansion
from .draws import draw
from .harmonic import describe
from .inputs import ring_size, survey
from .landscape import Landscape
from .records import Rings, SampledRate, Scan


def importance_sampling(
    atoms: Atoms,
    temperature_K: float,
    beads: int | None = None,
    reactant_beads: int | None = None,
    *,
    rel_error: float = 0.01,
    max_samples: int = 100_000,
    seed: int | None = None,
    bound: bool = True,
) -> SampledRate:
    """The GR-QTST rate, by default at the split nearest to the instanton's τ.

    Both the constrained integral and Z₀ are sampled, until the rate has ``rel_error`` or either has ``max_samples``.
    The method is that of Thapa, Fang and Richardson, J. Chem. Phys. 150, 104107 (2019), arXiv:1811.05874.
    """
    landscape, goal = survey(atoms, temperature_K, bound), _goal(rel_error, max_samples, seed)
    beads = ring_size(landscape, beads, reactant_beads)
    return _sample(landscape, beads, [reactant_beads], goal).rates[0]


def scan_tau(
    atoms: Atoms,
    temperature_K: float,
    beads: int | None = None,
    splits: Sequence[int] | None = None,
    *,
    rel_error: float = 0.01,
    max_samples: int = 100_000,
    seed: int | None = None,
    bound: bool = True,
) -> Scan:
    """φ(τ) at each of ``splits`` (values of ``reactant_beads``), and the rate where a fitted curve is highest.

    By default seven splits surround the instanton's τ. ``rel_error`` and ``max_samples`` apply to each.
    """
    landscape, goal = survey(atoms, temperature_K, bound), _goal(rel_error, max_samples, seed)
    splits = None if splits is None else [whole("Each split", split, 1) for split in splits]
    if splits == []:
        raise ValueError("splits must not be empty.")
    beads = ring_size(landscape, beads, None if splits is None else max(splits), 2)
    chosen = sorted(set(splits or splits_around(landscape.constrained(beads, None).problem.ring.split, beads)))
    rates, reactant, crossings = _sample(landscape, beads, chosen, goal)
    tau, peak = fitted_maximum(np.array(chosen) / beads, crossings)
    rate = log_rate(landscape.beta, peak, reactant)
    return Scan(rate.value, rate.error, tau, tuple(rates))


def sample_rings(
    atoms: Atoms,
    temperature_K: float,
    beads: int | None = None,
    reactant_beads: int | None = None,
    *,
    samples: int = 1000,
    constraint: Constraint = "virial",
    seed: int | None = None,
    bound: bool = True,
) -> Rings:
    """Rings on the surface σ = 0 with their weights. ``constraint`` is as in `constrained_minimum`."""
    pairs = (whole("samples", samples, 4) + 1) // 2
    landscape = survey(atoms, temperature_K, bound, needs_coupling=False)
    landscape.system.coupling_source = 1.0  # these weights are those of the ensemble alone
    local = landscape.constrained(
        ring_size(landscape, beads, reactant_beads, 2, constraint), reactant_beads, constraint
    )
    drawn = draw(local, np.random.default_rng(seed), pairs, keep=True)
    integral, rings = integrate(drawn.samples), drawn.beads.reshape(-1, *local.path.beads.shape)
    if fault := integral.fault():
        warnings.warn(f"These rings represent the ensemble poorly: {fault}.", stacklevel=2)
    weights: Array = np.exp(drawn.samples["log_weight"].ravel() - integral.log_value) / len(rings)
    gaps = landscape.system.gap(rings[:, [0, int(local.problem.ring.split)]].mean(axis=1))[0]
    return Rings(landscape.system.positions(rings), weights, gaps, integral.effective_samples, integral.failed_roots)


def splits_around(centre: float, beads: int) -> list[int]:
    """Up to seven splits within 0.15 β of this one."""
    return sorted({int(np.clip(round(centre + step * beads), 1, beads - 1)) for step in np.linspace(-0.15, 0.15, 7)})


class _Goal(NamedTuple):
    rel_error: float
    most_pairs: int
    seed: int


def _goal(rel_error: float, max_samples: int, seed: int | None) -> _Goal:
    pairs = whole("max_samples", max_samples, 2 * LEAST_PAIRS[False]) // 2
    seed = secrets.randbits(32) if seed is None else whole("seed", seed)
    return _Goal(number("rel_error", rel_error, "positive"), pairs, seed)


class _Sampled(NamedTuple):
    rates: list[SampledRate]
    reactant: Integral | None
    crossings: list[Integral]


def _sample(landscape: Landscape, beads: int, splits: Sequence[int | None], goal: _Goal) -> _Sampled:
    """The rates at these splits, which share their Z₀."""
    first = int(landscape.bound)  # of the constrained rings
    rings = [landscape.reactant(landscape.ring(beads, beads))] if first else []
    rings += [landscape.constrained(beads, split) for split in splits]
    streams = [np.random.default_rng([goal.seed, int(local.problem.ring.split)]) for local in rings]
    samples = [np.empty((0, 2), SAMPLE) for _ in rings]
    while True:
        integrals = [integrate(each) for each in samples]
        reactant, crossings = integrals[0] if first else None, integrals[first:]
        wanted = more_pairs(reactant, crossings, goal.rel_error, LEAST_PAIRS[landscape.system.batched])
        more = np.minimum(wanted, [goal.most_pairs - len(each) for each in samples])
        if not more.any():
            break
        for i in np.flatnonzero(more):
            samples[i] = np.concatenate([samples[i], draw(rings[i], streams[i], more[i]).samples])
    rates = []
    for local, crossing, drawn in zip(rings[first:], crossings, samples[first:], strict=True):
        rates.append(_rate(landscape, local, drawn, crossing, reactant, goal))
    return _Sampled(rates, reactant, crossings)


def _rate(
    landscape: Landscape,
    local: Expansion,
    samples: np.ndarray,
    crossing: Integral,
    reactant: Integral | None,
    goal: _Goal,
) -> SampledRate:
    rate = log_rate(landscape.beta, crossing, reactant)
    fault = crossing.fault() or (reactant.fault() if reactant else None)
    if fault is None and rate.error > goal.rel_error:
        fault = f"max_samples was reached at a relative error of {rate.error:.2g}"
    if fault:
        fault = f"Importance sampling has not converged: {fault}."
        warnings.warn(fault, stacklevel=4)
    return SampledRate(
        rate.value,
        rate.error,
        (reactant.log_value if reactant else 0.0) - integrate(samples, coupled=False).log_value,
        describe(local),
        crossing.samples,
        crossing.effective_samples,
        crossing.failed_roots,
        fault or landscape.rival_message(),
        goal.seed,
    )
