"""What fresh calls say about the rate on a fit. To first order in the residual δV = V − Ṽ,

    ln k − ln k̃ = β ⟨δV₀⟩ in the reactant's ring − (β − z) ⟨δV₀⟩ − z ⟨δV₁⟩ in the ring that reacts,

where z is that ring's time on the product. Each mean is over beads, so each call is one sample of it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._units import Array

FEWEST = 6  # calls for each mean
# Errors that more calls of the same fit do not lessen:
SECOND_ORDER = 0.15  # of (β sd δV)². It is at most ½, less for quantum modes, and partly cancels between the rings.
MISPLACED = 0.2  # of the correction, for the rings are the fit's and not the true ones
WORST_CASE = 2.0  # times the largest residual: what is assumed of a geometry at which the calculator failed


@dataclass
class Term:
    """One mean of the correction. ``draw`` gives so many new geometries ``[count, 3 × atoms]`` for it."""

    name: str
    state: int
    weight: float  # 1/eV
    draw: Callable[[int], Array]
    noise: float  # what the fit itself took for noise, which a few calls must not hide
    residuals: list[float] = field(default_factory=list)
    failures: int = 0

    @property
    def count(self) -> int:
        return len(self.residuals) + self.failures

    @property
    def spread(self) -> float:
        """The residuals' standard deviation, widened as Student's t is for the few that there are."""
        if (count := len(self.residuals)) < 2:
            return np.inf
        variance = (np.var(self.residuals, ddof=1) + np.mean(self.residuals) ** 2 / count) * (
            1 + 2 / max(count - 3, 0.25)
        )
        return max(float(np.sqrt(variance)), self.noise)


@dataclass
class Test:
    terms: list[Term]
    beta: float

    @property
    def count(self) -> int:
        return sum(term.count for term in self.terms)

    @property
    def correction(self) -> float:
        return float(sum(term.weight * np.mean(term.residuals) for term in self.terms if term.residuals))

    @property
    def scatter(self) -> float:
        """The correction's standard error."""
        return float(
            np.sqrt(sum((term.weight * term.spread) ** 2 / max(len(term.residuals), 1) for term in self.terms))
        )

    @property
    def spread(self) -> float:
        """Of the residuals in eV, with each term weighted as in the correction."""
        return float(np.average([term.spread for term in self.terms], weights=[abs(t.weight) for t in self.terms]))

    @property
    def bias(self) -> float:
        """What the correction may still miss."""
        unseen = sum(
            abs(term.weight) * term.failures / term.count * WORST_CASE * np.abs(term.residuals).max()
            for term in self.terms
            if term.residuals
        )
        return float(
            np.linalg.norm([SECOND_ORDER * (self.beta * self.spread) ** 2, MISPLACED * self.correction, unseen])
        )

    @property
    def error(self) -> float:
        return float(np.hypot(self.scatter, self.bias))

    def calls_for(self, error: float) -> float:
        """The size that this test would need."""
        room = error**2 - self.bias**2
        return sum(abs(term.weight) * term.spread for term in self.terms) ** 2 / room if room > 0 else np.inf

    def shares(self, total: int) -> list[int]:
        """The calls that each term lacks in a test of this size, shared by weight × spread once that is known."""
        spreads = np.array([term.spread for term in self.terms])
        spreads = spreads + spreads.mean() + 1e-12 if np.isfinite(spreads).all() else np.ones(len(spreads))
        sizes = spreads * [abs(term.weight) for term in self.terms]
        wanted = np.maximum(total * sizes / sizes.sum(), FEWEST)
        return [max(0, round(size) - term.count) for size, term in zip(wanted, self.terms, strict=True)]
