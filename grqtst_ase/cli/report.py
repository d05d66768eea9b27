"""Print the result of a run or a study, finished or not."""

import argparse
from pathlib import Path

from ..report.summary import as_json, notes
from ..results.result import Result, load
from ..results.study import load_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, nargs="?", metavar="RUN.h5", help="a run's file, or a study's folder")
    parser.add_argument("--json", action="store_true", help="print JSON, for scripts")
    parser.add_argument(
        "--html", nargs="?", const="", metavar="PAGE.html", help="also write one page with plots (default: RUN.html)"
    )


def main(arguments: argparse.Namespace) -> None:
    if arguments.path is None:  # in "--html run.h5" the option has taken the run for its page
        if not arguments.html:
            arguments.usage_error("the following arguments are required: RUN.h5")
        arguments.path, arguments.html = Path(arguments.html), ""
    path = arguments.path
    result = load_study(path) if path.is_dir() else load(path)
    if arguments.html is not None:
        from ..report.page import page  # matplotlib is slow to import

        target = Path(arguments.html or path.resolve().with_suffix(".html"))
        if target.exists() and (target.suffix.lower() not in (".html", ".htm") or target.samefile(path)):
            raise ValueError(f"{target} exists and is not a web page. Choose another name for --html.")
        if not target.parent.is_dir():
            raise FileNotFoundError(f"The folder of {target} does not exist.")
        target.write_text(page(result, path.resolve().name), encoding="utf-8", errors="replace")
    if arguments.json:
        print(as_json(result))
    else:
        print(*(notes(result.atoms) if isinstance(result, Result) else []), result, sep="\n")
        if arguments.html is not None:
            print(f"Wrote {target}")
