"""Decides each round's work from the stored samples alone, so that a restart decides the same."""

from dataclasses import replace
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np

from ..estimates.analysis import Analysis
from ..estimates.limits import step_excess
from ..estimates.samples import Samples
from ..estimates.sigma_leg import SigmaLeg
from ..estimates.tau_leg import TauLeg
from ..estimates.verdict import Verdict
from ..sampling.window import divisions, new_walkers
from ..statistics.series import FEWEST_INDEPENDENT
from ..storage.archive import Archive
from ..storage.run import Run, Track
from ..surfaces.system import System
from .effort import Wishes, assign, share_effort
from .pilot import choose_beads, full_pilot, paced, pilot_steps, start_pilot

MOST_WINDOWS = 50  # along one σ; by then the density has fallen by a factor of e¹⁰⁰⁰
PATIENCE = 150  # warm-ups that a window may run for the sake of mixing alone


def plan_round(run: Run, archive: Archive, system: System) -> None:
    """Set the windows' targets for the next round, or else the status with which the run ends."""
    calls = system.calls
    if not run.tracks:
        start_pilot(run, system)
    wishes = _Planner(run, Analysis(run, archive), system).wishes()
    run.other_calls += system.calls - calls
    if run.status == "running":
        assign(run, wishes)


class _Planner:
    def __init__(self, run: Run, analysis: Analysis, system: System) -> None:
        self.run, self.analysis, self.system = run, analysis, system

    def wishes(self) -> Wishes:
        """The first stage that has work to give decides the round."""
        run = self.run
        steps = pilot_steps(run, self.system, self.analysis)
        self._slow_down()
        if steps is not None:
            return {0: steps}
        if len(run.tracks) == 1:
            beads = choose_beads(run, self.analysis.windows[0])
            self._open(run.tracks[0], kind="unbiased", beads=beads, split=divisions(beads))
        for stage in (self._shorten_steps, self._find_split, self._reach_seam, self._refine, self._join_channels):
            if (wishes := self._young()) or run.status != "running":
                return wishes
            stage()
        return self._young() or self._converge()

    def _young(self) -> Wishes:
        """Windows that do not have their first samples yet."""
        needs = {index: self._first_steps(track) for index, track in enumerate(self.run.tracks) if index}
        return {index: steps for index, steps in needs.items() if self.run.tracks[index].steps < steps}

    def _first_steps(self, track: Track) -> int:
        """Enough to steer by, going by the pilot's autocorrelation."""
        assert self.run.tuning is not None
        window = track.window
        samples = max(100, 1.2 * FEWEST_INDEPENDENT * self.run.tuning.memory / window.timestep)
        return max(track.cut, window.warm_up, window.sigma_from or 0) + max(16, ceil(samples / track.walkers))

    def _warm_up(self, samples: Samples) -> int:
        """The length of one warm-up. The window's own figure also counts the steps before a fresh start."""
        assert self.run.tuning is not None
        return min(samples.window.warm_up, paced(samples.window, self.run.tuning).warm_up)

    def _out_of_patience(self, samples: Samples) -> bool:
        return samples.track.steps > PATIENCE * self._warm_up(samples)

    def _too_short(self, samples: Samples) -> bool:
        """Whether its error bar cannot be trusted yet, and it will get more steps for that."""
        return samples.steps < self.analysis.steps_needed(samples) and not self._out_of_patience(samples)

    def _slow_down(self) -> None:
        """Start afresh the windows that ran before the pilot saw a soft mode."""
        assert self.run.tuning is not None
        for track in self.run.tracks[1:]:
            if (window := paced(track.window, self.run.tuning, track.steps)).friction < 0.5 * track.window.friction:
                track.window = window

    def _open(self, parent: Track, **changes: Any) -> None:
        """Add a window, whose walkers set out from where the parent's are."""
        run = self.run
        assert run.tuning is not None
        window = paced(replace(replace(parent.window, sigma_from=None), **changes), run.tuning)
        chains = []
        for number, chain in enumerate(parent.chains):
            modes = np.zeros((window.beads, *chain.modes.shape[1:]))
            modes[: len(chain.modes)] = chain.modes * np.sqrt(window.beads / len(chain.modes))
            chains.append(new_walkers(modes, [run.settings.seed, len(run.tracks), number + 1]))
            if not window.biased:  # a kick of 12 kT in all scatters the walkers over the channels
                chains[-1].velocity[0] *= np.sqrt(1 + 24 / modes.shape[2])
        run.tracks.append(Track(window, chains))

    def _open_split(self, split: int, **changes: Any) -> None:
        assert self.analysis.tau is not None
        windows = self.analysis.tau.windows
        self._open(windows[min(windows, key=lambda other: abs(other - split - 0.1))].track, split=split, **changes)

    def _shorten_steps(self) -> None:
        assert self.run.tuning is not None
        for samples in self.analysis.windows[1:]:
            track, window = samples.track, samples.window
            excess = step_excess(samples, self.run)
            young = samples.steps <= 4 * self._warm_up(samples)  # an old window has more to lose
            if excess > (1.1 if young else 1.4) and window.timestep > self.run.tuning.timestep / 12:
                track.window = replace(window, timestep=window.timestep / min(1.1 * excess, 2))
                track.cut = track.steps
                if excess >= 2:  # walkers that ran away have to cool, or their heat would halve the step again
                    track.window = paced(track.window, self.run.tuning, track.steps)

    def _find_split(self) -> None:
        run, tau = self.run, self.analysis.tau
        assert tau is not None
        goal = run.settings.reactant_beads or self._rounded_root(tau)
        if goal != run.final_split:
            run.final_split = None  # its window goes on recording σ, so that it loses nothing if the split returns
        if goal in tau.windows:
            track, run.final_split = tau.windows[goal].track, goal
            if track.window.sigma_from is None:
                track.window = replace(track.window, sigma_from=track.steps)
            elif self.analysis.clamped and tau.root.value < 0 and 0 not in tau.windows and track.window.beads > 1:
                self._open_split(0)  # the product's ring, for the linear response of an uphill reaction
        elif goal < (nearby := min(tau.windows) - ceil(tau.end / 4)):
            self._open_split(nearby)
        else:
            self._open_split(goal, sigma_from=0)
            run.final_split = goal

    def _rounded_root(self, tau: TauLeg) -> int:
        root, current = float(np.clip(tau.root.value, 1, tau.end - 1)), self.run.final_split
        slack = 0.5 + min(2 * tau.root.error, 1) + 0.03  # or noise would move it back and forth
        if current in tau.windows and tau.windows[current].window.beads == 1:
            # Its rate is exact at any τ that samples σ = 0, as within half a deviation of the gap.
            slack += 0.5 * tau.end / (self.analysis.beta * np.sqrt(max(tau.windows[current].gap[1].value, 1e-300)))
        return current if current is not None and abs(root - current) < slack else round(root)

    def _seams(self) -> list[tuple[SigmaLeg, float]]:
        """Each leg along a σ, with the point at which it has to give the density."""
        legs, matching = self.analysis.legs, self.analysis.matching
        seams = [(legs["sigma"], 0.0)]
        if matching is not None and legs["sigma"].unbiased.window.beads > 1:
            leg, point = legs["projected"], matching[0]
            if leg.windows or (point - leg.centre).beyond(2) > 0:  # or noise alone would open windows
                seams.append((leg, point.value))
        return seams

    def _open_bias(self, leg: SigmaLeg, centre: float) -> None:
        kind = self.run.settings.sigma_windows
        parent = min(leg.windows, key=lambda other: abs(other.window.centre - centre), default=leg.unbiased)
        stiffness = leg.stiffness if kind == "restrained" else 0.0
        self._open(parent.track, kind=kind, coordinate=leg.coordinate, centre=centre, stiffness=stiffness)

    def _reach_seam(self) -> None:
        for leg, point in self._seams():
            centre = leg.next_centre(point)
            # If the window that is called for exists, it only needs more samples.
            if centre is not None and all(abs(centre - s.window.centre) > 0.05 * leg.spread for s in leg.windows):
                if len(leg.windows) < MOST_WINDOWS:
                    self._open_bias(leg, centre)
                elif leg.coordinate == "sigma":
                    self.run.status = "no-crossing"

    def _refine(self) -> None:
        """Add windows until quadrature errors lie well below the statistical error, present or wanted."""
        analysis, rate = self.analysis, self.analysis.log_rates.get("gr-qtst")
        if rate is None or analysis.tau is None or analysis.final is None:
            return
        noise = np.sqrt(sum(rate.share(samples.index) for samples in analysis.windows))
        limit = 0.3 * max(self.run.rel_error, noise)
        used = [samples for samples in analysis.tau.windows.values() if rate.share(samples.index) > 0]
        error, split = analysis.tau.refinement(analysis.final.window.split)
        # While a slow motion keeps the error bars too small, a smooth curve looks rough.
        if error > limit and split is not None and not any(map(self._too_short, used)):
            self._open_split(split)
        for leg, point in self._seams():
            error, centre = leg.refinement(point)
            if error > limit and centre is not None and len(leg.windows) < MOST_WINDOWS:
                self._open_bias(leg, centre)

    def _join_channels(self) -> None:
        """Once walkers part, lead a ladder of overlapping windows to the reactant's ring, where channels meet."""
        run, tau = self.run, self.analysis.tau
        assert tau is not None and run.final_split is not None
        reactant = tau.windows[tau.end]
        if run.exchanges is None and any(s.in_separate_channels(reactant) for s in self.analysis.windows[1:]):
            run.exchanges = 0
        if run.exchanges is not None:
            for low, high in pairwise(split for split in tau.windows if split >= run.final_split):
                change = tau.windows[low].gap[0].value - tau.windows[high].gap[0].value
                if high - low > 1 and change * (high - low) * self.analysis.beta / tau.end > 3:
                    self._open_split((low + high) // 2)

    def _converge(self) -> Wishes:
        run, analysis = self.run, self.analysis
        verdict, rates = Verdict(analysis), analysis.log_rates
        if "gr-qtst" not in rates:  # too few samples near the seam yet
            samples = analysis.legs["sigma"].nearest(0)
            if verdict.uneven_coupling or self._out_of_patience(samples):
                run.status = "stuck"
            return {samples.index: samples.cut + 2 * samples.steps}
        run.history.append([run.calls, rates["gr-qtst"].value, rates["gr-qtst"].error])

        wishes: Wishes = {}
        for samples in verdict.used:
            track = samples.track
            if self._out_of_patience(samples):
                run.status = "stuck" if samples.walkers_disagree else run.status
            elif samples.drifts:
                track.cut = samples.cut + samples.steps // 3
                wishes[samples.index] = track.steps + samples.steps // 2
            elif samples.walkers_disagree or self._too_short(samples):
                growth = np.clip(1.1 * analysis.steps_needed(samples) / samples.steps, 1.3, 2)
                wishes[samples.index] = samples.cut + int(growth * samples.steps)
        for samples in analysis.legs["sigma"].windows:  # the σ = 0 ensemble grows even if the rate does not need it
            if samples.window.centre == 0 and samples.steps < (steps := analysis.legs["sigma"].unbiased.steps // 8):
                wishes[samples.index] = max(wishes.get(samples.index, 0), samples.cut + 2 * steps)
        wanted = [rates[name] for name in ("gr-qtst", verdict.choice[0]) if name in rates]
        if all(rate.error <= run.rel_error for rate in wanted):
            if run.tracks[0].steps < full_pilot(run):
                wishes[0] = full_pilot(run)
            if not wishes and run.status == "running":
                run.status = "converged"
            return wishes
        for rate in wanted:
            for index, steps in share_effort(run, analysis.windows, rate).items():
                wishes[index] = max(steps, wishes.get(index, 0))
        if not wishes:
            run.status = "stuck"
        return wishes
