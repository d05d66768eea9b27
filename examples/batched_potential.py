"""A potential of your own that takes many geometries at once, as a machine-learned one would. A few seconds."""

import numpy as np
from ase import Atoms

from grqtst_ase import GRQTST, DiabaticCalculator


class TrappedProton:
    """One atom in an anharmonic well, whose centre moves by 0.5 Å on the product."""

    def evaluate(self, positions, state):
        arm = positions - [0.5 * state, 0, 0]  # [batch, 3 × atoms], Å
        square = np.sum(arm**2, axis=1)
        return 3 * square + square**2, (6 + 4 * square[:, None]) * arm  # eV, and gradients in eV/Å


atoms = Atoms("H")
atoms.calc = DiabaticCalculator.from_surface(TrappedProton(), coupling=0.001, offset=-0.1)
print(GRQTST(atoms, temperature_K=300, seed=1).run(rel_error=0.05))
