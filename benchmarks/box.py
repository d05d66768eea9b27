"""The reorganization energy of Fe²⁺/Fe³⁺ in boxes of water of three sizes, by OpenMM's own classical dynamics.

The exchange is symmetric, so λ is minus the mean gap on the reactant. Periodic images lower it as 1/volume.
"""

import runpy
from itertools import islice

import numpy as np

from grqtst_ase.analysis.samples import inefficiency

from .systems import ROOT

MOLECULES = (64, 128, 256)
PICOSECONDS, SETTLING, FRAME = 75, 15, 0.03
OXYGEN_MASS = 2.0  # classical averages do not depend on it, and light water mixes sooner


def reorganization(setup, molecules):
    atoms = setup["lattice"](molecules, np.random.default_rng(1))
    atoms.set_masses(np.where(atoms.numbers == 8, OXYGEN_MASS, atoms.get_masses()))
    states = [setup["make_calculator"](atoms) for _ in (0, 1)]
    states[1].state = 1
    frames = islice(setup["trajectory"](atoms, FRAME), round(SETTLING / FRAME), round(PICOSECONDS / FRAME))
    gaps = np.array([np.diff([state.get_potential_energy(frame) for state in states]) for frame in frames])
    return gaps.mean(), gaps.std() * np.sqrt(inefficiency(gaps - gaps.mean()) / len(gaps))


def main():
    setup, found = runpy.run_path(ROOT / "calculators/iron_water.py"), []
    for molecules in MOLECULES:
        found.append(reorganization(setup, molecules))
        print("{} molecules: λ = {:.3f} ± {:.3f} eV".format(molecules, *found[-1]), flush=True)
    values, errors = np.transpose(found)
    line, covariance = np.polyfit(128 / np.array(MOLECULES), values, 1, w=1 / errors, cov="unscaled")
    slope, limit = (f"{abs(a):.2f} ± {b:.2f} eV" for a, b in zip(line, np.sqrt(covariance.diagonal()), strict=True))
    print(f"An infinite box has λ = {limit}, and 128 molecules are {slope} {'below' if line[0] < 0 else 'above'} it")


if __name__ == "__main__":
    main()
