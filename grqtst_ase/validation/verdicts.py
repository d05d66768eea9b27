"""Whether each run names a rate that is right, or says why it cannot."""

from collections.abc import Iterator

from ..models import exact_rate
from ..results.result import Result
from .cases import Bench, Case, codes
from .rows import Columns, Row

ESTIMATES = ("gr-qtst", "wolynes", "matched", "linear-response")
COLUMNS = Columns(("system", "N", *ESTIMATES, "best", "warnings"), (32, 3, 13, 13, 13, 17, 15, 0))
ALLOWED = 0.25
WELL_BEHAVED = 0.15

# The warnings that cast doubt on each choice of best. One that recommends an estimate does not excuse its miss.
DOUBTS = {
    None: {"beads", "size", "inverted", "multiple-channels"},
    "gr-qtst": {"beads", "size", "inverted"},
    "wolynes": {"beads", "multiple-channels"},
    "matched": {"beads"},
    "linear-response": {"beads"},
}


def verdict(bench: Bench) -> Iterator[Row]:
    """Estimates over the exact rate. best must be within 25 %, or a warning say why not; * must raise no warning."""
    for case in bench.cases():
        yield judge(case, bench.run(case), exact_rate(case.model, case.temperature_K))


def judge(case: Case, result: Result, exact: float) -> Row:
    best, raised, calm = result.best, codes(result), _well_behaved(case)
    name = best.name if best else None
    right = best is not None and abs(best.rate / exact - 1) <= ALLOWED
    explained = not DOUBTS[name].isdisjoint(raised)
    ratios = [
        f"{estimate.rate / exact:.3g} ± {estimate.rel_error:.1%}" if (estimate := result.estimates.get(each)) else "-"
        for each in ESTIMATES
    ]
    cells = case.label + " *" * calm, str(result.details["beads"]), *ratios, name or "none", ", ".join(raised) or "-"
    return Row(cells, right and not raised if calm else right or explained)


def _well_behaved(case: Case) -> bool:
    """By the reference data alone: GR-QTST is nearly exact there, and so is Wolynes theory where it is given."""
    row = case.row
    return "gr_qtst" in row and all(
        abs(row[key] / row["exact"] - 1) <= WELL_BEHAVED for key in ("gr_qtst", "wolynes") if key in row
    )
