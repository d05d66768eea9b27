"""A whole run on EMT with 13 atoms, file included, against its bare calculator calls."""

import tempfile
import time
from pathlib import Path

import numpy as np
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


def getter_factor(atoms):
    """The time of a call through ASE's getters, as a script makes it, over the part inside the calculator."""
    atoms = atoms.copy()
    atoms.calc = TimedEMT(0.0)
    geometries = atoms.positions + np.random.default_rng(0).normal(0, 0.05, (2000, len(atoms), 3))
    start, inside = time.perf_counter(), TimedEMT.seconds
    for geometry in geometries:
        atoms.set_positions(geometry)
        atoms.get_potential_energy(), atoms.get_forces()
    return (time.perf_counter() - start) / (TimedEMT.seconds - inside)


def main():
    atoms = Icosahedron("Cu", 2)
    atoms.calc = DiabaticCalculator(TimedEMT(0.0), TimedEMT(1.5), coupling=1e-3)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        result = GRQTST(atoms, 300, seed=1, trajectory=Path(folder) / "run.h5", logfile=None).run(0.15)
        seconds = time.perf_counter() - start
    ratio = seconds / TimedEMT.seconds
    print(f"{result.calls:,} calls at {result.details['beads']} beads took {seconds:.1f} s:")
    print(f"  {ratio:.3f} times the time inside the calculators")
    print(f"  {ratio / getter_factor(atoms):.3f} times that of the same calls through ASE's getters")


if __name__ == "__main__":
    main()
