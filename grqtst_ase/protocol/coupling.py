"""A protocol's "computed" coupling, and the optional table [computed] with its level of theory."""

from importlib import import_module
from typing import Any

from ase import Atoms

from ..surfaces.calculator import DiabaticCalculator
from ..surfaces.computed import Computed, ComputedCoupling, transition_dipole
from .blame import blaming
from .document import Table
from .quantities import dipole

COUPLINGS = ("coupling", "spin_orbit", "derivative_coupling")
DIPOLE = "transition_dipole"


def is_computed(top: Table, key: str | None) -> bool:
    given = None if key is None else top.raw(key)
    return isinstance(given, str) and given.strip().lower() == "computed"


def computed_coupling(top: Table, key: str | None, calculator: DiabaticCalculator) -> list[str] | None:
    """If ``key`` asks for it, set the coupling and say how."""
    if key is None or not is_computed(top, key):
        if key == "derivative_coupling":
            raise top.error(key, f'{key} must be "computed". From Python, DerivativeCoupling takes a vector.')
        if top.table("computed") is not None and not is_computed(top, DIPOLE):
            raise top.error("computed", '[computed] needs spin_orbit = "computed" or derivative_coupling = "computed".')
        return None
    level = _level(top, key)
    with blaming(top, "computed" if level else key):
        calculator.coupling = ComputedCoupling(**level)
    coupling = calculator.coupling
    assert isinstance(coupling, Computed)
    if key != "coupling" and coupling.derivative != (key == "derivative_coupling"):
        spins, right = ("one spin", "derivative_coupling") if coupling.derivative else ("different spins", "spin_orbit")
        raise top.error(key, f'these states have {spins}, so they need {right} = "computed".')
    if coupling.derivative:
        return [f"Coupling: the derivative coupling, on {coupling.level_name}"]
    factor = ", over √3 for the triplet's equally populated sublevels" * (coupling.sublevels > 1)
    return [f"Coupling: the spin-orbit vector, on {coupling.level_name}{factor}"]


def transition_dipole_of(top: Table, calculator: DiabaticCalculator, start: Atoms | None = None) -> Any:
    if not is_computed(top, DIPOLE):
        return dipole(top, DIPOLE)
    level = _level(top, DIPOLE)
    with blaming(top, DIPOLE):
        return transition_dipole(calculator, start, **level)


def _level(top: Table, key: str) -> dict[str, Any]:
    with blaming(top, key):
        import_module("pyscf")
        defaults = import_module("..surfaces.pyscf", __package__).PySCF.default_parameters
    if (table := top.table("computed")) is None:
        return {}
    known = [name for name in defaults if name not in ("charge", "multiplicity")]
    table.allow(known)
    return {
        name: table.flag(name) if name == "density_fit" else table.value(name, whole=type(defaults[name]) is int)
        for name in known
        if table.raw(name) is not None
    }
