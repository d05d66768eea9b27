"""The classical run on the reactant that relaxes the start, scatters the walkers and sets the pace."""

from dataclasses import replace
from math import ceil

import numpy as np

from ..estimates.analysis import Analysis
from ..estimates.limits import TURNED_BACK_LIMIT, step_excess
from ..estimates.samples import Samples
from ..ring.resolution import beads_when_clamped
from ..sampling.window import Window, divisions, new_walkers
from ..storage.run import Run, Track, Tuning
from ..surfaces.system import System
from .checks import check_size
from .tuning import check_crossing, check_forces, tune

FIRST_STEPS = 40
LEAST_STEPS = 400  # in which a soft mode strays far enough to be seen. They cost what 20 steps of a ring do.
MOST_STEPS = 2**15
SOFT_MEMORY = 20.0  # the most that a soft mode is given, for too little friction lets anharmonic bonds heat up


def start_pilot(run: Run, system: System) -> None:
    random = np.random.default_rng([run.settings.seed, 0])
    tuning = tune(system, run.settings, system.start[None], random)
    check_forces(system, run.settings, tuning, np.random.default_rng(0))
    check_crossing(system, run.settings, tuning, random)
    small = len(system.start) <= 200
    # Walkers are nearly free on an analytic model. Elsewhere each one pays for its own equilibration.
    walkers = run.settings.walkers or (16 if small and system.has_hessian else 4 if small else 2)
    batches = [walkers] if system.batched else [1] * walkers
    chains = [
        new_walkers(np.tile(system.start, (1, size, 1)), [run.settings.seed, 0, number + 1])
        for number, size in enumerate(batches)
    ]
    window = Window("pilot", 1, divisions(1), tuning.timestep, friction=0.3, warm_up=FIRST_STEPS)
    run.tuning, run.tracks = tuning, [Track(window, chains)]


def pilot_steps(run: Run, system: System, analysis: Analysis) -> int | None:
    """The step count that the pilot has to reach next, or None while it is settled.

    A small budget puts off some of its steps. They can later change the pace, but not the masses or the beads.
    """
    track = run.tracks[0]
    if track.steps < FIRST_STEPS:
        return FIRST_STEPS
    if track.window.warm_up == FIRST_STEPS:  # the geometry has relaxed, so its stiffness has changed
        _retune(run, system)
    affordable = 0.1 * (run.max_calls or np.inf) / (2 * track.walkers)  # a tenth of the budget, at two calls a step
    least = track.window.warm_up + int(np.clip(affordable, FIRST_STEPS, LEAST_STEPS))
    least = max(least, 4 * track.cut)  # the end of a doubling, which a budget's small rounds must not judge early
    if not analysis.windows or track.steps < least:
        return least
    samples = analysis.windows[0]
    assert run.tuning is not None
    if samples["rejected"].mean() > TURNED_BACK_LIMIT and track.steps < MOST_STEPS:
        # An unstable step keeps walkers hot. That would pass for a slow motion, and less friction would feed it.
        run.tuning = replace(run.tuning, timestep=track.window.timestep / 2)
        track.window, track.cut = paced(track.window, run.tuning, track.steps), track.steps // 2
        return 2 * track.steps
    memory = max(samples.memory * track.window.timestep, run.tuning.memory)
    if overdamped := memory < SOFT_MEMORY and track.steps < MOST_STEPS and samples.hides_soft_mode:
        # Less friction takes away less of the heat that rough steps make, so those have to shorten.
        timestep = track.window.timestep / float(np.clip(1.5 * step_excess(samples, run), 1, 2))
        memory, track.window = min(3 * memory, SOFT_MEMORY), replace(track.window, timestep=timestep)
        run.tuning = replace(run.tuning, memory=memory, timestep=timestep)
    stuck = samples.walkers_disagree and samples.steps > 200 * samples.memory  # the windows will report it
    short = samples.steps < samples.steps_needed and not stuck
    if track.steps < MOST_STEPS and (samples.drifts or overdamped or short):
        track.window, track.cut = replace(track.window, friction=_friction(memory)), track.steps // 2
        if samples.drifts and len(run.tracks) == 1:
            _retune(run, system)
        return 2 * track.steps
    if samples.drifts:
        raise ValueError(
            f"The reactant still drifts after {track.steps:,} classical steps. It must be bound and stable on the "
            "reactant state, or it has no rate. Equilibrate it first, or check the calculator."
        )
    run.tuning = replace(run.tuning, memory=memory)
    return None


def full_pilot(run: Run) -> int:
    """The step count without which no run has converged, whatever its budget."""
    return run.tracks[0].window.warm_up + LEAST_STEPS


def choose_beads(run: Run, pilot: Samples) -> int:
    """Also fixes the frame stride, which likewise holds for the whole run."""
    assert run.tuning is not None
    beads, (gap, variance) = run.tuning.beads, pilot.gap
    if run.settings.beads is None and gap.value > 0:  # inverted
        beads = max(beads, min(8 * ceil(beads_when_clamped(gap.value, variance.value, error=0.12) / 8), 96))
    check_size(beads, len(run.atoms))
    stride = run.settings.frame_stride or max(20, round(2 * run.tuning.memory / run.tuning.timestep))
    run.tuning = replace(run.tuning, beads=beads, frame_stride=stride)
    return beads


def _friction(memory: float) -> float:
    """A fifth of critical for the mode that leads the gap, whose swings then cancel in the mean."""
    return 0.5 / memory


def paced(window: Window, tuning: Tuning, start: int = 0) -> Window:
    """With the pilot's friction, at most its time step, and a warm-up from step ``start``."""
    timestep = min(window.timestep, (0.75 if window.biased else 1) * tuning.timestep)  # a bias doubles a stiffness
    warm_up = start + ceil((8 * tuning.memory + 10) / timestep)
    return replace(window, timestep=timestep, friction=_friction(tuning.memory), warm_up=warm_up)


def _retune(run: Run, system: System) -> None:
    track = run.tracks[0]
    points = np.concatenate([chain.modes[0] for chain in track.chains])[:3]
    run.tuning = tune(system, run.settings, points, np.random.default_rng([run.settings.seed, 0, 0, track.steps]))
    track.window = replace(track.window, timestep=run.tuning.timestep, warm_up=track.steps + 10)
    track.chains = [chain._replace(point=None) for chain in track.chains]
