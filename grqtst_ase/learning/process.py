"""A Gaussian process on energies and gradients, with a Matérn 7/2 kernel in the features.

The kernel is k(s), with s = |d − c|²/2 for the features d of a geometry and c of a call, in units of the length
scale. The fit is Σ [a k − k′ b·(d − c)] over the calls and their equivalents.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._units import Array
from .symmetry import Orders

# The error hardly changes with a longer scale, but the weights grow, and rounding then makes the fit rough.
LEAST_SCALE, SCALE_OVER_RANGE = 1.5, 2.0
ROUGHEST = 2e-6  # eV of rounding in the fit's energies; ten times that stops the search for a minimum
SHRINK, SHRINKINGS = 1.5, 5  # of the scale, until the fit is that smooth
NOISES = 10.0 ** np.arange(-12, 0)  # the variances that are tried, over the kernel's
TRIAL_NUMBERS = 800  # energies and gradient components from which the noise is found
BLOCK_NUMBERS = 2**20  # in the temporary arrays of a block of the kernel's matrix


class Observations(NamedTuple):
    """Calls in terms of the features. Gradients are taken along directions that change some feature."""

    values: Array  # [call, feature]
    tangents: Array  # [call, feature, direction]: the change of the features along each direction
    targets: Array  # [call, 1 + direction]: the energy, and its slopes

    def last(self, count: int) -> "Observations":
        return Observations(*(array[-count:] for array in self))


class Process:
    """``noise`` is the part of the energies, in eV, that the fit takes for noise."""

    def __init__(self, data: Observations, orders: Orders) -> None:
        self._centre = data.values[:, orders].mean(axis=(0, 1))
        self._scale = max(LEAST_SCALE, SCALE_OVER_RANGE * float(np.linalg.norm(np.ptp(data.values, axis=0))))
        self._mean = float(data.targets[:, 0].mean())
        targets = data.targets - self._mean * np.eye(data.targets.shape[1])[0]
        given = data
        for attempt in range(SHRINKINGS):
            self._scale /= SHRINK if attempt else 1
            data = Observations((given.values - self._centre) / self._scale, given.tangents / self._scale, targets)
            levels = _likeliest_noise(data.last(TRIAL_NUMBERS // targets.shape[1]), orders)
            while (solved := _solve(_covariance(data, orders), targets, levels)) is None:
                levels = levels[0] + 1, levels[1] + 1  # more calls lie closer together than the trial's did
            weights = solved[0]
            if np.finfo(float).eps * np.linalg.norm(weights[:, 0]) * len(orders) ** 0.5 < ROUGHEST:
                break
        self.noise = float(NOISES[levels[0]] * np.sqrt(np.mean(weights[:, 0] ** 2)))
        self._a = np.repeat(weights[:, 0], len(orders))
        self._b, self._c = (
            array[:, orders].reshape(len(self._a), -1)
            for array in (np.einsum("cfd,cd->cf", data.tangents, weights[:, 1:]), data.values)
        )
        self._bc, self._cc = np.vecdot(self._b, self._c), np.vecdot(self._c, self._c)

    @property
    def size(self) -> int:
        """The numbers that one evaluation reads."""
        return self._c.size

    def __call__(self, values: Array) -> tuple[Array, Array]:
        """Energies ``[batch]``, and their gradients in the features."""
        d, along, (k, k1, k2, _) = self._terms(values)
        pull = self._a * k1 - k2 * along
        gradients = pull.sum(axis=1, keepdims=True) * d - pull @ self._c - k1 @ self._b
        return self._mean + k @ self._a - np.vecdot(k1, along), gradients / self._scale

    def bend(self, values: Array, changes: Array) -> Array:
        """The Hessian in the features, times ``changes`` ``[batch, vector, feature]``."""
        d, along, (_, k1, k2, k3) = self._terms(values)
        flat, shape = changes.reshape(-1, d.shape[1]), (*changes.shape[:2], -1)
        radial = np.vecdot(changes, d[:, None])[..., None] - (flat @ self._c.T).reshape(shape)
        pull = (self._a * k2 - k3 * along)[:, None] * radial - k2[:, None] * (flat @ self._b.T).reshape(shape)
        sums = pull.reshape(len(flat), -1) @ self._c + (k2[:, None] * radial).reshape(len(flat), -1) @ self._b
        stretch = (k1 @ self._a - np.vecdot(k2, along))[:, None, None] * changes
        products: Array = pull.sum(axis=2, keepdims=True) * d[:, None] - sums.reshape(shape) + stretch
        return products / self._scale**2

    def _terms(self, values: Array) -> tuple[Array, Array, tuple[Array, ...]]:
        d = (values - self._centre) / self._scale
        return d, d @ self._b.T - self._bc, kernel(np.vecdot(d, d)[:, None] + self._cc - 2 * d @ self._c.T)


def kernel(squares: Array) -> tuple[Array, ...]:
    """k and its first three derivatives in s, at these squared distances."""
    squares = np.maximum(squares, 0)
    r = np.sqrt(squares)
    third = np.exp(-r) / -15
    second = (-1 - r) * third
    first = squares * third - 3 * second
    return squares * second - 5 * first, first, second, third


def _covariance(data: Observations, orders: Orders) -> Array:
    """Of all energies and slopes. Only the lower triangle is sure to be filled."""
    count, width = data.targets.shape
    matrix = np.zeros((count, width, count, width))
    step = max(1, BLOCK_NUMBERS // (count * width**2))
    for order in orders:
        others, their_tangents = data.values[:, order], data.tangents[:, order]
        columns = their_tangents.swapaxes(0, 1).reshape(len(order), -1)
        for start in range(0, count, step):
            end = min(start + step, count)
            block, tangents = matrix[start:end, :, :end], data.tangents[start:end]
            apart = data.values[start:end, None] - others[:end]
            k, k1, k2, _ = kernel(np.vecdot(apart, apart))
            own = (apart @ tangents).swapaxes(1, 2)
            theirs = (apart.swapaxes(0, 1) @ their_tangents[:end]).swapaxes(0, 1)
            products = tangents.swapaxes(1, 2).reshape(-1, len(order)) @ columns[:, : end * (width - 1)]
            products = products.reshape(end - start, width - 1, end, width - 1)
            products *= k1[:, None, :, None]
            products += (k2[:, None] * own)[..., None] * theirs[:, None]
            block[:, 0, :, 0] += k
            block[:, 0, :, 1:] -= k1[..., None] * theirs
            block[:, 1:, :, 0] += k1[:, None] * own
            block[:, 1:, :, 1:] -= products
    return matrix.reshape(count * width, -1)


def _solve(matrix: Array, targets: Array, levels: tuple[int, int]) -> tuple[Array, float] | None:
    """The weights, and −ln(likelihood) at the best amplitude. None if rounding prevails. It overwrites ``matrix``."""
    noises = np.full(targets.shape, NOISES[levels[1]])
    noises[:, 0] = NOISES[levels[0]]
    matrix[np.diag_indices_from(matrix)] += noises.ravel()
    try:
        factor = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
    except linalg.LinAlgError:
        return None
    weights = linalg.cho_solve(factor, targets.ravel(), check_finite=False)
    misfit = max(weights @ targets.ravel(), np.finfo(float).tiny)
    return weights.reshape(targets.shape), targets.size / 2 * np.log(misfit) + np.log(np.diag(factor[0])).sum()


def _likeliest_noise(data: Observations, orders: Orders) -> tuple[int, int]:
    """Places in `NOISES`, for energies and for slopes, found by walking downhill."""
    matrix = _covariance(data, orders)

    @cache
    def cost(levels: tuple[int, int]) -> float:
        solved = _solve(matrix.copy(), data.targets, levels) if 0 <= min(levels) <= max(levels) < len(NOISES) else None
        return np.inf if solved is None else solved[1]

    best, previous = min(((level, level + 2) for level in range(0, len(NOISES) - 2, 3)), key=cost), None
    while best != previous:
        energy, slope = previous = best
        best = min([best, (energy - 1, slope), (energy + 1, slope), (energy, slope - 1), (energy, slope + 1)], key=cost)
    return best
