"""Independent starts for the walkers in a solvent, which would otherwise all inherit one arrangement of it.

Before a window's rings are grown, each walker is heated and cooled again as a classical particle. Half of them come
to the window's τ from the reactant's side, and half from the product's. What a short run has not forgotten then
cancels in the mean and shows in the error bar. In a solvent that is frozen, the walkers disagree.
"""

from dataclasses import replace

import numpy as np
from ase import Atoms
from ase.neighborlist import natural_cutoffs, neighbor_list
from scipy import sparse

from .._units import Array
from ..sampling.advance import advance
from ..sampling.window import Window, divisions, new_walkers
from ..surfaces.base import CalculatorError
from ..surfaces.constraints import free_coordinates
from ..surfaces.system import System
from .effort import calls_left
from .plan import Opening, Plan, Tuned

FEWEST_MOLECULES = 6  # that make a solvent: about one shell
SHORTEST_BOND = 0.4  # Å. Atoms that are closer stand for a model's abstract coordinates.
HARMONIC = 1e-6  # kT of anharmonic error in a step. A surface with less has a single well.
# What a picosecond at twice the temperature can reach, the real system reaches in a microsecond or less.
HEAT = 2
SIDE = 1 / 4  # of β, from the window's τ: about as far as the next window
LEAST_REACTANT = 1 / 16  # of the potential, which keeps the walkers bound if the product is not
STAGES = ((HEAT, SIDE), (1, SIDE), (1, 0))  # temperature over the run's, and distance in τ/β
STAGE_STEPS = 500  # about half a picosecond in water
FRICTION = 0.02  # trebled during a warm-up, so that a stage forgets its first temperature many times over
BUDGET_SHARE = 0.05  # of the calls that are left, for one window's starts


def has_solvent(atoms: Atoms) -> bool:
    """Whether many molecules are free to move."""
    first, second, lengths = neighbor_list("ijd", atoms, natural_cutoffs(atoms, mult=1.2))
    bonded = lengths > SHORTEST_BOND
    bonds = sparse.coo_array((lengths[bonded], (first[bonded], second[bonded])), (len(atoms), len(atoms)))
    molecule = sparse.csgraph.connected_components(bonds)[1]
    return len(set(molecule[free_coordinates(atoms) // 3])) >= FEWEST_MOLECULES


def is_liquid(atoms: Atoms) -> bool:
    return bool(atoms.pbc.all()) and has_solvent(atoms)


def with_own_starts(plan: Plan, now: Tuned, system: System) -> Plan:
    """The same plan, in which each new unbiased window in a solvent has starts of its own."""
    atoms = now.run.atoms
    contained = atoms.pbc.all() or system.batched  # a real cluster would evaporate
    if all(opening.window.biased for opening in plan.openings) or not contained:
        return plan
    if all(np.abs(pilot["defect"]).max() < HARMONIC for pilot in now.analysis.windows[:1]) or not has_solvent(atoms):
        return plan
    openings = [
        opening if opening.window.biased else opening._replace(centroids=_starts(now, system, opening, number))
        for number, opening in enumerate(plan.openings, len(now.run.tracks))
    ]
    return replace(plan, openings=openings)


def _starts(now: Tuned, system: System, opening: Opening, number: int) -> list[Array]:
    """``[walker, coordinate]`` for each chain of the window with this number."""
    run, starts, done = now.run, [], 0
    affordable = BUDGET_SHARE * calls_left(run) / (2 * len(STAGES) * opening.parent.walkers)
    steps = int(np.clip(affordable, 0, STAGE_STEPS))
    for chain in opening.parent.chains:
        centroids = chain.modes[0] / np.sqrt(len(chain.modes))
        sides = (-1) ** (done + np.arange(len(centroids)))
        for side in np.unique(sides):
            seed = [run.settings.seed, number, done + 1, int(side) + 2]
            centroids[sides == side] = _annealed(
                now, system, opening.window, centroids[sides == side], side, steps, seed
            )
        starts.append(centroids)
        done += len(centroids)
    return starts


def _annealed(now: Tuned, system: System, goal: Window, start: Array, side: int, steps: int, seed: list[int]) -> Array:
    walkers, setup = new_walkers(start[None], seed), now.run.setup
    for heat, distance in STAGES if steps else ():
        tau = np.clip(goal.split / divisions(goal.beads) + side * distance, LEAST_REACTANT, 1)
        timestep = now.tuning.timestep / np.sqrt(heat)
        window = Window("pilot", 1, round(tau * divisions(1)), timestep, FRICTION, warm_up=walkers.steps + steps)
        try:
            block = advance(system, replace(setup, beta=setup.beta / heat), window, walkers._replace(point=None), steps)
        except CalculatorError:
            if heat == 1:
                raise
            continue  # the heat took it where the calculator does not work, which the run itself never asks for
        walkers = block.walkers
    return np.asarray(walkers.modes[0])
