"""A result as one web page that needs no other file."""

import base64
import io
import re
from collections.abc import Callable, Iterable
from functools import partial
from html import escape

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..estimates.limits import RateWarning
from ..estimates.methods import METHODS
from ..results.plots import PLOTS, why_empty
from ..results.readings import Estimate
from ..results.result import Result
from ..results.study import StudyResult

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white; max-width: 68rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.5rem; margin: 0 } h2 { font-size: 1.2rem; margin-top: 2rem } h3 { font-size: 1rem; margin: 0 }
.good, .doubt { border-left: 6px solid #2b7a3d; background: #eef7f0; padding: .7rem 1rem; margin: .8rem 0 }
.doubt { border-color: #c4510a; background: #fdf3ea } .good p, .doubt p { margin: .2rem 0 }
.rate { font-size: 1.6rem; font-weight: 600 } figcaption, .aside { color: #505050; font-size: .92rem }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)); gap: 2rem }
sup { line-height: 0; font-size: .7em }
figure { margin: 0 } img { width: 100% } .table { overflow-x: auto } table { border-collapse: collapse }
th, td { text-align: left; vertical-align: top; padding: .3rem 1.2rem .3rem 0; border-bottom: 1px solid #ddd }
td:nth-child(-n+2) { white-space: nowrap } summary { cursor: pointer; margin-top: 1rem; font-weight: 600 }
"""
METHOD = (
    "The nuclei are a ring of beads (a path integral), with one part on the reactant's surface and the rest on the "
    "product's. The rate follows from the free energy of two steps: moving part of the ring to the product (along τ), "
    "and then making the energies of the two parts equal (along σ). A window is one simulation at a point on that way."
)
SUMMARIES = {method.name: method.summary for method in METHODS}
CAPTIONS = {
    "tau": (
        "Step 1: free energy along τ",
        "Read it from right to left: at τ/β = 1 the whole ring is the reactant. The curve's top, τ*, is the barrier. "
        "If τ* lies outside the ring, as in the inverted regime, the barrier is in step 2 instead.",
    ),
    "sigma": (
        "Step 2: free energy along σ",
        "The transition conserves energy, so it happens at σ = 0. Each kT by which the curve there lies above its "
        "minimum slows the reaction by a factor of e.",
    ),
    "overlap": (
        "Do the windows reach σ = 0, and overlap?",
        "Where each window's samples lie. If the unbiased one covers σ = 0, no other is needed. Otherwise a chain of "
        "windows has to lead there. Restrained ones must leave no gaps; constrained ones each hold σ at one value.",
    ),
    "convergence": (
        "Has the rate settled?",
        "The published rate after each round of sampling, with one standard error. The bars should shrink, and most "
        "should touch the grey band. A single point means that there has been only one round.",
    ),
    "atoms": (
        "Which atoms carry the reaction?",
        "Each atom's share of the squared, mass-weighted force that changes the energy gap near σ = 0. Atoms count "
        "from 0. Expect isotope effects from those at the top.",
    ),
}
SOURCE = "Method: Thapa, Fang and Richardson, J. Chem. Phys. 150, 104107 (2019), arXiv:1811.05874."


class Html(str):
    """Text that is markup already. Any other is escaped on its way into a tag."""


def _tag(opening: str, *children: object) -> Html:
    inside = "".join(child if isinstance(child, Html) else escape(str(child)) for child in children)
    return Html(f"<{opening}>{inside}</{opening.split()[0]}>\n")


def page(result: Result | StudyResult, name: str) -> str:
    body = _study(result) if isinstance(result, StudyResult) else _run(result)
    head = Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">')
    return "<!DOCTYPE html>\n" + _tag(
        'html lang="en"',
        _tag("head", head, _tag("title", name), _tag("style", Html(STYLE))),
        _tag("body", _tag("h1", f"Golden-rule rate: {name}"), *body, _tag('p class="aside"', SOURCE)),
    )


def _run(result: Result) -> list[Html]:
    details, best, symbols = result.details, result.best, result.atoms.symbols
    system = f"A model with {len(symbols)} mode{'s' * (len(symbols) > 1)}" if set(symbols) == {"X"} else None
    facts = [f"{system or symbols.get_chemical_formula()} at {details['temperature_K']:g} K"]
    facts += [f"{details['beads']} bead{'s' * (details['beads'] > 1)}"] if details["beads"] else []
    facts += [
        f"{result.calls:,} calculator calls",
        "converged" if details["status"] == "converged" else "NOT converged",
    ]
    if best is None:
        verdict = [_tag('p class="rate"', "No rate to quote"), _tag("p", result.reason)]
    else:
        verdict = [
            _tag('p class="rate"', "k = ", _rate(best)),
            _tag("p", f"This is the {best.name} estimate. {result.reason}"),
        ]
        verdict.append(_tag('p class="aside"', f"{_regime(result)} The error is one standard error, of sampling only."))
    body = [_tag("p", " · ".join(facts)), _box(verdict, best is not None and not result.warnings)]
    body += _warnings(result.warnings)
    if result.estimates:
        rows = [(name + " ✓" * (each is best), _rate(each), SUMMARIES[name]) for name, each in result.estimates.items()]
        body += [_tag("h2", "Estimates from the same samples"), _table(("estimate", "rate", "what it is"), rows)]
    figures = [_figure(partial(PLOTS[name], result), *CAPTIONS[name], why_empty(result)) for name in PLOTS]
    body += [_tag("h2", "How the rate came about"), _tag("p", METHOD), _tag('div class="plots"', *figures)]
    windows = [
        [w.index, w.kind, f"{w.tau:.3f}", f"{w.coordinate} = {w.centre:.4g}" if "strained" in w.kind else ""]
        + [f"{count:,}" for count in (w.walkers, w.steps, w.cut, w.calls)]
        for w in result.windows
    ]
    columns = ("window", "kind", "τ/β", "held at", "walkers", "steps", "of which equilibration", "calls")
    settings = [(key, _plain(value)) for key, value in details.items() if value not in (None, [])]
    body.append(_tag("details", _tag("summary", "Windows"), _table(columns, windows)))
    return [*body, _tag("details", _tag("summary", "Settings and diagnostics"), _table(("name", "value"), settings))]


def _study(study: StudyResult) -> list[Html]:
    findings = [f"{name} = {finding}" for name, finding in study.findings.items()]
    lines = [_tag('p class="rate"', line) for line in findings or ["Nothing to compare yet"]]
    rows = [
        (label, _rate(run.best) if run.best else "none", run.best.name if run.best else "", f"{run.calls:,}")
        for label, run in study.results.items()
    ]
    caption = "The estimate that each run recommends, with one standard error."
    return [
        _tag("p", f"{study.kind.capitalize()} study of independent runs, with seed {study.seed}"),
        _box(lines, bool(findings) and not study.warnings),
        *_warnings(study.warnings),
        _tag(
            'div class="plots"',
            _figure(study.plot, "Rates", caption, ""),
            _table(("run", "rate", "estimate", "calls"), rows),
        ),
    ]


def _regime(result: Result) -> str:
    if result._analysis.tau is None:
        return ""
    if not result._analysis.clamped:
        return "The reaction is in Marcus's normal regime, or at its edge."
    if result.details["tau"] > 1:
        return "The reaction is in Marcus's inverted regime: it releases more than its reorganization energy."
    return "The reaction is the uphill mirror image of Marcus's inverted regime."


def _box(lines: list[Html], good: bool) -> Html:
    return _tag(f'div class="{"good" if good else "doubt"}"', *lines)


def _warnings(warnings: list[RateWarning]) -> list[Html]:
    return [_box([_tag("p", _tag("b", f"Warning ({each.code}):"), each.message)], False) for each in warnings]


def _rate(estimate: Estimate) -> Html:
    return Html(re.sub(r"e([+-]\d+)", lambda power: f" × 10<sup>{int(power[1])}</sup>", escape(str(estimate)), count=1))


def _plain(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_plain(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(_plain, value))
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def _table(columns: Iterable[str], rows: Iterable[Iterable[object]]) -> Html:
    lines = [_tag("tr", *(_tag("td", cell) for cell in row)) for row in rows]
    return _tag('div class="table"', _tag("table", _tag("tr", *(_tag("th", name) for name in columns)), *lines))


def _figure(draw: Callable[[Axes], object], title: str, caption: str, otherwise: str) -> Html:
    figure, picture = Figure((5.4, 3.5), layout="constrained"), io.BytesIO()
    if not draw(figure.add_subplot()):
        return _tag("figure", _tag("h3", title), _tag("figcaption", otherwise))
    figure.savefig(picture, format="svg", metadata={"Date": None})
    source = base64.b64encode(picture.getvalue()).decode()
    image = Html(f'<img alt="{escape(title)}" src="data:image/svg+xml;base64,{source}">')
    return _tag("figure", _tag("h3", title), image, _tag("figcaption", caption))
