"""Single modes that no harmonic expansion describes, scanned on both states and solved on a grid.

They are X–H stretches, whose high overtones take up energy in the inverted regime, and soft modes such as a wag
with two shallow wells.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.chebyshev import chebder, chebvander
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.special import softmax

from .._units import Array
from ..models.levels import eigenstates
from ..surfaces.base import CalculatorError
from .anharmonicity import STIFFER
from .folded import Lost
from .minima import Well
from .terrain import FINE, Terrain

STRETCH = 0.24  # eV, or 1950 cm⁻¹. Above it lie the stretches of hydrogen and deuterium, and little else.
HARMONIC = 1e-3  # the anharmonicity χ below which a stretch has no overtones to speak of
WEAKLY_DISPLACED = 0.5  # the least weight of a stretch's strongest line; with less it is the reaction's own coordinate
THERMAL_HEIGHT, QUANTA = 20, 3.5  # a scan ends so many kT, or so many quanta if that is more, above its start
MOST_STEPS, FURTHEST = 30, 1.2  # to either side; the latter in Å, on a calculator
RELAXATIONS = 3  # Newton steps in the stiffer modes at each point of a soft mode's scan
STRETCH_DEGREE, SOFT_DEGREE = 4, 10  # of the fits; a stretch's is in a Morse variable, and is extrapolated
INNER, OUTER = -0.8, 2.5  # a stretch's grid, in lengths 1/a of its Morse curve: from 1.5 D on the wall to 0.84 D
MOST_POINTS = 600


class Curve(NamedTuple):
    """A polynomial in y = (1 − e^(−as))/a, which for a = 0 is s itself."""

    polynomial: Chebyshev
    decay: float

    def __call__(self, s: Array) -> tuple[Array, Array, Array]:
        """The value and its first two derivatives in s."""
        y, pace = _morse_variable(s, self.decay)
        value, slope, bend = (self.polynomial.deriv(order)(y) for order in range(3))
        return value, slope * pace, (bend * pace - self.decay * slope) * pace


class Scan(NamedTuple):
    """Along s = direction · (x − anchor), the gap V₁ − V₀ changes by ``gap``. The mode's lines take up ``energies``."""

    anchor: Array
    direction: Array
    gap: Curve
    energies: Array
    weights: Array
    spread: Array  # [sample, coordinate], displacements that stand for where the mode goes


def stretches(terrain: Terrain, well: Well, near: Array) -> list[Scan]:
    """Each weakly displaced, anharmonic stretch, at the geometry ``near`` with the stretches relaxed."""
    if not (count := int((well.frequencies > STRETCH).sum())):
        return []
    anchor = near
    for _ in range(2):
        terrain.prepare(anchor[None], 0, FINE)
        squares, modes = (part[..., -count:] for part in np.linalg.eigh(terrain.hessians(anchor[None], 0)[0]))
        for _ in range(RELAXATIONS):
            anchor = anchor - modes @ (
                terrain.evaluate(anchor[None], 0)[1][0] @ modes / np.maximum(squares, STRETCH**2)
            )
    scans = []
    for direction, cubic in zip(*_localized(terrain, anchor, modes), strict=True):
        square = squares @ (direction @ modes) ** 2
        decay = cubic / (3 * square)  # a Morse curve's V‴/V″ is −3a
        if decay**2 / (2 * square**0.5) > HARMONIC:
            scans.append(_stretch(terrain, anchor, direction, square**0.5, decay))
    return [scan for scan in scans if scan.weights.max() > WEAKLY_DISPLACED]


def soft_mode(terrain: Terrain, well: Well, mode: int, anharmonicity: float, near: Array) -> Scan:
    """Along the reactant's valley, where stiffer modes have relaxed. The gap is taken beside it, through ``near``."""
    followers = well.frequencies > STIFFER * well.frequencies[mode]
    step = 0.7 * np.sqrt(well.variances(terrain.beta)[mode]) / (1 + 4 * abs(anharmonicity)) ** 0.25
    direction, place = well.modes[:, mode], (near - well.point) @ well.modes[:, mode]
    climb = float(terrain.evaluate(near[None], 0)[0][0]) - well.energy
    height = min(climb, THERMAL_HEIGHT / terrain.beta) + max(
        THERMAL_HEIGHT / terrain.beta, QUANTA * well.frequencies[mode]
    )
    compliance = well.modes[:, followers] / well.frequencies[followers] ** 2 @ well.modes[:, followers].T
    s, valley = _valley(terrain, well.point, direction, step, height, compliance)
    place = np.clip(place, s[0], s[-1])
    aside = near - valley(place)
    curves = _curves(terrain, s, valley, aside - (aside @ direction) * direction, 0.0, SOFT_DEGREE)
    fine = np.linspace(s[0], s[-1], 10 * len(s))
    lengths = cumulative_trapezoid(np.linalg.norm(valley(fine, 1), axis=1), fine, initial=0)
    lines, places = _lines(curves, lambda q: np.interp(q, lengths, fine), lengths[-1], terrain.beta)
    return Scan(well.point, direction, curves[1], *lines, valley(np.append(places, place)) - well.point)


def _stretch(terrain: Terrain, anchor: Array, direction: Array, frequency: float, decay: float) -> Scan:
    height = max(THERMAL_HEIGHT / terrain.beta, QUANTA * frequency)
    step = (2 * frequency * np.tanh(terrain.beta * frequency / 2)) ** -0.5
    s, valley = _valley(terrain, anchor, direction, step, height, None)
    curves = _curves(terrain, s, valley, None, decay, STRETCH_DEGREE)
    first, last = max(INNER / decay, 3 * s[0]), min(OUTER / decay, 4 * s[-1])
    lines, places = _lines(curves, lambda q: first + q, last - first, terrain.beta)
    return Scan(anchor, direction, curves[1], *lines, np.outer(places, direction))


def _localized(terrain: Terrain, anchor: Array, modes: Array) -> tuple[Array, Array]:
    """The directions among ``modes`` in which the third derivatives are diagonal, as single bonds are, and −V‴.

    The Hessian's change along a mixture of the bonds has the bonds as its eigenvectors, if it weighs each differently.
    """
    count = modes.shape[1]
    directions, weights = modes.T, np.linspace(0.2, 0.5, count) * (2 * STRETCH) ** -0.5  # of a zero-point amplitude
    for _ in range(3):  # the first mixture is of normal modes, and may weigh two bonds alike
        mixture = weights @ directions
        ahead, behind = (
            terrain.system.hessian_vector(np.tile(anchor + sign * mixture, (count, 1)), directions, 0)
            for sign in (1, -1)
        )
        changes, turn = np.linalg.eigh(directions @ (ahead - behind).T / 2)
        directions = turn.T @ directions
        cubics = changes / (directions @ mixture + 1e-300)
        directions, cubics = directions * np.where(cubics > 0, -1, 1)[:, None], np.abs(cubics)
    return directions, cubics


def _valley(
    terrain: Terrain, anchor: Array, direction: Array, step: float, height: float, compliance: Array | None
) -> tuple[Array, CubicSpline]:
    """Evenly spaced values of s, up to where the reactant has risen by ``height``, and the geometry along s."""
    points, ceiling = {0: anchor}, terrain.evaluate(anchor[None], 0)[0][0] + height
    for side in (1, -1):
        point = anchor + side * step * direction
        with suppress(CalculatorError):
            for place in range(side, side * MOST_STEPS, side):
                for _ in range(0 if compliance is None else RELAXATIONS):
                    point = point - terrain.evaluate(point[None], 0)[1][0] @ compliance
                energy = terrain.evaluate(point[None], 0)[0][0]
                points[place], point = point, 2 * point - points[place - side]
                if energy > ceiling or (
                    not terrain.system.has_hessian and terrain.angstroms(point - anchor) > FURTHEST
                ):
                    break
    if min(-min(points), max(points)) < 2:
        raise Lost("A mode could not be scanned.")
    s = step * np.array(sorted(points), float)
    return s, CubicSpline(s, [points[place] for place in sorted(points)])


def _curves(
    terrain: Terrain, s: Array, valley: CubicSpline, aside: Array | None, decay: float, degree: int
) -> tuple[Curve, Curve]:
    """Fits to the changes of V₀ along the valley, and of V₁ − V₀ along the valley when it is moved ``aside``."""

    def along(points: Array, state: int) -> Array:
        energies, gradients = terrain.evaluate(points, state)
        return np.array([energies - energies[s == 0], np.vecdot(gradients, valley(s, 1))])

    reactant, points = along(valley(s), 0), valley(s) if aside is None else valley(s) + aside
    gap = along(points, 1) - (reactant if aside is None else along(points, 0))
    trust = 1 / (np.ptp(reactant[0]) / QUANTA + np.abs(reactant[0]))  # the bottom of the well matters most
    return _fit(s, reactant[0], reactant[1], trust, decay, degree), _fit(s, gap[0], gap[1], trust, decay, degree)


def _morse_variable(s: Array, decay: float) -> tuple[Array, Array]:
    return -np.expm1(-decay * s) / decay if decay else s, np.exp(-decay * s)


def _fit(s: Array, values: Array, slopes: Array, trust: Array, decay: float, degree: int) -> Curve:
    y, pace = _morse_variable(s, decay)
    degree, half = min(degree, len(s)), (y[-1] - y[0]) / 2
    scaled, step = (y - y[0]) / half - 1, 0.5 * (s[1] - s[0])
    rises = chebvander(scaled, degree - 1) @ chebder(np.eye(degree + 1)) * (step * pace / half)[:, None]
    design, trust = np.vstack([chebvander(scaled, degree), rises]), np.tile(trust, 2)
    coefficients = np.linalg.lstsq(design * trust[:, None], np.append(values, step * slopes) * trust)[0]
    return Curve(Chebyshev(coefficients, [y[0], y[-1]]), decay)


def _lines(
    curves: tuple[Curve, Curve], place: Callable[[Array], Array], length: float, beta: float
) -> tuple[tuple[Array, Array], Array]:
    """The energy and thermal weight of each transition, and the two s between which most of the reactant lies.

    ``place`` gives s at each distance along the grid.
    """
    reactant, gap = (curve(place(np.linspace(0, length, MOST_POINTS)))[0] for curve in curves)
    momentum = np.sqrt(2 * (max(np.ptp(reactant), np.ptp(reactant + gap)) + THERMAL_HEIGHT / beta))
    distances, spacing = np.linspace(0, length, int(np.clip(length * momentum / 2, 60, MOST_POINTS)), retstep=True)
    reactant, gap = (curve(s := place(distances))[0] for curve in curves)
    (initial, first), (final, second) = (eigenstates(each, spacing) for each in (reactant, reactant + gap))
    populations = softmax(-beta * initial)
    weights = populations[:, None] * (first.T @ second) ** 2
    below = np.cumsum(first**2 @ populations)
    return ((final - initial[:, None]).ravel(), weights.ravel()), np.interp([0.16, 0.84], below, s)
