"""The ASE calculator that holds both electronic states."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, all_changes, compare_atoms

from .ase_pair import SAME_OBJECT, AsePair, Source, is_calculator
from .base import STATE_NAMES, Surface

Coupling = float | Callable[[Atoms], float]


class DiabaticCalculator(Calculator):
    """Two electronic states and the coupling between them.

    ``reactant`` and ``product`` are ASE calculators, or functions of no arguments that make them.
    ``coupling`` is Δ in eV, a number or a function of ``Atoms``; only a rate needs it. ``offset``, in eV, is
    added to the product's energy. As an ordinary calculator it returns the energy and forces of ``state``,
    0 for the reactant and 1 for the product, which may be changed at any time.
    """

    implemented_properties = ["energy", "free_energy", "forces"]  # noqa: RUF012
    discard_results_on_any_change = True

    def __init__(
        self,
        reactant: Source,
        product: Source,
        coupling: Coupling | None = None,
        offset: float = 0.0,
        state: int = 0,
    ) -> None:
        for name, source in zip(STATE_NAMES, (reactant, product), strict=True):
            if not (is_calculator(source) or callable(source)):
                raise TypeError(f"{name} must be an ASE calculator or a function that makes one: {source!r}")
        if reactant is product and is_calculator(reactant):
            raise ValueError(SAME_OBJECT)
        self._configure((reactant, product), coupling, offset, state)

    @classmethod
    def from_surface(
        cls, surface: Surface, coupling: Coupling | None = None, offset: float = 0.0, state: int = 0
    ) -> Self:
        """Wrap a batched potential, which then gets all beads of all walkers in one call for each state."""
        if not callable(getattr(surface, "evaluate", None)):
            raise TypeError(f"A surface needs a method evaluate(positions, state), and {surface!r} has none.")
        calculator = cls.__new__(cls)
        calculator._configure(surface, coupling, offset, state)
        return calculator

    @classmethod
    def _for_both_states(cls, source: Source) -> Self:
        if not (is_calculator(source) or callable(source)):
            raise TypeError(f"Expected an ASE calculator or a function that makes one, not {source!r}.")
        calculator = cls.__new__(cls)
        calculator._configure((source,), None, 0.0, 0)
        return calculator

    def _configure(
        self, states: Surface | tuple[Source, ...], coupling: Coupling | None, offset: float, state: int
    ) -> None:
        Calculator.__init__(self)
        self._states = states
        self._bound: tuple[Atoms, Surface] | None = None
        self.set(coupling=coupling, offset=offset, state=state)

    def set(self, **changes: Any) -> dict[str, Any]:
        """Change ``coupling``, ``offset`` or ``state``."""
        for name, value in changes.items():
            finite = isinstance(value, Real) and np.isfinite(float(value))
            if name == "coupling":
                if not (value is None or callable(value) or finite):
                    raise ValueError(f"coupling must be a finite number (eV) or a function of Atoms: {value!r}")
                self._coupling: Coupling | None = value
            elif name == "offset" and not finite:
                raise ValueError(f"offset must be a finite number (eV), not {value!r}.")
            elif name == "state" and value not in (0, 1):
                raise ValueError(f"state must be 0 (reactant) or 1 (product), not {value!r}.")
            elif name not in ("offset", "state"):
                raise TypeError(f"DiabaticCalculator has no parameter {name!r}.")
        changes.pop("coupling", None)  # ASE writes parameters to its files, and a function cannot go there
        return Calculator.set(self, **changes)  # type: ignore[no-any-return]

    @property
    def coupling(self) -> Coupling | None:
        return self._coupling

    @coupling.setter
    def coupling(self, value: Coupling | None) -> None:
        self.set(coupling=value)

    @property
    def offset(self) -> float:
        return float(self.parameters["offset"])

    @offset.setter
    def offset(self, value: float) -> None:
        self.set(offset=value)

    @property
    def state(self) -> int:
        return int(self.parameters["state"])

    @state.setter
    def state(self, value: int) -> None:
        self.set(state=value)

    def _surface(self, atoms: Atoms) -> Surface:
        return AsePair(self._states, atoms) if isinstance(self._states, tuple) else self._states

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = tuple(all_changes),
    ) -> None:
        Calculator.calculate(self, atoms, properties, system_changes)
        assert self.atoms is not None
        if self._bound is None or set(compare_atoms(self._bound[0], self.atoms)) - {"positions"}:
            self._bound = self.atoms.copy(), self._surface(self.atoms)
        energies, gradients = self._bound[1].evaluate(self.atoms.positions.reshape(1, -1), self.state)
        energy = float(energies[0]) + self.state * self.offset
        self.results = {"energy": energy, "free_energy": energy, "forces": -gradients.reshape(-1, 3)}
