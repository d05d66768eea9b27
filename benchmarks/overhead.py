"""A whole run on EMT with 13 atoms, file included, against the time spent inside its calculators."""

import tempfile
import time
from pathlib import Path

from ase.calculators.emt import EMT
from ase.cluster import Icosahedron

from grqtst_ase import GRQTST, DiabaticCalculator


class TimedEMT(EMT):
    """The product pushes one surface atom away from the centre."""

    seconds = 0.0

    def __init__(self, push):
        super().__init__()
        self.push = push

    def calculate(self, atoms, properties, system_changes):
        start = time.perf_counter()
        super().calculate(atoms, properties, system_changes)
        bond = atoms.positions[1] - atoms.positions[0]
        length = (bond @ bond) ** 0.5
        self.results["energy"] = self.results["free_energy"] = self.results["energy"] - self.push * (length - 2.5)
        self.results["forces"][:2] += [-self.push * bond / length, self.push * bond / length]
        TimedEMT.seconds += time.perf_counter() - start


def main():
    atoms = Icosahedron("Cu", 2)
    atoms.calc = DiabaticCalculator(TimedEMT(0.0), TimedEMT(1.5), coupling=1e-3)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        result = GRQTST(atoms, 300, seed=1, trajectory=Path(folder) / "run.h5", logfile=None).run(0.15)
        seconds = time.perf_counter() - start
    print(
        f"{result.calls:,} calls at {result.details['beads']} beads: {seconds:.1f} s in all, "
        f"{TimedEMT.seconds:.1f} s in the calculators, a ratio of {seconds / TimedEMT.seconds:.3f}"
    )


if __name__ == "__main__":
    main()
