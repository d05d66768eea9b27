"""Geometries that a ring's beads would visit, drawn without sampling."""

import numpy as np
from scipy import optimize

from .._units import Array
from ..surfaces.system import System
from .features import Distances
from .surface import Design

WIDEST = 0.25  # Å, the most that a soft mode moves any coordinate; it is no parabola so far out
TETHER = 0.1  # the weight of a straight displacement, against 1 for a bond's length


def relaxed(system: System, x: Array, state: int, reach: float = 2 * WIDEST) -> Array:
    """The minimum downhill from ``x``, within ``reach`` Å. It is for a fit, where calls are free."""

    def energy(moves: Array) -> tuple[float, Array]:
        value, gradient = system.evaluate(x + moves / system.length, state)
        return float(value), gradient / system.length

    bounds = [(-reach, reach)] * len(x)  # a first long step could cross the wall's top
    found = optimize.minimize(energy, 0 * x, jac=True, method="L-BFGS-B", bounds=bounds, options={"gtol": 1e-3})
    minimum: Array = x + found.x / system.length
    return minimum


class Cloud:
    """The spread of one bead in the harmonic well at ``x``, with the variance coth(βω/2)/2ω along each mode."""

    def __init__(self, design: Design, system: System, x: Array, state: int, beta: float) -> None:
        self._design, self._system = design, system
        jacobian = design.features.jacobian(design.features(self._cartesian(x[None])))[0][:, system.free]
        hessian = system.hessian_vector(np.tile(x, (len(x), 1)), np.eye(len(x)), state)
        squares, modes = np.linalg.eigh(hessian + hessian.T)
        frequencies = np.sqrt(np.abs(squares) / 2) + 1e-12
        moves = modes.T * system.length
        widths = np.minimum(
            (2 * frequencies * np.tanh(beta * frequencies / 2)) ** -0.5, WIDEST / np.abs(moves).max(axis=1)
        )
        # A rigid motion is soft, and changes no feature. So does a planar molecule's bend, but that is stiff.
        softness = frequencies * np.linalg.norm(moves @ jacobian.T, axis=1) / np.linalg.norm(moves, axis=1)
        internal = np.argsort(frequencies + softness)[len(x) - design.directions :]
        self._moves: Array = (widths[:, None] * moves)[internal]

    def about(self, centres: Array, random: np.random.Generator) -> Array:
        """One geometry, ``[3 × atoms]`` in Å, about each of these coordinates."""
        origins, features = self._cartesian(centres), self._design.features
        moves = np.zeros(origins.shape)
        moves[:, self._system.free] = random.standard_normal((len(centres), len(self._moves))) @ self._moves
        if isinstance(features, Distances):
            return np.array([self._curved(features, *pair) for pair in zip(origins, moves, strict=True)])
        return origins + moves

    def _curved(self, features: Distances, origin: Array, move: Array) -> Array:
        """A bend or a twist follows an arc. Along a straight line it would stretch the bonds."""
        free, start = self._system.free, features(origin[None])
        values = start.values[0]
        # In Å, the distances are bonds/values, and they should change only to first order.
        wanted = features.bonds * (1 / values - features.jacobian(start)[0] @ move / values**2)
        weights, point = np.minimum(values, 1) ** 6, origin + move
        for _ in range(3):
            here = features(point[None])
            values = here.values[0]
            slopes = (-weights * features.bonds / values**2)[:, None] * features.jacobian(here)[0][:, free]
            misses = (
                slopes.T @ (weights * (wanted - features.bonds / values)) + TETHER**2 * (origin + move - point)[free]
            )
            point[free] += np.linalg.solve(slopes.T @ slopes + TETHER**2 * np.eye(len(free)), misses)
        return point

    def _cartesian(self, x: Array) -> Array:
        return self._system.positions(x).reshape(len(x), -1)
