"""Are the error bars honest? (ln k − reference)/error over many seeds, each run stopped by rel_error or its budget."""

import sys

import numpy as np

from grqtst_ase import GRQTST
from grqtst_ase.models import REDUCED, Dissociation, marcus_rate, system_bath
from grqtst_ase.models.reference import reference

from .systems import Torsion

SEEDS = 100
BUDGET = 150_000  # of the case that max_calls stops


def cases():
    for name, index in (("normal", 4), ("inverted", 10)):
        case = reference()["quick"][index]
        model = system_bath(case["bias"], case["modes"])
        yield name, model, 300, case["beads"], case["gr_qtst"] * marcus_rate(model, 300), 0.1, SEEDS
        if name == "normal":
            yield "budget", model, 300, case["beads"], case["gr_qtst"] * marcus_rate(model, 300), None, SEEDS
    case = reference()["dissociation"][3]
    temperature_K, expected = REDUCED.temperature_K(case["beta"]), case["gr_qtst"] / REDUCED.scaled_rate(1)
    yield "anharmonic", Dissociation(), temperature_K, 100, expected, 0.1, SEEDS
    yield "soft mode", Torsion(), 300, 1, marcus_rate(Torsion.model, 300), 0.2, SEEDS // 2


def main():
    honest = True
    for name, model, temperature_K, beads, expected, rel_error, seeds in cases():
        scores, warned = [], 0
        for seed in range(seeds):
            job = GRQTST(model.atoms(), temperature_K, beads=beads, seed=seed, logfile=None)
            result = job.run(rel_error) if rel_error else job.run(0.001, BUDGET)
            scores.append(np.log(result.rate / expected) / result.rel_error)
            warned += bool(result.warnings)
        mean, deviation = np.mean(scores), np.std(scores, ddof=1)
        honest &= abs(mean) <= 0.35 and 0.8 <= deviation <= 1.25
        print(f"{name}: mean {mean:+.2f}, standard deviation {deviation:.2f}; {warned} runs had a warning", flush=True)
    sys.exit(0 if honest else "The mean must lie within ±0.35, and the standard deviation between 0.8 and 1.25.")


if __name__ == "__main__":
    main()
