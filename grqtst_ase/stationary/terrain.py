"""Both states as the instanton sees them: energies, gradients, interpolated Hessians and rigid motions."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from .._units import Array
from ..surfaces.system import DIFFERENCE_STEP
from .errors import NotApplicable
from .landscape import Landscape

SMOOTH_OVER = 0.5  # Å, the distance over which a Hessian changes by about its own size, in an ordinary bond
SURPRISE, ROUGHEST = 1.5, 0.12  # if one misses by so many times the expected error, that distance shrinks, down to this
TRUSTED_WITHIN = 0.3  # Å, from which a Hessian is as good as unknown
NOISE = 1e-3  # of a differenced Hessian at the least, relative to its size
SOFT_NOISE = 10.0  # the weight of the measured noise, since it matters most to the modes that are softest
ROUGH, FINE = 0.06, 0.008  # the relative errors of a Hessian that do for a Newton step, and for a determinant


class Terrain:
    """A differenced Hessian costs two calls a coordinate, so only a few are taken, and the rest are interpolated.

    The interpolation is smooth, and so a determinant is too, which lets it be differenced along a row of paths.
    """

    def __init__(self, landscape: Landscape) -> None:
        self.system, self.beta, self.symmetry = landscape.system, landscape.beta, landscape.symmetry
        self._hessians, self._smooth_over = landscape.hessians, [SMOOTH_OVER, SMOOTH_OVER]

    def evaluate(self, points: Array, state: int) -> tuple[Array, Array]:
        self._hessians.watch()
        return self.system.evaluate(points, state)

    def gap(self, points: Array) -> Array:
        """V₁ − V₀."""
        return self.evaluate(points, 1)[0] - self.evaluate(points, 0)[0]

    def prepare(self, points: Array, state: int, tolerance: float) -> None:
        """Take Hessians, the most needed first, until those at ``points`` can be interpolated to ``tolerance``."""
        tolerance = max(tolerance, 2 * self._noise(state))
        while not self.system.has_hessian and (found := self._interpolation(points, state))[1].max() > tolerance:
            worst, known = found[1].argmax(), [hessian for _, hessian in self._hessians.known[state]]
            hessian = self._hessians.at(points[None, worst], state, reach=0.0)[0]
            if known:  # each new Hessian tests the interpolation
                miss = np.linalg.norm(np.tensordot(found[0][worst], known, 1) - hessian, 2)
                surprise = miss / (np.linalg.norm(hessian, 2) * found[1][worst] + 1e-300)
                if surprise > SURPRISE:
                    self._smooth_over[state] = max(self._smooth_over[state] / min(surprise**0.5, 2), ROUGHEST)

    @contextmanager
    def on_trial(self) -> Iterator[None]:
        """Forget the Hessians of a search that fails, since it may have failed because the surface is rough there."""
        lists: list[list[Any]] = [*self._hessians.known, self._smooth_over]
        before = [list(each) for each in lists]
        try:
            yield
        except NotApplicable:
            for known, earlier in zip(lists, before, strict=True):
                known[:] = earlier
            raise

    def hessians(self, points: Array, state: int) -> Array:
        """``[point, coordinate, coordinate]``, as good as `prepare` has made them."""
        if self.system.has_hessian:
            return self._hessians.at(points, state)
        known = [hessian for _, hessian in self._hessians.known[state]]
        return np.tensordot(self._interpolation(points, state)[0], known, 1)

    @property
    def hessian_noise(self) -> float:
        """Of one element, in eV/Å²."""
        return self._hessians.noise

    def vibrations(self, point: Array) -> Array:
        """An orthonormal basis ``[coordinate, vibration]`` of the motions that are not rigid."""
        rigid = self.symmetry.orbit(point[None]).tangents
        return np.linalg.qr(rigid, mode="complete")[0][:, rigid.shape[1] :]

    def coupling(self, point: Array) -> tuple[float, Array]:
        """Δ and its gradient."""
        value = float(self.system.coupling(point))
        if not callable(self.system.coupling_source):
            return value, np.zeros(len(point))
        steps = DIFFERENCE_STEP / self.system.length
        ahead, behind = (self.system.coupling(point + sign * np.diag(steps)) for sign in (1, -1))
        # A modulus has a kink where it vanishes, and stands for a coupling that changes its sign there.
        kinked = abs(value) < 0.1 * np.minimum(np.abs(ahead), np.abs(behind))
        return value, np.where(kinked, ahead - value, 0.5 * (ahead - behind)) / steps

    def angstroms(self, change: Array) -> float:
        """The largest Cartesian component of a displacement."""
        return float(np.abs(change * self.system.length).max())

    def _noise(self, state: int) -> float:
        """Relative to the Hessian's size. The interpolation smooths over so much, and is asked for no better."""
        lengths = np.outer(self.system.length, self.system.length)
        size = min((np.abs(hessian / lengths).max() for _, hessian in self._hessians.known[state]), default=np.inf)
        return float(np.clip(SOFT_NOISE * self.hessian_noise / (size + 1e-300), NOISE, ROUGH))

    def _interpolation(self, points: Array, state: int) -> tuple[Array, Array]:
        """Ordinary kriging: each known Hessian's weight at each point, and the relative error to expect there."""
        known = np.array([place for place, _ in self._hessians.known[state]])
        if not len(known):
            return known, np.full(len(points), np.inf)

        def likeness(places: Array) -> Array:
            squares = cdist(known * self.system.length, places * self.system.length, "sqeuclidean")
            return np.vstack([np.exp(-0.5 * squares / self._smooth_over[state] ** 2), np.ones(len(places))])

        among = np.column_stack([likeness(known), np.append(np.ones(len(known)), 0)])
        # A state may have a cusp, so Hessians from far away get little say, and huge ones less.
        sizes = np.array([np.abs(hessian).max() for _, hessian in self._hessians.known[state]]) + 1e-30
        away = cdist(known * self.system.length, points * self.system.length).min(axis=1)
        among[:-1, :-1] += np.diag(
            self._noise(state) ** 2 + np.minimum((away / TRUSTED_WITHIN) ** 2 * sizes / sizes.min(), 10) ** 4
        )
        weights = np.linalg.solve(among, wanted := likeness(points))
        return weights[:-1].T, np.sqrt(np.abs(1 - (weights * wanted).sum(axis=0)))
