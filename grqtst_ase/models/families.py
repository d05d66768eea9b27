"""Systems with exact rates on which to measure a method's error: a fixed table, and families drawn from a seed."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from .molecular import Mode, Modes, MolecularModel
from .reference import reference
from .units import REDUCED

KINDS = ("normal", "inverted", "mixed")
TEMPERATURES = (200.0, 300.0, 450.0)
TURN = 0.15  # rad, by which a typical mode of a mixed system's product leaves the reactant's


class Drawn(NamedTuple):
    model: MolecularModel
    temperature_K: float
    kind: str


def table_cell(row: int, column: int, spread: int | None = None) -> Drawn:
    """The system of one cell of the reference data's ``anharmonic_modes``. Its kind is the row's name."""
    table = reference()["anharmonic_modes"]
    modes = [Mode(*mode) for mode in table["rows"][row]["modes"] + table["bath"]]
    model = Modes(modes, table["biases"][column], spread)
    return Drawn(model, REDUCED.temperature_K(table["beta"]), table["rows"][row]["name"])


def soft_modes(rng: np.random.Generator) -> list[Mode]:
    """Three slow modes, which dephase the lines of the others so that there is a rate."""
    return [Mode(wavenumber * rng.uniform(0.9, 1.1), rng.uniform(0.02, 0.05)) for wavenumber in (90, 165, 270)]


def draw(seed: int) -> Drawn:
    """Soft modes, two or three displaced ones, and up to 12 spectators. The kind is ``KINDS[seed % 3]``.

    Normal and inverted systems are anharmonic and separable. Mixed ones are inverted and harmonic, with turned modes.
    """
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    modes = soft_modes(rng)
    for _ in range(rng.integers(2, 4)):
        reorganization = rng.choice([-1, 1]) * rng.uniform(0.08, 0.3)
        anharmonicity = 0.0 if kind == "mixed" else rng.uniform(0.001, 0.006)
        modes.append(Mode(rng.uniform(450, 1600), reorganization, anharmonicity, rng.uniform(0.88, 1.15)))
    modes += [Mode(rng.uniform(700, 1700), ratio=rng.uniform(0.93, 1.07)) for _ in range(rng.integers(13))]
    share = rng.uniform(-0.6, 0.8) if kind == "normal" else rng.uniform(1.4, 3.2)
    bias, turn = share * sum(abs(mode.reorganization) for mode in modes), None
    if kind == "mixed":
        angles = np.triu(rng.normal(size=(len(modes), len(modes))), 1) * TURN / np.sqrt(len(modes) - 1)
        turn = expm(angles - angles.T)
    return Drawn(Modes(modes, bias, int(rng.integers(2**32)), turn), float(rng.choice(TEMPERATURES)), kind)
