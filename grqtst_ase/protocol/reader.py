"""A protocol file as `Atoms` and settings. docs/protocols.md describes it."""

import inspect
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ase.io
from ase import Atoms

from .. import models
from .._numbers import number, whole
from ..driver.checks import CHOICES, MOST_BEADS
from ..driver.studies import KINDS, with_masses
from ..models.base import Model
from ..surfaces.calculator import DiabaticCalculator
from . import document
from .document import Table, spelled, suggestion

MOST_STRUCTURE_BYTES = 2**28
MODELS: dict[str, Callable[..., Model]] = {
    "system_bath": models.system_bath,
    "broad_spectrum": models.broad_spectrum,
    "system_b": models.system_b,
    "carrier_capture": models.carrier_capture,
    "displaced_oscillators": models.DisplacedOscillators,
    "dissociation": models.Dissociation,
    "two_channel": models.TwoChannel,
    "morse_pair": models.MorsePair,
}
COUNTS = ("seed", "beads", "reactant_beads", "walkers", "contracted_beads", "frame_stride", "workers", "max_calls")
SETTINGS = ("temperature_K", "rel_error", *COUNTS, *CHOICES, "coupling", "structure", "trajectory", "logfile")
TABLES = ("model", "calculator", "cheap_calculator", "executor", "masses", "study")


@dataclass
class Protocol:
    atoms: Atoms
    settings: dict[str, Any]  # for `GRQTST` or `Study`
    goal: dict[str, Any]  # for their `run`
    output: Path
    study: tuple[str, list[Any] | None] | None
    executor: Callable[[], Any] | None


def read_protocol(path: Path) -> Protocol:
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    top = document.read(path)
    top.allow(SETTINGS + TABLES)
    settings = _settings(top)
    goal: dict[str, Any] = {key: settings.pop(key) for key in ("rel_error", "max_calls") if key in settings}
    output, study = top.path("trajectory") or path.with_suffix(".h5"), None
    if (table := top.table("study")) is not None:
        if top.raw("trajectory") is not None:
            raise top.error("trajectory", "a study writes one file a run. Set folder in [study], not trajectory.")
        study, output = _study(table), table.path("folder") or path.with_name(f"{path.stem}_runs")
    if "temperature_K" not in settings and (study is None or study[0] != "temperature"):
        raise ValueError(f"{path} needs temperature_K, above the first [table].")

    atoms = _atoms(top)
    if (table := top.table("cheap_calculator")) is not None:
        settings["cheap_calculator"] = _function(table, "make_cheap_calculator", atoms.copy())()
    table = top.table("executor")
    return Protocol(atoms, settings, goal, output, study, None if table is None else _function(table, "make_executor"))


def _settings(top: Table) -> dict[str, Any]:
    settings = {key: top.number(key, whole=key in COUNTS) for key in ("temperature_K", "rel_error", *COUNTS)}
    settings = {key: value for key, value in settings.items() if value is not None}
    for key, value in settings.items():
        with _blaming(top, key):
            if key in COUNTS:
                whole(key, value, int(key != "seed"), MOST_BEADS if "beads" in key else float("inf"))
            else:
                number(key, value, "positive")
    settings |= {key: choice for key, known in CHOICES.items() if (choice := top.choice(key, known))}
    if top.text("logfile") not in (None, "-"):
        settings["logfile"] = top.path("logfile")
    return settings


def _study(table: Table) -> tuple[str, list[Any] | None]:
    table.allow(("kind", "values", "folder"), SETTINGS)
    if (kind := table.choice("kind", KINDS)) is None:
        raise table.error("study", f"[study] needs a kind: {', '.join(KINDS)}.")
    values = table.value("values", whole=kind == "beads")
    return kind, values if values is None or isinstance(values, list) else [values]


def _atoms(top: Table) -> Atoms:
    model, calculator, structure = top.table("model"), top.table("calculator"), top.path("structure", existing=True)
    if model is not None and calculator is None and structure is None:
        if (name := model.choice("name", MODELS)) is None:
            raise model.error("model", f"[model] needs a name: {', '.join(MODELS)}.")
        options = _options(model, MODELS[name], ("name",), 0)
        with _blaming(top, "model"):
            made = MODELS[name](**options).atoms()
        atoms = _weighed(top, made)
        atoms.calc = made.calc
    elif model is None and calculator is not None and structure is not None:
        atoms = _weighed(top, _structure(top, structure))
        atoms.calc = _function(calculator, "make_calculator", atoms)()
        if not isinstance(atoms.calc, DiabaticCalculator):
            raise top.error("calculator", f"the function must return a DiabaticCalculator, not {atoms.calc!r:.80}.")
    else:
        raise ValueError(f"{top.file} needs either a [model], or both a structure and a [calculator].")

    if (coupling := top.number("coupling")) is not None:
        if calculator is not None and calculator.raw("coupling") is not None:
            raise top.error("coupling", "coupling is given twice, here and in [calculator].")
        with _blaming(top, "coupling"):
            atoms.calc.coupling = coupling
    if not atoms.calc.coupling:
        raise ValueError(f"{top.file} needs a coupling, in eV and not zero, above the first [table].")
    return atoms


def _structure(top: Table, path: Path) -> Atoms:
    if path.stat().st_size > MOST_STRUCTURE_BYTES:
        raise top.error("structure", f"{path} is beyond the limit of {MOST_STRUCTURE_BYTES // 2**20} MiB.")
    with _blaming(top, "structure", f"ASE cannot read {path}: "):
        atoms = ase.io.read(path, -1, do_not_split_by_at_sign=True)
    assert isinstance(atoms, Atoms)
    return atoms


def _weighed(top: Table, atoms: Atoms) -> Atoms:
    table = top.table("masses")
    masses = {} if table is None else {key: table.value(key) for key in table}
    with _blaming(top, "masses"):
        return with_masses(atoms, masses)


def _function(table: Table, default: str, *arguments: Any) -> Callable[[], Any]:
    """The function that a table names, with its arguments and options filled in."""
    if (path := table.path("file", existing=True)) is None:
        raise table.error(table.name, f'[{table.name}] needs file = "….py", the Python file that defines {default}.')
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # it may import its neighbours, as a script can
    with _blaming(table, "file", script=path):
        names = runpy.run_path(str(path))  # not as a module, so that its classes reach the workers by value
    functions = [name for name, value in names.items() if callable(value) and not name.startswith("_")]
    wanted = table.text("function") or default
    if (name := spelled(wanted, functions)) is None:
        raise table.error("function", f"{path} has no function {wanted}. {suggestion(wanted, functions)}")
    options = _options(table, names[name], ("file", "function"), len(arguments))

    def call() -> Any:
        with _blaming(table, table.name, script=path):
            return names[name](*arguments, **options)

    return call


def _options(table: Table, function: Callable[..., Any], own: tuple[str, ...], skip: int) -> dict[str, Any]:
    """The table's other keys as keywords, each of the type that the function's annotation or default shows."""
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    if not any(p.kind is p.VAR_KEYWORD for p in parameters):
        table.allow([*own, *named], SETTINGS)
    options: dict[str, Any] = {}
    for key in table:
        if spelled(key, own) is None:
            name = spelled(key, named) or key
            kind = _kind(named[name]) if name in named else ""
            if kind == "bool":
                options[name] = table.flag(key)
            elif kind.endswith("Path"):
                options[name] = table.path(key)
            elif kind == "str" and isinstance(table.raw(key), str):
                options[name] = table.text(key)
            else:
                options[name] = table.value(key, whole=kind == "int")
    return options


def _kind(parameter: inspect.Parameter) -> str:
    annotation = type(parameter.default) if parameter.annotation is parameter.empty else parameter.annotation
    return str(getattr(annotation, "__name__", annotation)).removesuffix(" | None")


@contextmanager
def _blaming(table: Table, key: str, start: str = "", script: Path | None = None) -> Iterator[None]:
    """Give an error the line of this key and, if it arose in the user's ``script``, its line there."""
    try:
        yield
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(script)]
        kind = "" if type(error) is ValueError else f"{type(error).__name__}: "
        raise table.error(key, f"{start}{kind}{error}{f' ({script}, line {lines[-1]})' if lines else ''}") from error
