"""Two local workers against a serial run, on hydrogen in silver with EMT. It needs two idle cores.

The times are those of whole runs, with the set-up, which is serial, and the start of the workers.
"""

import runpy
import tempfile
import time
from pathlib import Path

from grqtst_ase import GRQTST

SETUP = Path(__file__).parents[1] / "calculators/hydrogen_in_silver.py"
CALLS = 14_000


def main(calls=CALLS):
    setup, seconds = runpy.run_path(SETUP), {}
    atoms = setup["make_atoms"]()
    for workers in (1, 2):
        atoms.calc = setup["make_calculator"](atoms, coupling=1e-3)
        with tempfile.TemporaryDirectory() as folder:
            start, path = time.perf_counter(), Path(folder) / "run.h5"
            result = GRQTST(atoms, 300, beads=16, seed=1, trajectory=path, workers=workers, logfile=None).run(
                0.01, calls
            )
            elapsed = time.perf_counter() - start
        seconds[workers] = elapsed / result.calls  # EMT's last digits depend on its history, so the runs may differ
        print(f"workers={workers}: {result.calls:,} calls in {elapsed:.1f} s")
    print(f"Two workers are {seconds[1] / seconds[2]:.2f} times as fast as one")


if __name__ == "__main__":
    main()
