"""Two ASE calculators behind the batched interface."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import FileIOCalculator, all_changes
from ase.calculators.genericfileio import GenericFileIOCalculator

from .._units import Array
from .base import STATE_NAMES, CalculatorError

ATTEMPTS = 3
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
        if self.scratch is not None and hasattr(calculator, "directory"):
            calculator.directory = self.scratch / name
        elif isinstance(calculator, FileIOCalculator | GenericFileIOCalculator) and (
            Path(calculator.directory) == Path(getattr(other, "directory", "\0"))
        ):
            calculator.directory = Path(calculator.directory) / name  # or they read each other's restart files
        return calculator

    def _persist(self, geometry: Array, state: int, row: int) -> tuple[float, Array]:
        for _ in range(ATTEMPTS):
            calculator = self.calculator(state)
            self.atoms.positions[:] = geometry.reshape(-1, 3)
            try:
                energy, forces = self._call(calculator, state)
                if np.isfinite(energy + forces.sum()):
                    return energy, -forces.ravel()
                cause = "it returned a non-finite energy or force"
            except Exception as error:
                cause = f"{type(error).__name__}: {error}"
            self._warm.discard(state)
            del self._built[state]
            if hasattr(calculator, "reset"):
                calculator.reset()  # as fresh as an object that we cannot rebuild gets
        raise CalculatorError(cause, state, geometry.reshape(-1, 3).copy(), row)

    def _call(self, calculator: Any, state: int) -> tuple[float, Array]:
        # `calculate` skips ASE's costly comparison of Atoms, and "positions" alone keeps a warm start.
        if state in self._warm:
            calculator.results = {}
            calculator.calculate(self.atoms, ["energy", "forces"], ["positions"])
        elif hasattr(calculator, "calculate"):
            calculator.results, calculator.atoms = {}, self.atoms.copy()
            calculator.calculate(self.atoms, ["energy", "forces"], list(all_changes))
            self._warm.add(state)
        results = getattr(calculator, "results", {})
        if state not in self._warm or "energy" not in results or "forces" not in results:
            self._warm.discard(state)
            forces = calculator.get_forces(self.atoms)
            return float(calculator.get_potential_energy(self.atoms)), np.asarray(forces, float)
        # With smearing, the forces belong to the free energy.
        return float(results.get("free_energy", results["energy"])), np.asarray(results["forces"], float)

    def release(self) -> None:
        """Leave no result behind that ASE's cache could take for another geometry's."""
        for calculator in self._built.values():
            calculator.results = {}
        self._warm.clear()


SAME_OBJECT = (
    "The reactant and the product are the same calculator object. ASE's cache ignores charge and spin, so it "
    "would return one state's results for the other. Make a separate calculator for each state."
)
