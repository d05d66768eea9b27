"""The user's system, with fits in the place of its calculators."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
from ase import Atoms

from .._units import Array
from ..storage.calls import COUPLING, Call
from ..surfaces.system import System
from .coupling import CouplingFit
from .scans import Line, Scans
from .surface import NEAR_ENOUGH, Corrected, Design, Fit, Wall

STRIDE = 0.2  # Å, the most by which one step towards a minimum moves a coordinate


class FittedSystem(System):
    """While ``asked`` is a list, it collects the geometries at which energies or couplings are asked for."""

    def __init__(self, true: System, design: Design, calls: Sequence[Call], scans: Scans | None = None) -> None:
        vars(self).update(vars(true))
        self._calls, self.scans = calls, scans
        self._use(Fit(design, calls))
        self.batched, self.has_hessian, self.cheap, self.calls = True, design.cheap is None, None, 0
        self.start = self._downhill(true.start)
        self.asked: list[tuple[int, Array]] | None = None
        self.coupling_fit: CouplingFit | None = None
        if couplings := [call for call in calls if call.state == COUPLING]:
            self.coupling_fit = CouplingFit(design, self.atoms.positions, couplings)
            self.coupling_source = self._coupling_of

    def walled(self, margin: float, calls: Sequence[Call] | None = None) -> Self:
        """The same fit with its wall elsewhere: by this share of their range beyond ``calls``, or beyond its own."""
        other, fit = copy.copy(self), copy.copy(self.fit)
        fit.wall = Wall(fit.design, calls or self._calls, margin)
        other._use(fit)
        return other

    def _downhill(self, x: Array) -> Array:
        """Step from call to call, for a search on the fit would lose its way between a rough start and the minimum."""
        own = sorted((call for call in self._calls if call.state == 0 and not call.failed), key=lambda c: c.energy)
        places = np.array([call.positions[self.free] for call in own]) / self.length
        while len(near := np.flatnonzero(np.abs((places - x) * self.length).max(axis=1) < 1.01 * STRIDE)):
            x, places = places[near[0]], places[: near[0]]
        return x

    def _use(self, fit: Fit) -> None:
        self.fit = fit
        self.surface = fit if fit.design.cheap is None else Corrected(fit.design.cheap, fit)

    def cartesian(self, x: Array) -> Array:
        """``[geometry, 3 × atoms]`` in Å."""
        return self.positions(x).reshape(-1, 3 * len(self.atoms))

    def as_called(self, positions: Array, state: int) -> Array:
        """What the fit expects of calls at these geometries: energies without the offset, or couplings."""
        if state == COUPLING and self.coupling_fit is not None:
            return self.coupling_fit(positions)
        return self.surface.evaluate(positions, state)[0]

    def coordinates(self, positions: Array) -> Array:
        """From positions ``[..., atoms, 3]`` in Å."""
        return np.reshape(positions, (*positions.shape[:-2], -1))[..., self.free] / self.length

    def evaluate(self, x: Array, state: int) -> tuple[Array, Array]:
        if self.asked is not None:
            self.asked.append((state, self.cartesian(x)))
        return super().evaluate(x, state)

    def measured_scan(self, anchor: Array, direction: Array, s: Array, gain: float) -> tuple[Array, Array] | None:
        if self.scans is None:
            return None
        start = self.cartesian(anchor)
        trusted = self.fit.wall.excess(start)[0] < NEAR_ENOUGH  # or the path is a guess, and the calls would be wasted
        return self.scans.along(Line(start[0], self._expand(direction, 0.0)[0], s), self.surface, gain, trusted)

    def hessian_vector(self, x: Array, vectors: Array, state: int, gradients: Array | None = None) -> Array:
        """Many vectors at one geometry, which is how a Hessian is asked for, share the work on the kernel."""
        if not (self.has_hessian and x.ndim == 3 and x.shape[1] == x.shape[2] and (x == x[:, :1]).all()):
            return super().hessian_vector(x, vectors, state, gradients)
        hessians = self.fit.hessian(self.cartesian(x[:, 0]), state)[:, self.free[:, None], self.free]
        return vectors @ (hessians * np.outer(self.length, self.length))

    def coupling(self, x: Array) -> Array:
        if self.coupling_fit is None:
            return super().coupling(x)
        if self.asked is not None:
            self.asked.append((COUPLING, self.cartesian(x)))
        return np.reshape(self.coupling_fit(self.cartesian(x)), x.shape[:-1])

    def _coupling_of(self, atoms: Atoms) -> float:
        return float(self.coupling(self.coordinates(atoms.positions)))
