"""Intersystem crossing in CH₂, singlet → triplet, on tblite's GFN1-xTB. About two minutes.

Needs the tblite extra: pip install ".[tblite]"
"""

from ase import Atoms
from tblite.ase import TBLite

from grqtst_ase import GRQTST, DiabaticCalculator


def state(multiplicity):
    return TBLite(method="GFN1-xTB", multiplicity=multiplicity, spin_polarization=1.0, accuracy=0.01, verbosity=0)


atoms = Atoms("CH2", [(0, 0, 0), (0.9, 0.65, 0), (-0.9, 0.65, 0)])  # a rough singlet will do
# tblite has no spin-orbit coupling, so 1 meV stands in for it. The rate goes as its square.
atoms.calc = DiabaticCalculator(state(1), state(3), coupling=0.001)
print(GRQTST(atoms, temperature_K=300, trajectory="methylene.h5", seed=1).run(rel_error=0.2))
