"""Recompute the paper and the other benchmarks, and compare them with published and reference values.

The exit status is 1 if any check fails. Seeds are fixed.
"""

import argparse
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from ..models.reference import reference
from .validation import dynamics, paper, verdicts
from .validation.cases import Bench
from .validation.rows import COMPARISON, Row

# Each docstring is its section's heading.
SECTIONS: dict[str, Callable[[Bench], Iterator[Row]]] = {
    "table-1": paper.table_1,
    "crossed-lines": paper.crossed_lines,
    "dissociation": paper.dissociation,
    "system-b": paper.system_b,
    "carrier-capture": paper.carrier_capture,
    "diatomic": paper.diatomic,
    "importance": paper.importance_and_pimd,
    "pimd": dynamics.system_bath,
    "samplers": dynamics.samplers,
    "spectators": dynamics.spectators,
    "two-channel": dynamics.two_channel,
    "verdict": verdicts.verdict,
}
MARKS = {True: "pass", False: "FAIL", None: ""}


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
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The quantum rate needs")  # the paper sets the number of beads
        warnings.filterwarnings("ignore", "These rings .* root searches failed")  # see Figure 1 in docs/validation.md
        if arguments.figures is not None:
            from .validation.figures import draw_all  # matplotlib is slow to import

            for path in draw_all(arguments.figures):
                print(f"Drew {path}", flush=True)
            if not (arguments.quick or arguments.only):
                return 0
        bench = Bench(reference(), arguments.quick)
        counts = {
            name: _section(name, bench, arguments.traceback) for name in dict.fromkeys(arguments.only or SECTIONS)
        }
    total = sum(counts.values(), Counter())
    if not total:
        raise ValueError(f"{' and '.join(counts)} would check nothing with --quick; leave it out.")
    failed = ", ".join(name for name, count in counts.items() if count[False])
    print(f"{total[True]} checks passed, {total[False]} failed{failed and f' (in {failed})'}.")
    return int(bool(failed))


def _section(name: str, bench: Bench, traceback: bool) -> Counter[bool | None]:
    section, columns = SECTIONS[name], verdicts.COLUMNS if name == "verdict" else COMPARISON
    count: Counter[bool | None] = Counter()
    wall, processor = time.perf_counter(), time.process_time()
    print(f"{name}: {section.__doc__}", flush=True)
    try:
        for row in section(bench):
            if not count:
                print(columns.line(columns.titles))
            print(columns.line(row.cells, MARKS[row.passed]), flush=True)
            count[row.passed] += 1
    except Exception as error:  # the other sections still have something to tell
        if traceback or isinstance(error, BrokenPipeError):
            raise
        print(columns.line([f"The section stopped at {type(error).__name__}: {error}"], MARKS[False]))
        count[False] += 1
    seconds = f"{time.perf_counter() - wall:.1f} s, {time.process_time() - processor:.1f} s of CPU"
    print(f"  {seconds if count else 'Left out by --quick.'}\n")
    return count
