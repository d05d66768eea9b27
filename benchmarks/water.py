"""A symmetric exchange in a freely moving liquid must find τ* = β/2, within its error.

The box is small, hot and weakly charged: iron's own charges would freeze so few molecules into a glass.
"""

import runpy
import sys

import numpy as np
from scipy.stats import chi2

from grqtst_ase import GRQTST

from .systems import ROOT

MOLECULES, TEMPERATURE, CHARGES = 21, 1200, ((0, 0.5), (0.5, 0))
SEEDS = range(1, 7)


def main():
    setup, scores = runpy.run_path(ROOT / "calculators/iron_water.py"), []
    setup["make_system"].__globals__["ION_CHARGES"] = CHARGES
    for seed in SEEDS:
        atoms = setup["make_atoms"](MOLECULES, picoseconds=0.5, temperature_K=TEMPERATURE, seed=seed)
        atoms.calc = setup["make_calculator"](atoms, coupling=1e-3)
        result = GRQTST(atoms, TEMPERATURE, beads=2, seed=seed, logfile=None).run(rel_error=0.5)
        tau, error, status = (result.details[name] for name in ("tau", "tau_error", "status"))
        print(f"seed {seed}: τ*/β = {tau:.3f} ± {error:.3f}, {status} after {result.calls:,} calls", flush=True)
        scores.append((tau - 0.5) / error if status == "converged" else np.inf)
    print(f"The root-mean-square miss is {np.sqrt(np.mean(np.square(scores))):.2f} errors.")
    sys.exit(int(np.dot(scores, scores) > chi2.isf(0.001, len(scores))))


if __name__ == "__main__":
    main()
