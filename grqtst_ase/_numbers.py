"""Checks on the numbers that users pass in. Each returns the value in a plain type, or names what is wrong."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._units import Array, inverse_temperature

Sign = Literal["", "positive", "non-negative"]


def _real(values: Any, sign: Sign = "") -> Array | None:
    """None unless all are finite numbers of that sign. Text and truth values are no numbers."""
    try:
        array = np.array(values, float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        return None
    allowed = {"": np.True_, "positive": array > 0, "non-negative": array >= 0}[sign]
    return array if np.asarray(values).dtype.kind not in "bSU" and (np.isfinite(array) & allowed).all() else None


def vector(name: str, values: ArrayLike, sign: Sign = "", count: int | None = None) -> Array:
    """With a ``count``, a single value stands for that many."""
    if (array := _real(values, sign)) is None:
        raise ValueError(f"{name} must be finite{sign and ' and ' + sign}, not {values!r}.")
    if array.ndim != 1 or (count is not None and len(array) not in (1, count)):
        expected = "one number" if count == 1 else f"a list of {count or 'some'} numbers"
        raise ValueError(f"{name} must be {expected}, not {values!r}.")
    return array if count is None else np.resize(array, count)


def number(name: str, value: Any, sign: Sign = "") -> float:
    if (array := _real(value, sign)) is None or array.shape != (1,):
        raise ValueError(f"{name} must be a {sign and sign + ', '}finite number, not {value!r}.")
    return float(array[0])


def whole(name: str, value: Any, least: int = 0, most: float = np.inf) -> int:
    integral = isinstance(value, int | np.integer) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not integral or not least <= value <= most:
        span = f"from {least} to {most}" if np.isfinite(most) else f"of at least {least}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def whole_or_none(name: str, value: Any, least: int = 0, most: float = np.inf) -> int | None:
    return None if value is None else whole(name, value, least, most)


def checked_split(reactant_beads: Any, beads: int | None) -> int | None:
    if (split := whole_or_none("reactant_beads", reactant_beads, 1)) is not None:
        if beads is None:
            raise ValueError("reactant_beads needs beads as well.")
        if split >= beads:
            raise ValueError(f"reactant_beads must be less than beads ({beads}), not {split}.")
    return split


def checked_beta(temperature_K: float) -> float:
    return inverse_temperature(number("temperature_K", temperature_K, "positive"))
