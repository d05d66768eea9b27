"""Intersystem crossing in CH₂ or CD₂, between the lowest triplet and singlet, on tblite's GFN1-xTB.

tblite has no spin-orbit coupling, so the coupling is your input. The rate goes as its square, and is that of
one initial sublevel. With S² the sum of |⟨singlet|H_SO|triplet, M⟩|² over the three sublevels M, pass S for
singlet → triplet, and S/√3 for triplet → singlet, where the sublevels are equally populated.

``python methylene.py start.xyz [triplet|singlet] [H|D]`` writes a relaxed structure.
"""

import sys
from functools import partial

from ase import Atoms
from ase.optimize import BFGS
from tblite.ase import TBLite

from grqtst_ase import DiabaticCalculator

MULTIPLICITIES = {"triplet": (3, 1), "singlet": (1, 3)}  # of reactant and product, by the reactant's name
MASSES = {"H": 1.007825, "D": 2.014102}


def make_calculator(atoms, coupling=None, reactant="triplet"):
    """``reactant`` is "triplet" or "singlet", and ``coupling`` is in eV. The isotope is in the Atoms' masses."""
    if (reactant := reactant.lower()) not in MULTIPLICITIES:
        raise ValueError(f'reactant must be "triplet" or "singlet", not {reactant!r}.')
    if sorted(atoms.symbols) != ["C", "H", "H"]:
        raise ValueError(f"This set-up is for CH2, not {atoms.get_chemical_formula()}.")
    # Functions, not calculators: a TBLite that has been used cannot be sent to a worker.
    states = [
        partial(TBLite, method="GFN1-xTB", multiplicity=multiplicity, spin_polarization=1.0, accuracy=0.01, verbosity=0)
        for multiplicity in MULTIPLICITIES[reactant]
    ]
    return DiabaticCalculator(*states, coupling=coupling)


def make_atoms(reactant="triplet", isotope="H"):
    """The molecule at the reactant's minimum."""
    if isotope not in MASSES:
        raise ValueError(f'isotope must be "H" or "D", not {isotope!r}.')
    atoms = Atoms("CH2", [(0, 0, 0), (0.93, 0.55, 0), (-0.93, 0.55, 0)], masses=[12.0] + 2 * [MASSES[isotope]])
    atoms.calc = make_calculator(atoms, reactant=reactant)
    BFGS(atoms, logfile=None).run(fmax=1e-3)
    return atoms.copy()


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3, 4):
        sys.exit(__doc__)
    make_atoms(*sys.argv[2:]).write(sys.argv[1])
