"""Recompute the paper and the other benchmarks, and compare them with published and reference values.

The exit status is 1 if any check fails. Seeds are fixed.
"""

import argparse
from pathlib import Path

from ..validation.suite import SECTIONS, check, draw


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="only a few cheap cases")
    parser.add_argument(
        "--only",
        action="append",
        choices=SECTIONS,
        metavar="NAME",
        help=f"one of {', '.join(SECTIONS)}; may be repeated",
    )
    parser.add_argument(
        "--figures",
        type=Path,
        metavar="DIR",
        help="redraw the paper's figures; no checks unless --quick or --only is given",
    )


def main(arguments: argparse.Namespace) -> int:
    if arguments.figures is not None:
        draw(arguments.figures)
        if not (arguments.quick or arguments.only):
            return 0
    return int(not check(arguments.only or SECTIONS, arguments.quick, arguments.traceback))
