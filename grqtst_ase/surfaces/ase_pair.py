"""Two ASE calculators behind the batched interface."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import BaseCalculator

from .._units import Array
from .base import STATE_NAMES, CalculatorError

ATTEMPTS = 3
GETTERS = ("get_potential_energy", "get_forces", "get_property")
Source = Any | Callable[[], Any]  # an ASE calculator, or a function that makes one


def is_calculator(source: object) -> bool:
    return hasattr(source, "get_potential_energy") and not isinstance(source, type | Atoms)


class AsePair:
    """Evaluates geometries one by one, on calculators that are built at first use and then kept warm.

    A single source serves both states.
    """

    def __init__(self, sources: tuple[Source, ...], atoms: Atoms) -> None:
        self.sources = sources
        self.atoms = atoms.copy()
        self.atoms.set_constraint()  # the masses and constraints are applied by `System`
        self.scratch: Path | None = None
        self._built: dict[int, Any] = {}
        self._warm: set[int] = set()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_built": {}, "_warm": set()}

    def evaluate(self, positions: Array, state: int) -> tuple[Array, Array]:
        state %= len(self.sources)
        energies, gradients = np.empty(len(positions)), np.empty(positions.shape)
        for row, geometry in enumerate(positions):
            energies[row], gradients[row] = self._persist(geometry, state, row)
        return energies, gradients

    def calculator(self, state: int) -> Any:
        if state not in self._built:
            self._built[state] = self._build(state)
        return self._built[state]

    def _build(self, state: int) -> Any:
        source, name = self.sources[state], STATE_NAMES[state]
        calculator = source if is_calculator(source) else source()
        if not is_calculator(calculator):
            raise TypeError(f"The {name} function returned {calculator!r}, which is not an ASE calculator.")
        if "forces" not in getattr(calculator, "implemented_properties", ["forces"]):
            raise ValueError(f"The {name} calculator, {type(calculator).__name__}, does not compute forces.")
        other = self._built.get(1 - state)
        if calculator is other:
            raise ValueError(SAME_OBJECT)
        taken = [Path(member.directory) for member in _members(other) if _writes_files(member)]
        for member in _members(calculator):
            if self.scratch is not None and hasattr(member, "directory"):
                member.directory = self.scratch / name
            elif _writes_files(member) and Path(member.directory) in taken:
                member.directory = Path(member.directory) / name  # or they read each other's restart files
            else:
                continue
            Path(member.directory).mkdir(parents=True, exist_ok=True)
        return calculator

    def _persist(self, geometry: Array, state: int, row: int) -> tuple[float, Array]:
        self.calculator(state)  # what is wrong with it from the start is bad input, and is not tried again
        for _ in range(ATTEMPTS):
            self.atoms.positions[:] = geometry.reshape(-1, 3)
            try:
                energy, forces = self._call(self.calculator(state), state)
                gradient = -np.asarray(forces, float).reshape(geometry.shape)
                if np.isfinite(energy + gradient.sum()):
                    return float(energy), gradient
                cause = "it returned a non-finite energy or force"
            except Exception as error:
                cause = f"{type(error).__name__}: {error}"
            self._warm.discard(state)
            for member in _members(self._built.pop(state, None)):  # as fresh as an object that we cannot rebuild gets
                if hasattr(member, "reset"):
                    member.reset()
                member.results = {}
        raise CalculatorError(cause, state, geometry.reshape(-1, 3).copy(), row)

    def _call(self, calculator: Any, state: int) -> tuple[float, Array]:
        # With smearing, the forces belong to the free energy.
        smeared = "free_energy" in getattr(calculator, "implemented_properties", ())
        calculator.results = {}
        if state in self._warm or _has_plain_getters(calculator):
            # As ASE's getters do, but without their costly comparison of Atoms. "positions" alone keeps a warm start.
            changes = ["positions"] if state in self._warm else calculator.check_state(self.atoms)
            if getattr(calculator, "use_cache", False):  # the others set it themselves, and may look at the old one
                calculator.atoms = self.atoms.copy()
            calculator.calculate(self.atoms, ["energy", "forces"] + ["free_energy"] * smeared, changes)
            self._warm.add(state)
            if "energy" in (results := calculator.results) and "forces" in results:
                return results.get("free_energy", results["energy"]), results["forces"]
        forces = calculator.get_forces(self.atoms)
        if smeared and "force_consistent" in inspect.signature(calculator.get_potential_energy).parameters:
            with suppress(NotImplementedError):
                return calculator.get_potential_energy(self.atoms, force_consistent=True), forces
        return calculator.get_potential_energy(self.atoms), forces

    def release(self) -> None:
        """Leave no result behind that ASE's cache could take for another geometry's."""
        for calculator in self._built.values():
            calculator.results = {}
        self._warm.clear()


def _has_plain_getters(calculator: Any) -> bool:
    """Whether `calculate` is all there is to it. An overridden getter may add a term of its own."""
    return all(
        getattr(getattr(calculator, name, None), "__func__", 0) is getattr(BaseCalculator, name) for name in GETTERS
    )


def _writes_files(calculator: Any) -> bool:
    return hasattr(calculator, "directory") and any(hasattr(calculator, n) for n in ("write_input", "write_inputfiles"))


def _members(calculator: Any, depth: int = 3) -> Iterator[Any]:
    """A calculator, and those that it wraps."""
    if is_calculator(calculator) and depth:
        yield calculator
        for holder in (calculator, getattr(calculator, "mixer", None)):
            for value in list(getattr(holder, "__dict__", {}).values()):
                for inner in value if isinstance(value, list | tuple) else [value]:
                    yield from _members(inner, depth - 1)


SAME_OBJECT = (
    "The reactant and the product are the same calculator object. ASE's cache ignores charge and spin, so it "
    "would return one state's results for the other. Make a separate calculator for each state."
)
