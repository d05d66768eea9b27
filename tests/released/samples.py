"""The runs whose files each release leaves in data/. Run it as a script, with a new folder's name, to write them."""

import json
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

from grqtst_ase import GRQTST, DiabaticCalculator, Study, load, load_study
from grqtst_ase.models import system_bath

MODEL = system_bath(0.5)
SETTINGS = {"seed": 1, "beads": 12, "walkers": 2, "frame_stride": 60, "logfile": None}
RUNS = {"unfinished.h5": {}, "constrained.h5": {"sigma_windows": "constrained"}}
RUNS["importance.h5"] = {"sampler": "importance"}
TEMPERATURES = [300, 400]


def job(folder, name, atoms=None):
    if name == "study":
        return Study(MODEL.atoms(), "temperature", TEMPERATURES, folder=folder / name, **SETTINGS)
    return GRQTST(atoms or MODEL.atoms(), 300, trajectory=folder / name, **SETTINGS | RUNS[name])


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
    (folder / "digests.json").write_text(json.dumps(digests), encoding="utf-8")
