"""Scans of X–H stretches, made on the calculators in place of the fit.

Along such a bond each state rises by over an eV, while the gap may change by only a few meV. Across a large gap the
rate follows that small change through the high overtones, and no fit is good enough for it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._units import Array
from ..storage.calls import Call
from ..surfaces.base import Surface
from .surface import Design

WEIGHTY = 2.0  # |z|ω, the logarithm of the weight that an overtone gains with each quantum; below it a fit will do
UNMEASURED = 0.5  # of |z|ω: the error in ln k of a scan on the fit
EQUIVALENT, SAME_BOND = 0.02, 0.15  # in any feature: two scans of one fit, and the same scan on another fit
FURTHEST = 0.3  # Å along the scan, where one bond stands out from the others


class Line(NamedTuple):
    """The geometries anchor + s × move, in Å."""

    anchor: Array
    move: Array
    s: Array

    @property
    def positions(self) -> Array:
        return self.anchor + np.outer(self.s, self.move)

    def on(self, surface: Surface) -> Array:
        """``[state, energy or slope in s, point]``."""
        found = (surface.evaluate(self.positions, state) for state in (0, 1))
        return np.array([(energies, gradients @ self.move) for energies, gradients in found])


class Scans:
    """Those of one round. ``label`` gives the calls at some geometries on both states, or None if it cannot pay.

    ``doubt`` is the error in ln k from the scans that had to be left to the fit.
    """

    def __init__(self, design: Design, label: Callable[[Array], list[list[Call]] | None]) -> None:
        self._design, self._label, self.doubt = design, label, 0.0
        self._measured: list[tuple[Line, Array]] = []
        self.closed = False  # whether further fits must make do with the scans so far

    def along(self, line: Line, fit: Surface, gain: float, trusted: bool) -> tuple[Array, Array] | None:
        """s and the values there, as from `Line.on`: the fit's, plus its residuals along this or an equivalent line."""
        distances = [self._distance(line, other) for other, _ in self._measured]
        if min(distances, default=np.inf) < (SAME_BOND if self.closed else EQUIVALENT):
            other, values = self._measured[int(np.argmin(distances))]
            return other.s, line._replace(s=other.s).on(fit) + values - other.on(fit)
        if self.closed or gain < WEIGHTY:
            return None
        if trusted and (calls := self._label(line.positions)) is not None:
            values = np.array([[(c.energy, c.gradient @ line.move) for c in own] for own in calls]).swapaxes(1, 2)
            sound, s = np.isfinite(values.sum(axis=(0, 1))), line.s
            if sound[np.abs(s) < 2.5 * (s[1] - s[0])].all():  # as in a direct run, a scan may fail near its ends
                self._measured.append((line._replace(s=s[sound]), values[..., sound]))
                return s[sound], values[..., sound]
        self.doubt = max(self.doubt, UNMEASURED * gain)
        return None

    def _distance(self, *lines: Line) -> float:
        """The most by which a feature differs between two lines, once equivalent atoms are exchanged to suit."""
        ends = (np.array([a, a + FURTHEST * move / np.abs(move).max()]) for a, move, _ in lines)
        first, second = (self._design.features(each).values for each in ends)
        reactant, product = self._design.orders
        shared = reactant[(reactant[:, None] == product).all(axis=2).any(axis=1)]
        return float(np.abs(second[:, shared] - first[:, None]).max(axis=(0, 2)).min())
