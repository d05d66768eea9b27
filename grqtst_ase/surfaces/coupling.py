"""The coupling as the user gives it, turned into real components at any geometry."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from ase import Atoms

from .._numbers import COUPLING_RANGE, checked_coupling
from .._units import Array
from .computed import Computed

ONLY_STATIONARY = "Only the harmonic rate and the instanton can take a derivative coupling. No sampled estimate can."


@dataclass(frozen=True, eq=False)
class DerivativeCoupling:
    """The coupling of internal conversion, −Σ (ħ²/m) d·∇.

    ``d`` is ⟨product|∇|reactant⟩ in 1/Å. It is ``[atom, 3]`` in the frame of the `Atoms`, or a function of them.
    """

    d: Any


@dataclass(frozen=True, eq=False)
class CouplingSource:
    """``at`` takes positions ``[batch, 3 × atoms]`` in Å, and gives real components ``[batch, component]``.

    They are in eV, or for a ``derivative`` coupling the 3 × atoms numbers of d. Components that are zero throughout a
    batch may be left off its end, so geometries that are to be compared belong in one batch.
    """

    at: Callable[[Array], Array]
    varies: bool = False
    derivative: bool = False
    computed: Computed | None = None  # if so, it is slow, and has the molecule's symmetry and one sign
    exact: "CouplingSource | None" = None  # what this one is a fit to

    @classmethod
    def of(cls, given: Any, atoms: Atoms) -> Self:
        if isinstance(given, Computed):
            given.start_at(atoms)
            shape = (len(atoms), 3) if given.derivative else None
            return cls(partial(_called, given, atoms.copy(), shape), True, given.derivative, given)
        derivative = isinstance(given, DerivativeCoupling)
        given, shape = (given.d, (len(atoms), 3)) if derivative else (given, None)
        if callable(given):
            return cls(partial(_called, given, atoms.copy(), shape), True, derivative)
        return cls(partial(_repeated, _components([_checked(given, shape)])), False, derivative)


def constant_size(value: Any) -> float:
    """Of a constant coupling, in which only the size counts. A real number keeps its sign."""
    with suppress(ValueError):  # a ragged list is refused below, with the rest
        if (array := np.asarray(value)).size > 1 and array.dtype.kind in "iufc":
            value = float(np.linalg.norm(array))
    return checked_coupling(value)


def _repeated(components: Array, positions: Array) -> Array:
    return np.repeat(components, len(positions), axis=0)


def _called(function: Callable[[Atoms], Any], atoms: Atoms, shape: tuple[int, int] | None, positions: Array) -> Array:
    values, atoms = [], atoms.copy()
    for geometry in positions:
        atoms.positions[:] = geometry.reshape(-1, 3)
        values.append(_checked(function(atoms), shape))
    if len({np.size(value) for value in values}) > 1:
        raise ValueError("The coupling function must return the same number of components at every geometry.")
    return _components(values)


def _components(values: list[Any]) -> Array:
    """The real and the imaginary part of a complex coupling are two components, for their cross terms cancel."""
    array = np.reshape(values, (len(values), -1))
    return np.hstack([array.real, array.imag] if np.iscomplexobj(array) else [array.real]).astype(float)


def _checked(value: Any, shape: tuple[int, int] | None) -> Any:
    if shape is None and isinstance(value, float) and abs(value) <= COUPLING_RANGE[1]:
        return value  # the usual case, which sampling meets at every step
    array = np.array(value)
    if array.dtype.kind not in "iufc" or not array.size or not np.isfinite(array).all():
        raise ValueError(f"The coupling function returned {value!r:.80}, and not finite numbers.")
    if shape is not None and (array.shape != shape or np.iscomplexobj(array)):
        raise ValueError(f"A derivative coupling must be a real array of the shape {shape}, not {array.shape}.")
    if shape is None and np.abs(array).max() > COUPLING_RANGE[1]:
        raise ValueError(
            f"The coupling must be a finite number of at most {COUPLING_RANGE[1]:g} eV, not {value!r:.80}."
        )
    return array.ravel() if array.size > 1 else array.item()
