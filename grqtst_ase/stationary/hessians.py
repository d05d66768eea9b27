"""Hessians of one state, shared between nearby geometries when they cost force calls."""

from collections.abc import Callable

import numpy as np

from .._units import Array
from ..surfaces.system import System

SAME_PLACE = 2e-4  # Å: nearer than this, a Hessian counts as exact
STORED_NUMBERS = 2e7  # for each state


class Hessians:
    """Reuse makes a folded ring cost half, a collapsed one a single Hessian, and a search only a few.

    ``watch`` is called before each piece of work, and may stop a search by raising.
    """

    def __init__(self, system: System, watch: Callable[[], None]) -> None:
        self._system, self.watch = system, watch
        self.taken = 0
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

    def _compute(self, points: Array, state: int) -> Array:
        self.watch()
        self.taken += len(points)
        size = points.shape[1]
        places, axes = np.repeat(points[:, None], size, axis=1), np.tile(np.eye(size), (len(points), 1, 1))
        rows = self._system.hessian_vector(places, axes, state)
        return 0.5 * (rows + rows.swapaxes(1, 2))
