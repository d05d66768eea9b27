"""GR-QTST by importance sampling, as plain functions that keep no file."""

import secrets
import warnings
from collections.abc import Sequence

import numpy as np
from ase import Atoms

from .._units import Array
from ..analysis.importance import LEAST_PAIRS, ROOT_COST, Integral, fitted_maximum, integrate, log_prefactor, more_pairs
from ..models.base import number, whole
from ..sampling.importance import SAMPLE, draw
from .action import Constraint, Expansion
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
    sampler = _Sampler(survey(atoms, temperature_K, bound), rel_error, max_samples, seed)
    return sampler.rate(ring_size(sampler.landscape, beads, reactant_beads), reactant_beads)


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
    sampler = _Sampler(survey(atoms, temperature_K, bound), rel_error, max_samples, seed)
    splits = None if splits is None else [whole("Each split", split, 1) for split in splits]
    if splits == []:
        raise ValueError("splits must not be empty.")
    beads = ring_size(sampler.landscape, beads, None if splits is None else max(splits), 2)
    chosen = sorted(set(splits or splits_around(sampler.landscape.constrained(beads, None).problem.ring.split, beads)))
    points = tuple(sampler.rate(beads, split) for split in chosen)
    taus, integrals = np.array(chosen) / beads, [sampler.integrals[split] for split in chosen]
    tau, peak = fitted_maximum(taus, integrals)
    reactant = sampler.reactant()
    log_rate = log_prefactor(sampler.landscape.beta) + peak.log_value - reactant.log_value
    return Scan(log_rate, float(np.hypot(peak.rel_error, reactant.rel_error)), tau, points)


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


class _Leg:
    """One integral, and the samples of it so far."""

    def __init__(self, local: Expansion, seed: int) -> None:
        self.local, self.samples = local, np.empty((0, 2), SAMPLE)
        self._random = np.random.default_rng([seed, int(local.problem.ring.split)])

    def extend(self, pairs: int) -> None:
        if pairs:
            self.samples = np.concatenate([self.samples, draw(self.local, self._random, pairs).samples])


class _Sampler:
    """Rates at any split of one ring, which share their Z₀."""

    def __init__(self, landscape: Landscape, rel_error: float, max_samples: int, seed: int | None) -> None:
        self.landscape, self._rel_error = landscape, number("rel_error", rel_error, "positive")
        self._max_pairs = whole("max_samples", max_samples, 2 * LEAST_PAIRS[False]) // 2
        self._seed = secrets.randbits(32) if seed is None else whole("seed", seed)
        self._reactant: list[_Leg] = []  # stays empty if it is not bound
        self.integrals: dict[float, Integral] = {}

    def reactant(self) -> Integral:
        return integrate(self._reactant[0].samples) if self._reactant else Integral(0.0, 0.0, 0, 0.0, 0)

    def rate(self, beads: int, split: int | None) -> SampledRate:
        landscape = self.landscape
        if landscape.bound and not self._reactant:
            self._reactant.append(_Leg(landscape.reactant(landscape.ring(beads, beads)), self._seed))
        legs = [_Leg(landscape.constrained(beads, split), self._seed), *self._reactant]
        least = LEAST_PAIRS[landscape.system.batched]
        while True:
            integrals = [integrate(leg.samples) for leg in legs]
            wanted = more_pairs(integrals, [ROOT_COST, 1.0][: len(legs)], self._rel_error, least)
            wanted = [min(pairs, self._max_pairs - len(leg.samples)) for pairs, leg in zip(wanted, legs, strict=True)]
            if not any(wanted):
                break
            for leg, pairs in zip(legs, wanted, strict=True):
                leg.extend(pairs)

        local, crossing, reactant = legs[0].local, integrals[0], self.reactant()
        self.integrals[local.problem.ring.split] = crossing
        error = float(np.hypot(crossing.rel_error, reactant.rel_error))
        fault = next(filter(None, map(Integral.fault, integrals)), None)
        if fault is None and error > self._rel_error:
            fault = f"max_samples was reached at a relative error of {error:.2g}"
        if fault:
            fault = f"Importance sampling has not converged: {fault}."
            warnings.warn(fault, stacklevel=3)
        return SampledRate(
            log_prefactor(landscape.beta) + crossing.log_value - reactant.log_value,
            error,
            reactant.log_value - integrate(legs[0].samples, coupled=False).log_value,
            describe(local),
            crossing.samples,
            crossing.effective_samples,
            crossing.failed_roots,
            fault or landscape.rival_message(),
            self._seed,
        )
