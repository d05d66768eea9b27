"""Shares calls among the windows, within the budget."""

from math import ceil

import numpy as np
from scipy import optimize

from ..estimates.samples import Samples
from ..statistics.uncertain import Uncertain
from ..storage.run import Run, Track

Wishes = dict[int, int]  # window → the step count that it should reach
GROWTH = 3  # the most by which a round multiplies a window's samples, for the variances are only estimates
EXCHANGE_STEPS = 12


def calls_per_step(track: Track) -> float:
    if track.steps > track.window.warm_up:
        return track.calls / track.steps
    passes = {"restrained": 2, "constrained": 10}.get(track.window.kind, 1.2)
    return passes * (track.window.beads + 4) * track.walkers


def share_effort(run: Run, windows: list[Samples], rate: Uncertain) -> Wishes:
    """The cheapest way to reach rel_error: steps in proportion to √(variance of a step / calls of a step)."""
    windows = [samples for samples in windows if rate.share(samples.index) > 0]
    variances = np.array([rate.share(samples.index) for samples in windows])
    quadrature = sum(rate.share(source) for source in rate.parts if not isinstance(source, int))
    if rate.error <= run.rel_error or quadrature > max(0.9 * run.rel_error**2, 10 * variances.sum()):
        return {}
    variances *= (rate.error**2 - quadrature) / variances.sum()  # with the correlations between windows
    allowed = max((0.96 * run.rel_error) ** 2 - quadrature, 0.5 * run.rel_error**2)
    steps = np.array([samples.steps for samples in windows])
    costs = np.array([calls_per_step(samples.track) for samples in windows])
    spending = np.sqrt(variances * steps * costs)
    # A variance that came out small by chance must not starve its window for good.
    ideal = np.maximum(spending, 0.1 * spending.mean()) / costs

    def excess(log_scale: float) -> float:
        return float(np.sum(variances * steps / np.maximum(steps, np.exp(log_scale) * ideal)) - allowed)

    wanted = ideal * np.exp(optimize.brentq(excess, -200, 200)) if excess(-200) > 0 else 1.3 * steps
    wanted = np.minimum(wanted, GROWTH * steps)
    return {s.index: s.cut + ceil(max(n, 1.05 * s.steps)) for s, n in zip(windows, wanted, strict=True) if n > s.steps}


def assign(run: Run, wishes: Wishes) -> None:
    """Turn wishes into targets, all cut by one factor if the budget is short."""
    more = {index: steps - run.tracks[index].steps for index, steps in wishes.items()}
    if run.exchanges is not None:  # every rung of the ladder has to move between exchanges
        least = max((steps for index, steps in more.items() if index), default=0) // 4  # the pilot is no rung
        more |= {index: max(more.get(index, 0), least) for index in ladder(run)}
    cost = sum(steps * calls_per_step(run.tracks[index]) for index, steps in more.items())
    share = 1.0
    if run.max_calls is not None:  # costs are averages, so the limit is approached in ever smaller rounds
        reserve = sum(calls_per_step(run.tracks[index]) for index in more)
        share = min(1.0, 0.4 * (run.max_calls - run.calls - reserve) / cost)
    more = {index: int(share * steps) for index, steps in more.items()}
    if max(more.values()) <= 0:
        run.status = "budget"
    for index, steps in more.items():
        run.tracks[index].target = run.tracks[index].steps + max(steps, 0)
    set_stops(run)


def ladder(run: Run) -> list[int]:
    """The windows that exchange walkers, in order: down τ to the final split, and on along the restraints."""
    warm = [(i, t.window) for i, t in enumerate(run.tracks) if t.steps >= t.window.warm_up]
    final = run.final_split or 0
    along_tau = sorted((-w.split, i) for i, w in warm if w.kind == "unbiased" and w.split >= final)
    along_sigma = [i for i, w in warm if w.kind == "restrained" and w.split == final and w.coordinate == "sigma"]
    if along_sigma:
        first = run.tracks[along_sigma[0]].window.centre
        along_sigma.sort(key=lambda i: abs(run.tracks[i].window.centre - first))
    return [index for _, index in along_tau] + along_sigma


def set_stops(run: Run) -> None:
    """Where each window pauses next, so that all reach their targets after the same number of exchanges."""
    left = [track.target - track.steps for track in run.tracks]
    legs = 1 if run.exchanges is None else max(1, ceil(max(left[1:]) / EXCHANGE_STEPS))
    for track, steps in zip(run.tracks, left, strict=True):
        track.stop = track.steps + ceil(steps / legs)
