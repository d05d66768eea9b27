"""The runs whose files each release leaves in data/. Run it as a script, with a new folder's name, to write them."""

import json
import sys
from contextlib import suppress
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.calculators.morse import MorsePotential

from grqtst_ase import GRQTST, DiabaticCalculator, Study, load, load_study
from grqtst_ase.models import system_bath

MODEL = system_bath(0.5)
SETTINGS = {"seed": 1, "beads": 12, "walkers": 2, "frame_stride": 60, "logfile": None}
RUNS = {"unfinished.h5": {}, "constrained.h5": {"sigma_windows": "constrained"}}
RUNS["importance.h5"] = {"sampler": "importance"}
TEMPERATURES = [300, 400]
# Since format 2: runs that store their calls, with the budget of each.
WITH_CALLS = {"stationary.h5": ({}, None), "interrupted.h5": ({}, 100), "learned.h5": ({"learn": True}, None)}


def job(folder, name, atoms=None):
    if name == "study":
        return Study(MODEL.atoms(), "temperature", TEMPERATURES, folder=folder / name, **SETTINGS)
    return GRQTST(atoms or MODEL.atoms(), 300, trajectory=folder / name, **SETTINGS | RUNS[name])


def molecule_job(folder, name):
    atoms = Atoms("CCl", [(0, 0, 0), (0, 0, 1.65)])
    states = MorsePotential(epsilon=4, r0=1.65, rho0=3), MorsePotential(epsilon=3, r0=1.95, rho0=3)
    atoms.calc = DiabaticCalculator(*states, coupling=0.001, offset=-1.1)
    return GRQTST(
        atoms, 300, trajectory=folder / name, sampler="stationary", seed=1, logfile=None, **WITH_CALLS[name][0]
    )


def calls_digest(folder, name):
    frames, result = ase.io.read(folder / name, ":", calls=True), load(folder / name)
    sums = {
        "calls": result.calls,
        "stored": len(frames),
        "energies": sum(each.get_potential_energy() for each in frames),
    }
    return sums | {key: each.log_rate for key, each in result.estimates.items()}


def results(folder, name):
    return list(load_study(folder / name).results.values()) if name == "study" else [load(folder / name)]


def digest(result):
    """Sums over everything that was sampled."""
    sums = {"calls": result.calls}
    for window in result.windows:
        sums |= {f"{window.index} {name}": float(np.nansum(column)) for name, column in window.series().items()}
        sums[f"{window.index} frames"] = float(sum(frames.sum(dtype=float) for frames in window._frames("beads")))
    return sums


class Failing:
    """Stops working in the middle of a run."""

    hessian_vector, left = staticmethod(MODEL.hessian_vector), 900

    def evaluate(self, positions, state):
        self.left -= 1
        return MODEL.evaluate(positions, state) if self.left > 0 else (None, None)


if __name__ == "__main__":
    folder, failing = Path(sys.argv[1]), MODEL.atoms()
    failing.calc = DiabaticCalculator.from_surface(Failing(), MODEL.coupling)
    with suppress(ValueError):
        job(folder, "unfinished.h5", failing).run(0.3)
    for name in ("constrained.h5", "importance.h5", "study"):
        job(folder, name).run(0.3)
    digests = {name: [digest(result) for result in results(folder, name)] for name in (*RUNS, "study")}
    for name, (_, budget) in WITH_CALLS.items():
        molecule_job(folder, name).run(0.1, budget)
        digests[name] = calls_digest(folder, name)
    (folder / "digests.json").write_text(json.dumps(digests), encoding="utf-8")
