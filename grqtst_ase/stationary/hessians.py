"""Hessians of one state, shared between nearby geometries when they cost force calls."""

from collections.abc import Callable

import numpy as np

from .._units import Array
from ..surfaces.system import DIFFERENCE_STEP, System

SAME_PLACE = 2e-4  # Å: nearer than this, a Hessian counts as exact
TOLERATED_NOISE = 1e-3  # eV/Å² in a Hessian, a hundredth of a soft mode's force constant
LONGEST_STEP = 0.015  # Å, of a difference on noisy forces
BESIDE = 5  # steps
STORED_NUMBERS = 2e7  # for each state


class Hessians:
    """Reuse makes a folded ring cost half, a collapsed one a single Hessian, and a search only a few.

    ``watch`` is called before each piece of work, and may stop a search by raising.
    """

    def __init__(self, system: System, watch: Callable[[], None]) -> None:
        self._system, self.watch = system, watch
        self.taken = 0
        self._force_noise: dict[int, float] = {}  # eV/Å, by state
        self.known: tuple[list[tuple[Array, Array]], ...] = ([], [])

    def at(self, points: Array, state: int, reach: float = SAME_PLACE) -> Array:
        """``[point, coordinate, coordinate]``, each taken no further than ``reach`` Å from its point."""
        if self._system.has_hessian:
            return self._compute(points, state)
        known, found = self.known[state], []
        for point in points:
            distances = [np.abs((point - place) * self._system.length).max() for place, _ in known]
            if min(distances, default=np.inf) <= reach:
                found.append(known[int(np.argmin(distances))][1])
            else:
                found.append(self._compute(point[None], state)[0])
                known.append((point.copy(), found[-1]))
        del known[: -max(4, min(256, int(STORED_NUMBERS / points.shape[1] ** 2)))]
        return np.array(found)

    @property
    def noise(self) -> float:
        """Of one element of a differenced Hessian, in eV/Å², on the noisier state."""
        return max((noise / (2 * _step(noise)) for noise in self._force_noise.values()), default=0.0)

    def _compute(self, points: Array, state: int) -> Array:
        self.watch()
        self.taken += len(points)
        system, size = self._system, points.shape[1]
        places, axes = np.repeat(points[:, None], size, axis=1), np.tile(np.eye(size), (len(points), 1, 1))
        if system.has_hessian:
            rows = system.hessian_vector(places, axes, state)
        else:
            if state not in self._force_noise:
                self._force_noise[state] = _force_noise(system, points[0], state)
            steps = _step(self._force_noise[state]) / system.length[:, None]
            ahead, behind = (system.evaluate(places + sign * steps * axes, state)[1] for sign in (1, -1))
            rows = (ahead - behind) / (2 * steps)
        return 0.5 * (rows + rows.swapaxes(1, 2))


def _step(force_noise: float) -> float:
    """In Å. A long step errs smoothly, and alike on the path and in the well, so it does less harm than noise."""
    return float(np.clip(force_noise / TOLERATED_NOISE, DIFFERENCE_STEP, LONGEST_STEP))


def _force_noise(system: System, point: Array, state: int) -> float:
    """In eV/Å, from the fourth difference along a short line beside the point, which may itself be a cusp."""
    direction = np.random.default_rng(0).choice([-1.0, 1.0], len(point)) * DIFFERENCE_STEP / system.length
    gradients = system.evaluate(point + np.outer(np.arange(BESIDE, BESIDE + 5), direction), state)[1] / system.length
    weights = np.array([1, -4, 6, -4, 1])
    return float(np.sqrt(np.mean((weights @ gradients) ** 2) / (weights @ weights)))
