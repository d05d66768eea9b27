"""A hydrogen interstitial in periodic fcc silver that switches between two bonding states, on ASE's EMT.

The cell holds 16 metal atoms, and H, the last atom, in an octahedral site. Its six neighbours move and the other
ten are fixed. In a cell of 8, the cages of neighbouring images touch and the symmetric structure is a saddle point.

- Reactant: plain EMT. H sits at the centre of its cage.
- Product: EMT plus a Morse bond between H and the first atom, one of those neighbours. H moves off centre.

The product is a model of a defect that traps a carrier in one bond. Its parameters are chosen, not fitted, and
EMT is crude for hydrogen, so the rate tests the method and says nothing about real silver.

``python hydrogen_in_silver.py start.xyz`` writes the relaxed reactant.
"""

import sys

import numpy as np
from ase import Atoms
from ase.build import bulk, make_supercell
from ase.calculators.calculator import all_changes
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms
from ase.optimize import BFGS

from grqtst_ase import DiabaticCalculator

LATTICE_CONSTANT = 4.06  # Å, EMT's own
DEPTH, STEEPNESS, BOND = 5.5, 1.5, 1.5  # eV, 1/Å, Å
OFFSET = 3.4  # eV; puts the product's minimum just below the reactant's


def make_calculator(atoms, coupling=None, offset=OFFSET):
    """``coupling`` and ``offset`` are in eV."""
    if atoms.symbols[-1] != "H" or atoms.get_distance(0, -1, mic=True) > 0.7 * LATTICE_CONSTANT:
        raise ValueError("The last atom must be the hydrogen, and the first atom one of its nearest neighbours.")
    return DiabaticCalculator(EMT, BondedEMT, coupling=coupling, offset=offset)


class BondedEMT(EMT):
    """EMT plus a Morse bond between the first atom and the last."""

    implemented_properties = ["energy", "free_energy", "forces"]  # noqa: RUF012

    def calculate(self, atoms=None, properties=("energy",), system_changes=all_changes):
        super().calculate(atoms, properties, system_changes)
        cell, bond = self.atoms.cell.array, self.atoms.positions[-1] - self.atoms.positions[0]
        bond -= np.round(np.linalg.solve(cell.T, bond)) @ cell
        length = np.linalg.norm(bond)
        decay = np.exp(-STEEPNESS * (length - BOND))
        pull = 2 * DEPTH * STEEPNESS * decay * (1 - decay) * bond / length
        energy, forces = self.results["energy"] + DEPTH * decay * (decay - 2), self.results["forces"].copy()
        forces[0] += pull
        forces[-1] -= pull
        self.results = {"energy": energy, "free_energy": energy, "forces": forces}


def make_atoms():
    """The cell at the reactant's minimum."""
    atoms = make_supercell(bulk("Ag", a=LATTICE_CONSTANT), [[3, -1, -1], [-1, 3, -1], [-1, -1, 3]])
    atoms += Atoms("H", [atoms.positions[0] + (LATTICE_CONSTANT / 2, 0, 0)])
    distances = atoms.get_distances(-1, range(len(atoms)), mic=True)
    atoms.set_constraint(FixAtoms(mask=distances > 0.7 * LATTICE_CONSTANT))
    atoms.calc = make_calculator(atoms)
    BFGS(atoms, logfile=None).run(fmax=1e-3)
    return atoms.copy()


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    make_atoms().write(sys.argv[1])
