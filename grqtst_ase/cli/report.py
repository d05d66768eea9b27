"""Print the result of a run or a study, finished or not."""

import argparse
import json
import math
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.comparison import StudyResult, load_study
from ..analysis.result import Result, load


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="RUN.h5", help="a run's file, or a study's folder")
    parser.add_argument("--json", action="store_true", help="print JSON, for scripts")
    parser.add_argument(
        "--html", nargs="?", const="", metavar="PAGE.html", help="also write one page with plots (default: RUN.html)"
    )


def main(arguments: argparse.Namespace) -> None:
    path = arguments.path
    result = load_study(path) if path.is_dir() else load(path)
    if arguments.html is not None:
        from .page import page  # matplotlib is slow to import

        target = Path(arguments.html or path.resolve().with_suffix(".html"))
        if target.exists() and (target.suffix.lower() not in (".html", ".htm") or target.samefile(path)):
            raise ValueError(f"{target} exists and is not a web page. Choose another name for --html.")
        if not target.parent.is_dir():
            raise FileNotFoundError(f"The folder of {target} does not exist.")
        target.write_text(page(result, path.resolve().name), encoding="utf-8", errors="replace")
    if arguments.json:
        summary = _study(result) if isinstance(result, StudyResult) else _run(result)
        print(json.dumps(_strict(summary), indent=2, allow_nan=False))
    else:
        print(result if arguments.html is None else f"{result}\nWrote {target}")


def _run(result: Result) -> dict[str, Any]:
    return {
        "rate": result.rate,
        "rel_error": result.rel_error,
        "estimates": {name: asdict(each) | {"rate": each.rate} for name, each in result.estimates.items()},
        "best": result.best and result.best.name,
        "reason": result.reason,
        "warnings": [asdict(warning) for warning in result.warnings],
        "calls": result.calls,
        "details": result.details,
        "tau_profile": result.tau_profile()._asdict(),
        "sigma_profile": result.sigma_profile()._asdict(),
        "history": result.history._asdict(),
        "symbols": result.atoms.get_chemical_symbols(),
        "atom_shares": shares if result.seam and (shares := result.seam.atom_shares()).any() else None,
        "windows": [{f.name: getattr(window, f.name) for f in fields(window) if f.repr} for window in result.windows],
    }


def _study(study: StudyResult) -> dict[str, Any]:
    return {
        "kind": study.kind,
        "seed": study.seed,
        "findings": {name: finding._asdict() for name, finding in study.findings.items()},
        "warnings": [asdict(warning) for warning in study.warnings],
        "pending": study.pending,
        "results": {label: _run(result) for label, result in study.results.items()},
    }


def _strict(value: Any) -> Any:
    """In JSON's own types, with null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
