"""Whether each run names a rate that is right, with a range that holds."""

from collections.abc import Iterator

from ..models import exact_rate
from ..results.result import Result
from .cases import Bench, Case, codes
from .rows import Columns, Row

ESTIMATES = ("gr-qtst", "wolynes", "matched", "linear-response", "harmonic", "instanton")
COLUMNS = Columns(("system", "N", *ESTIMATES, "best", "range", "warnings"), (32, 3, 13, 13, 13, 15, 8, 9, 15, 12, 0))
ALLOWED = 0.2
WELL_BEHAVED = 0.15


def verdict(bench: Bench) -> Iterator[Row]:
    """Estimates over the exact rate. best must be within 20 % and its range hold; * must raise no warning."""
    for case in bench.cases():
        yield judge(case, bench.run(case), exact_rate(case.model, case.temperature_K))


def judge(case: Case, result: Result, exact: float) -> Row:
    best, raised, calm = result.best, codes(result), _well_behaved(case)
    right = best is not None and abs(best.rate / exact - 1) <= ALLOWED and best.low <= exact <= best.high
    ratios = [
        f"{each.rate / exact:.3g}{f' ± {each.rel_error:.1%}' * (each.rel_error > 0)}" if each else "-"
        for each in map(result.estimates.get, ESTIMATES)
    ]
    quoted = (best.name, f"{best.low / exact:.2f} to {best.high / exact:.2f}") if best else ("none", "-")
    cells = case.label + " *" * calm, str(result.details["beads"]), *ratios, *quoted, ", ".join(raised) or "-"
    return Row(cells, right and not (calm and raised))


def _well_behaved(case: Case) -> bool:
    """By the reference data alone: GR-QTST is nearly exact there, and so is Wolynes theory where it is given."""
    row = case.row
    return "gr_qtst" in row and all(
        abs(row[key] / row["exact"] - 1) <= WELL_BEHAVED for key in ("gr_qtst", "wolynes") if key in row
    )
