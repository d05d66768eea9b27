"""A coupling function, fitted to its values."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from .._units import Array
from ..storage.calls import Call
from .features import Distances
from .process import kernel
from .surface import MOST_CALLS, Design

SCALES = (0.3, 1.0, 3.0)  # over the calls' spread
NOISES = 10.0 ** np.arange(-10, 1)
PLANE = 100.0  # its variance over the kernel's
SIGN_TRIALS, SIGN_STEPS = 40, 20
MENDING_GAIN = 2.0  # signs that were chosen to fit must fit this much better than those that were not


class CouplingFit:
    """Kernel regression, in the form that best predicts each call from the others.

    A coupling may change sign with a mirror image, which no distance shows, so displacements are tried as well. And
    a program may return either sign at each call, so the values are also tried without signs, and with mended ones.
    """

    def __init__(self, design: Design, reference: Array, calls: Sequence[Call]) -> None:
        self._design, self._reference, calls = design, reference.reshape(-1, 3), calls[-MOST_CALLS:]
        positions, given = np.array([call.positions for call in calls]), np.array([call.energy for call in calls])
        versions = [(1.0, given)]
        if given.min() < 0 < given.max():
            versions += [(1.0, np.abs(given)), (MENDING_GAIN, _mended(self._displacements(positions), given))]
        fits = []
        for signed, scale in product((False, True), SCALES):
            points = self._described(positions, signed)
            length = scale * float(np.linalg.norm(points.std(axis=0)))
            sizes, axes = np.linalg.eigh(_similarity(points, points, length))
            for noise, (handicap, values) in product(NOISES, versions):
                inverse = axes / (np.abs(sizes) + noise)
                weights = inverse @ (axes.T @ (values - values.mean()))
                misses = weights / np.vecdot(inverse, axes)  # of each call, when it is left out
                fits.append((handicap * np.linalg.norm(misses), signed, points, length, weights, values.mean()))
        _, self._signed, self._points, self._length, self._weights, self._mean = min(fits, key=lambda fit: fit[0])

    def __call__(self, positions: Array) -> Array:
        """Δ ``[batch]`` in eV."""
        similarity = _similarity(self._described(positions, self._signed), self._points, self._length)
        values: Array = self._mean + similarity @ self._weights
        return values

    def _described(self, positions: Array, signed: bool) -> Array:
        values = self._design.features(positions).values
        return np.hstack([values, self._displacements(positions)]) if signed else values

    def _displacements(self, positions: Array) -> Array:
        """From the reference, after undoing the rigid motions that the system is free to make."""
        points, design = positions.reshape(len(positions), -1, 3), self._design
        rigid = len(design.free) - design.directions if isinstance(design.features, Distances) else 0
        if rigid >= 3:
            points = points - points.mean(axis=1, keepdims=True)
        if rigid > 3:
            left, _, right = np.linalg.svd(points.swapaxes(1, 2) @ self._reference)
            left[..., -1] *= np.linalg.det(left @ right)[:, None]
            points = points @ left @ right
        return np.reshape(points - self._reference, positions.shape)[:, design.free]


def _similarity(points: Array, others: Array, length: float) -> Array:
    """With a plane on top of the kernel, for a coupling is often linear, and is needed beyond its calls."""
    points, others = ((array - others.mean(axis=0)) / length for array in (points, others))
    similarity: Array = kernel(cdist(points, others, "sqeuclidean"))[0] + PLANE * points @ others.T
    return similarity


def _mended(displacements: Array, values: Array) -> Array:
    """With the signs that bring them nearest to a plane, found by fitting and choosing in turn."""
    terms = np.column_stack([np.ones(len(values)), displacements - displacements.mean(axis=0)])
    projector, sizes = terms @ np.linalg.pinv(terms, 1e-6), np.abs(values)[:, None]
    guesses = terms[:, 1:] @ np.random.default_rng(0).standard_normal((terms.shape[1] - 1, SIGN_TRIALS))
    for _ in range(SIGN_STEPS):
        guesses = projector @ np.copysign(sizes, guesses)
    return np.copysign(values, guesses[:, np.argmax(np.linalg.norm(guesses, axis=0))])
