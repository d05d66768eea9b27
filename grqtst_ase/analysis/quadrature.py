"""Integrals of a smooth curve that is known, with noise, at a few points."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.polynomial import legendre

from .._units import Array
from .uncertain import Uncertain, combine

DEGREE = 24
DECAYS = np.geomspace(0.08, 0.92, 12)


class Curve:
    """A Legendre series through values and, if given, slopes, each weighted by its error.

    The coefficients of a smooth function fall off geometrically, and the data say how fast. That turns what the
    points leave open into a quadrature error, which integrals carry under the source ``name``.
    """

    def __init__(
        self, name: Hashable, nodes: Sequence[float], values: Sequence[Uncertain], slopes: Sequence[Uncertain] = ()
    ) -> None:
        self._name, self._data, self._points = name, [*values, *slopes], len(values)
        self._middle, self._half = (max(nodes) + min(nodes)) / 2, (max(nodes) - min(nodes)) / 2
        points, basis = (np.array(nodes) - self._middle) / self._half, np.eye(DEGREE + 1)
        self._design: Array = legendre.legvander(points, DEGREE)
        if slopes:
            self._design = np.vstack([self._design, legendre.legval(points, legendre.legder(basis)).T / self._half])
        self._primitive = legendre.legint(basis) * self._half

        data = np.array([datum.value for datum in self._data])
        size = np.ptp(data[: len(values)]) / 2 + np.median([value.error for value in values]) + 1e-300
        noise = np.maximum([datum.error for datum in self._data], 1e-6 * size * np.abs(self._design[:, 1:3]).sum(1))
        fits = []
        for decay in DECAYS:
            prior = size * np.append(100 + 100 * abs(data[0]) / size, decay ** np.arange(DEGREE))
            left, singular, right = np.linalg.svd(self._design * prior / noise[:, None], full_matrices=False)
            seen = left.T @ (data / noise)
            unseen = np.sum((data / noise - left @ seen) ** 2)
            evidence = -0.5 * (np.sum(seen**2 / (1 + singular**2) + np.log1p(singular**2)) + unseen)
            fits.append((evidence, prior, prior[:, None] * (right.T * singular / (1 + singular**2)) @ left.T / noise))
        belief = np.cumsum(np.exp([fit[0] - max(other[0] for other in fits) for fit in fits]))
        _, self._prior, self._solver = fits[np.searchsorted(belief, 0.8 * belief[-1])]  # on the rough side

    def integral(self, start: float, end: float) -> Uncertain:
        weights, unknown = self._rule(start, end)
        return combine(weights, self._data) + Uncertain(0, {self._name: unknown})

    def doubt(self, start: float, end: float) -> float:
        """The error that another point would remove: the quadrature's, and much of the noisy slopes'."""
        weights, unknown = self._rule(start, end)
        slopes = combine(weights[self._points :], self._data[self._points :])
        return float(np.hypot(np.linalg.norm(unknown), 0.5 * slopes.error))

    def _rule(self, start: float, end: float) -> tuple[Array, Array]:
        """The weight of each datum, and what each coefficient that they do not fix would add."""
        ends = legendre.legval((np.array([start, end]) - self._middle) / self._half, self._primitive)
        exact = ends[:, 1] - ends[:, 0]
        weights = exact @ self._solver
        return weights, (exact - weights @ self._design) * self._prior
