"""The first calls of a run that learns: those that decide the fit's form, and those that find both minima."""

from functools import partial

import numpy as np

from .._units import Array
from ..learning.draws import Cloud, relaxed
from ..learning.features import choose_features
from ..learning.surface import NEAR_ENOUGH, SEARCH_MARGIN, Design
from ..learning.symmetry import equivalent_orders
from ..learning.system import FittedSystem
from ..storage.calls import Call, Calls
from ..storage.run import Settings
from ..surfaces.base import CalculatorError
from ..surfaces.system import System
from .stored import StoredSurface

RATTLE = 0.04  # Å, about a bond's zero-point amplitude
FEWEST_RATTLES = 3
DESCENTS = 8  # steps towards a minimum; an unbound product has none to reach
ARRIVED = 0.03  # Å


class Seeds:
    """Making one takes the same calls whatever the seed, the temperature and the masses, so other runs share them."""

    def __init__(self, stored: StoredSurface, system: System) -> None:
        self._stored, self._system, self._probes = stored, system, Calls()
        start = system.atoms.positions.ravel()
        # Each call brings one row of the Hessian, and half of the rows settle most of a symmetric matrix.
        count = max(FEWEST_RATTLES, (len(system.free) - 6) // 2)
        points = np.tile(start, (1 + count, 1))
        points[1:, system.free] += np.random.default_rng(0).normal(0, RATTLE, (count, len(system.free)))
        self.calls = self._labelled(points, 0) + self._labelled(points, 1) + stored.couplings(points)
        sound = [[call for call in self.calls if call.state == state and not call.failed][1:] for state in (0, 1)]
        both = sound[0] + sound[1]
        positions, gradients = np.array([c.positions for c in both]), np.array([c.gradient for c in both])
        features = choose_features(system.atoms, system.free, positions, gradients)
        directions = np.linalg.matrix_rank(features.jacobian(features(positions[:1]))[0][:, system.free])
        moving = np.isin(np.arange(len(system.atoms)), system.free // 3)
        reactant, product = (
            equivalent_orders(system.atoms, moving, features, own[0].positions, partial(self._probe, own[0]))
            for own in sound
        )
        self.design = Design(features, system.free, int(directions), (reactant, product), system.cheap)

    def for_fitting(self, calls: list[Call]) -> list[Call]:
        """Without the images that tested a symmetry, which lie far from all else or repeat a call."""
        return [call for call in calls if self._probes.find(call.positions, call.state) is None]

    def descend(self, settings: Settings) -> None:
        """Relax each state on the fit, label where that leads, and repeat."""
        system, calls, random = self._system, list(self.calls), np.random.default_rng(1)
        points = {0: system.start, 1: system.start}
        if settings.product is not None:
            points[1] = np.ravel(settings.product)[system.free] / system.length
            calls += self._stored.label(system.positions(points[1]).reshape(1, -1), 1)
        for _ in range(DESCENTS):
            model = FittedSystem(system, self.design, calls).walled(SEARCH_MARGIN)
            for state, point in list(points.items()):
                points[state] = found = relaxed(model, point, state)
                inside = model.fit.wall.excess(model.cartesian(found))[0] < NEAR_ENOUGH
                beside = Cloud(self.design, model, found, state, settings.beta).about(found[None], random)
                calls += self._stored.label(np.vstack([model.cartesian(found), beside]), state)
                if np.abs((found - point) * model.length).max() < ARRIVED and inside:
                    del points[state]
            if not points:
                break

    def _probe(self, original: Call, positions: Array) -> float:
        """The energy that is to be fitted, at an image of a call."""
        state, cheap = original.state, self._system.cheap
        (call,) = self._stored.label(positions[None], state)
        if call is not original:
            self._probes.add(call)
        return call.energy - (0.0 if cheap is None else float(cheap.evaluate_cartesian(positions[None], state)[0][0]))

    def _labelled(self, points: Array, state: int) -> list[Call]:
        """Nothing can be fitted if the calculator mostly fails this near to the start."""
        for retry in (False, True):  # it may have been mended since the failures were stored
            calls = self._stored.label(points, state, retry)
            if len(failed := [call for call in calls if call.failed]) < len(calls) / 2:
                return calls
        raise CalculatorError(failed[0].cause, state, failed[0].positions.reshape(-1, 3))
