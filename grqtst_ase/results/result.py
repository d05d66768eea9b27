"""What a run hands to its user."""

import math
import os
import textwrap
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from .._units import Array
from ..estimates.analysis import Analysis
from ..estimates.importance import ImportanceAnalysis
from ..estimates.limits import RateWarning
from ..estimates.verdict import Verdict
from ..ring.virial import SINGULAR
from ..sampling.window import divisions
from ..statistics.uncertain import Uncertain
from ..storage.archive import Archive
from ..storage.run import Run
from .windows import WindowData

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Estimate:
    """One estimate of the rate. ``log_rate`` is ln(k / s⁻¹), and ``rel_error`` its standard error."""

    name: str
    log_rate: float
    rel_error: float

    @property
    def rate(self) -> float:
        """In s⁻¹."""
        return math.exp(self.log_rate)

    def __str__(self) -> str:
        exponent = math.floor(round(self.log_rate / math.log(10), 3))  # the rate itself may underflow
        digits = math.exp(self.log_rate - exponent * math.log(10))
        error = f"± {self.rel_error:.1%}" if self.rel_error < 0.3 else f"×/÷ {math.exp(min(self.rel_error, 99)):.3g}"
        return f"{digits:.3f}e{exponent:+03d} s⁻¹ {error}"


class Profile(NamedTuple):
    """A logarithm along a coordinate, with its standard errors."""

    points: Array
    values: Array
    errors: Array


@dataclass(frozen=True)
class Result:
    """The estimates of a run, which of them to trust, and its samples.

    ``estimates`` holds those that apply, by name. ``best`` is the one to quote, or None, and ``reason`` says why.
    ``calls`` counts single-state evaluations, set-up included. ``details`` holds the settings, both given and
    chosen, and diagnostics; docs/api.md lists them.
    """

    estimates: dict[str, Estimate]
    best: Estimate | None
    reason: str
    warnings: list[RateWarning]
    calls: int
    details: dict[str, Any]
    _analysis: Analysis = field(repr=False, compare=False)
    _archive: Archive = field(repr=False, compare=False)

    @property
    def rate(self) -> float:
        """GR-QTST as published, in s⁻¹; NaN if the run has not got that far."""
        return self.estimates["gr-qtst"].rate if "gr-qtst" in self.estimates else math.nan

    @property
    def rel_error(self) -> float:
        """One standard error of `rate`, relative to it."""
        return self.estimates["gr-qtst"].rel_error if "gr-qtst" in self.estimates else math.inf

    @property
    def atoms(self) -> Atoms:
        """The starting structure, without a calculator."""
        return self._analysis.run.atoms.copy()  # type: ignore[no-any-return]

    @property
    def windows(self) -> list[WindowData]:
        """Every window, in the order in which the run opened them."""
        run, cuts = self._analysis.run, {samples.index: samples.cut for samples in self._analysis.windows}
        return [WindowData._of(run, self._archive, i, cuts.get(i, track.steps)) for i, track in enumerate(run.tracks)]

    @property
    def seam(self) -> WindowData | None:
        """The window nearest to σ = 0, whose rings show the mechanism; exactly on it if windows are constrained."""
        if (leg := self._analysis.legs.get("sigma")) is None:
            return None
        exact = [
            samples for samples in leg.windows if samples.window.kind == "constrained" and samples.window.centre == 0
        ]
        return self.windows[(exact or [leg.nearest(0)])[0].index]

    @property
    def history(self) -> Profile:
        """ln(k / s⁻¹) of the published rate against the calls spent, after each round."""
        return Profile(*np.reshape(self._analysis.run.history, (-1, 3)).T)

    def tau_profile(self) -> Profile:
        """ln(Z_τ/Z₀) at each unbiased window's τ/β."""
        leg = self._analysis.tau
        return _profile({} if leg is None else {split / leg.end: leg.log_ratio(split) for split in leg.windows})

    def sigma_profile(self, points: ArrayLike | None = None) -> Profile:
        """ln p_τ(σ) at the final split, over the sampled range or at ``points``; NaN where nothing was sampled."""
        if (leg := self._analysis.legs.get("sigma")) is None:
            return _profile({})
        grid = np.linspace(*leg.span(), 25) if points is None else np.asarray(points, float).ravel()
        densities = {float(point): leg.density(Uncertain(float(point))) for point in grid}
        return _profile({point: found.log if found else Uncertain(math.nan) for point, found in densities.items()})

    def plot(self, name: str, axes: "Axes | None" = None) -> "Axes":
        """Draw "tau", "sigma", "overlap", "convergence" or "atoms" on these matplotlib axes, or on new ones."""
        from .plots import plot

        return plot(self, name, axes)

    def reanalyse(self, discard: float) -> "Result":
        """The result with this fraction of each window left out, in place of the run's own equilibration cut."""
        if not 0 <= discard < 1:
            raise ValueError(f"discard is a fraction of each window, from 0 up to but excluding 1, not {discard}.")
        return analyse(self._analysis.run, self._archive, discard)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the samples, or the way to them; all else follows from those."""
        return analyse, (self._analysis.run, self._archive, self._analysis.discard)

    def __str__(self) -> str:
        details = self.details
        ring = f"{details['beads']} bead{'s' * (details['beads'] != 1)}" if details["beads"] else "in the pilot run"
        lines = [f"GR-QTST at {details['temperature_K']:g} K, {ring}, seed {details['seed']}, {self.calls:,} calls"]
        if details.get("tau") is not None:
            tau, error = details["tau"], details["tau_error"]
            lines.append(f"τ*/β = {tau:.3f} ± {error:.3f}" if 0 <= tau <= 1 else f"τ*/β ≈ {tau:.2f}, extrapolated")
        if "failed_roots" in details:
            counts = "Effective sample size {effective_samples:,.0f} of {samples:,}; {failed_roots} failed roots"
            lines.append(counts.format(**details))
        lines += [f"  {name:<16}{e}{'   ← quote this' * (e is self.best)}" for name, e in self.estimates.items()]
        notes = [f"Best: {self.best.name if self.best else 'none'}. {self.reason}"]
        notes += [f"Warning [{warning.code}]: {warning.message}" for warning in self.warnings]
        return "\n".join(lines + [textwrap.fill(note, 100, subsequent_indent="  ") for note in notes])


def load(path: str | os.PathLike[str]) -> Result:
    """The result of the run in this file, finished or not. It needs no calculator."""
    archive = Archive(path)
    return analyse(archive.open(), archive)


def analyse(run: Run, archive: Archive, discard: float | None = None) -> Result:
    analysis = Analysis(run, archive, discard)
    weighted = ImportanceAnalysis(run, archive, discard) if run.settings.sampler == "importance" else None
    verdict, details = weighted or Verdict(analysis), _details(analysis) | (weighted.details() if weighted else {})
    estimates = {name: Estimate(name, log.value, log.error) for name, log in (weighted or analysis).log_rates.items()}
    name, reason = verdict.best
    best = estimates[name] if name else None
    return Result(estimates, best, reason, verdict.warnings(), run.calls, details, analysis, archive)


def _details(analysis: Analysis) -> dict[str, Any]:
    run, tau, final = analysis.run, analysis.tau, analysis.final
    details = asdict(run.settings) | {"status": run.status, "versions": run.versions, "tau": None}
    if run.tuning is not None and len(run.tracks) > 1:
        beads, window = run.tuning.beads, run.tracks[1].window
        split = run.final_split if beads == divisions(beads) else None
        details |= {"beads": beads, "reactant_beads": split, "walkers": run.tracks[1].walkers}
        details |= {"frame_stride": run.tuning.frame_stride, "timestep": run.tuning.timestep}
        details |= {"friction": window.friction, "equilibration": window.warm_up, "exchanges": run.exchanges or 0}
    if tau is not None:
        reach = min(abs(tau.root.value - split) for split in tau.windows)
        # The curve bends on the way from the nearest window, and by any amount until one has reached τ*.
        bend = reach if final is None else 0.3 * reach * (reach > 1)
        details |= {
            "tau": tau.root.value / tau.end,
            "tau_error": math.hypot(tau.root.error, bend) / tau.end,
        }
    if (reorganization := analysis.reorganization) is not None:
        details |= {"reorganization": reorganization.value, "reorganization_error": reorganization.error}
    if final is not None:
        details["singular_samples"] = int(np.sum(final["sigma"] == SINGULAR))
        details["overlaps"] = analysis.legs["sigma"].overlaps()
        details["failed_projections"] = sum(int(samples["failed"].sum()) for samples in analysis.windows)
    return details


def _profile(logs: dict[float, Uncertain]) -> Profile:
    values = np.array([log.value for log in logs.values()])
    return Profile(np.array(list(logs)), values, np.array([log.error for log in logs.values()]) + 0 * values)
