"""Both states, fitted to the calls so far, as a batched surface."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from .._units import Array
from ..storage.calls import COUPLING, Call
from ..surfaces.system import System
from .features import Features
from .process import Observations, Process
from .symmetry import Orders

MOST_NUMBERS = 10_000  # energies and gradient components in one state's fit, whose matrix then takes 0.75 GiB
MOST_CALLS = 400  # in one state's fit; each slows every use of it
MOST_MOVING_ATOMS = 30  # which leaves room for some 110 calls a state
MARGIN = 0.35  # of a feature's labelled range: the free space beyond it, and again the wall's own width
SEARCH_MARGIN = 1.0  # the same for searches and scans, which reach further than walkers, and do not wander
LEAST_HEIGHT = 1.0  # eV, of the wall at that width
NEAR_ENOUGH, DEEPEST = 0.5, 2.5  # margins: a fit extrapolates the first, and only a stray step reaches the second
BLOCK_NUMBERS = 2**15  # geometries × calls × vectors at a time, which stay in the processor's cache


class Design(NamedTuple):
    """What all fits of a run share."""

    features: Features
    free: NDArray[np.intp]
    directions: int  # the independent motions that change the features
    orders: tuple[Orders, Orders]  # of each state
    cheap: System | None = None  # if given, the fit is of the difference from it

    @property
    def capacity(self) -> int:
        """The calls of one state that a fit can hold."""
        return min(MOST_CALLS, MOST_NUMBERS // (1 + self.directions))

    def most_distinct(self, calls: list[Call]) -> list[Call]:
        """As many as a fit can hold. Each is the one furthest from those chosen before."""
        if len(calls) <= self.capacity:
            return calls
        values = self.features(np.array([call.positions for call in calls])).values
        chosen, nearest = [len(calls) - 1], np.full(len(calls), np.inf)
        while len(chosen) < self.capacity:
            images = values[chosen[-1], self.orders[calls[0].state]]
            nearest = np.minimum(nearest, cdist(values, images).min(axis=1))
            chosen.append(int(nearest.argmax()))
        return [calls[index] for index in sorted(chosen)]

    def observations(self, calls: Sequence[Call]) -> Observations:
        positions, energies = np.array([call.positions for call in calls]), np.array([call.energy for call in calls])
        gradients = np.array([call.gradient for call in calls])
        if self.cheap is not None:
            baseline = self.cheap.evaluate_cartesian(positions, calls[0].state)
            energies, gradients = energies - baseline[0], gradients - baseline[1]
        described = self.features(positions)
        jacobians = self.features.jacobian(described)[..., self.free]
        axes = np.linalg.svd(jacobians, full_matrices=False)[2][:, : self.directions].swapaxes(1, 2)
        slopes = np.einsum("cx,cxd->cd", gradients[:, self.free], axes)
        return Observations(described.values, jacobians @ axes, np.column_stack([energies, slopes]))


def check_size(system: System) -> None:
    if (moving := len(set(system.free // 3))) > MOST_MOVING_ATOMS:
        raise ValueError(
            f"learn=True can fit up to {MOST_MOVING_ATOMS} moving atoms, and this system has {moving}. Fix the atoms "
            'that lie far from the reaction; or use sampler="stationary" without learn; or sample directly, with a '
            "cheap_calculator and contracted_beads, or on a machine-learned potential of your own."
        )


class Wall:
    """Rises as a cube where a feature leaves the labelled range, so that no walker escapes to where nothing is known.

    It is the same on both states, and so leaves the gap alone.
    """

    def __init__(self, design: Design, calls: Sequence[Call], margin: float = MARGIN) -> None:
        calls = [call for call in calls if not call.failed and call.state != COUPLING]
        self._features, self._orders = design.features, np.concatenate(design.orders)
        low, high = self._labelled = self._range(design.features(np.array([call.positions for call in calls])).values)
        self._above = margin * (high - low) + 1e-6
        self._below = np.minimum(self._above, design.features.room_below(low))
        self._low, self._high = low - self._below, high + self._above
        self._height = max(LEAST_HEIGHT, *(np.ptp([c.energy for c in calls if c.state == n]) for n in (0, 1)))

    def __call__(self, values: Array) -> tuple[Array, Array, Array] | None:
        """Energies, with their first and second derivatives in each feature. None if no geometry touches it."""
        beyond = values - np.clip(values, self._low, self._high)
        if not beyond.any():
            return None
        curvatures = 6 * self._height * np.abs(beyond) / np.where(beyond > 0, self._above, self._below) ** 3
        return np.vecdot(curvatures, beyond**2) / 6, curvatures * beyond / 2, curvatures

    def excess(self, positions: Array) -> Array:
        """How far each geometry lies outside the labelled range, in margins. The wall begins at 1."""
        return self._excess(self._features(positions).values, *self._labelled)

    def frontier(self, positions: Array, most: int) -> Array:
        """A few of these geometries, whose labels would bring the others within the labelled range."""
        positions = positions[self.excess(positions) < DEEPEST]
        values, (low, high) = self._features(positions).values, self._labelled
        chosen: list[int] = []
        while len(chosen) < most and (excess := self._excess(values, low, high)).max(initial=0) > NEAR_ENOUGH:
            chosen.append(int(excess.argmax()))
            low, high = self._range(np.array([low, high, values[chosen[-1]]]))
        return positions[chosen]

    def _excess(self, values: Array, low: Array, high: Array) -> Array:
        return np.maximum((low - values) / self._below, (values - high) / self._above).max(axis=1)  # type: ignore[no-any-return]

    def _range(self, values: Array) -> tuple[Array, Array]:
        return values.min(axis=0)[self._orders].min(axis=0), values.max(axis=0)[self._orders].max(axis=0)


class Fit:
    """A `Surface` with analytic Hessians. If a state has more calls than there is room for, the most distinct count."""

    def __init__(self, design: Design, calls: Sequence[Call]) -> None:
        own = [[call for call in calls if call.state == state and not call.failed] for state in (0, 1)]
        self.design, self._features, self.wall = design, design.features, Wall(design, own[0] + own[1])
        self.lowest = [min(call.energy for call in calls) for calls in own]  # of each state
        self.full = min(map(len, own)) >= design.capacity
        self.states = [Process(design.observations(design.most_distinct(own[n])), design.orders[n]) for n in (0, 1)]

    def evaluate(self, positions: Array, state: int) -> tuple[Array, Array]:
        described = self._features(positions)
        energies, slopes, _ = self._in_features(described.values, state)
        return energies, self._features.to_atoms(slopes[..., None] * described.slopes)

    def hessian_vector(self, positions: Array, vectors: Array, state: int) -> Array:
        return self._bend(positions, vectors[:, None], state)[:, 0]

    def hessian(self, positions: Array, state: int) -> Array:
        """``[batch, 3 × atoms, 3 × atoms]`` in eV/Å²."""
        axes = np.eye(positions.shape[1])[None]
        blocks = self._blocks(len(positions), state, positions.shape[1])
        return np.concatenate([self._bend(positions[rows], axes, state) for rows in blocks])

    def _blocks(self, rows: int, state: int, vectors: int = 1) -> list[slice]:
        step = max(1, BLOCK_NUMBERS * len(self._features.incidence) // (self.states[state].size * vectors))
        return [slice(start, start + step) for start in range(0, max(rows, 1), step)]

    def _in_features(self, values: Array, state: int) -> tuple[Array, Array, Array | None]:
        """Energies, their slopes, and the wall's curvatures."""
        energies, slopes = np.empty(len(values)), np.empty(values.shape)
        for rows in self._blocks(len(values), state):
            energies[rows], slopes[rows] = self.states[state](values[rows])
        if (wall := self.wall(values)) is None:
            return energies, slopes, None
        return energies + wall[0], slopes + wall[1], wall[2]

    def _bend(self, positions: Array, vectors: Array, state: int) -> Array:
        """The Hessian at each geometry times each of its ``vectors``, ``[batch, vector, 3 × atoms]``."""
        values, normals, along, across = self._features(positions)
        _, slopes, wall = self._in_features(values, state)
        moves = self._features.to_features(vectors)
        changes = np.einsum("bvfk,bfk->bvf", moves, normals)
        products = changes * (slopes * along + (0 if wall is None else wall))[:, None]
        for rows in self._blocks(len(values), state, vectors.shape[1]):
            products[rows] += self.states[state].bend(values[rows], changes[rows])
        turning = (slopes * across)[:, None, :, None] * moves
        return self._features.to_atoms(products[..., None] * normals[:, None] + turning)


class Corrected:
    """A cheap calculator plus the fit of what it misses."""

    def __init__(self, cheap: System, fit: Fit) -> None:
        self._cheap, self._fit = cheap, fit

    def evaluate(self, positions: Array, state: int) -> tuple[Array, Array]:
        baseline, difference = self._cheap.evaluate_cartesian(positions, state), self._fit.evaluate(positions, state)
        return baseline[0] + difference[0], baseline[1] + difference[1]
