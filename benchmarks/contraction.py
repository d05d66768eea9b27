"""Ring-polymer contraction against the full ring, on a chloromethane whose C–H bonds are stiff."""

import numpy as np
from ase.build import molecule

from grqtst_ase import GRQTST, DiabaticCalculator
from grqtst_ase.models import MorsePair

START = molecule("CH3Cl")  # C, Cl, H, H, H


class Springs:
    """Harmonic C–H bonds, and weaker H–H and H–Cl springs for the angles."""

    pairs = np.array([(0, 2), (0, 3), (0, 4), (2, 3), (3, 4), (2, 4), (1, 2), (1, 3), (1, 4)])

    def __init__(self, bond, angle):
        self.constants = np.repeat([bond, angle, angle], 3)
        self.incidence = np.eye(5)[self.pairs[:, 1]] - np.eye(5)[self.pairs[:, 0]]
        self.lengths = np.linalg.norm(self.incidence @ START.positions, axis=-1)

    def evaluate(self, positions, state):
        vectors = self.incidence @ positions.reshape(-1, 5, 3)
        lengths = np.sqrt(np.vecdot(vectors, vectors))
        stretch = lengths - self.lengths
        gradients = self.incidence.T @ ((self.constants * stretch / lengths)[..., None] * vectors)
        return 0.5 * stretch**2 @ self.constants, gradients.reshape(-1, 15)


class Chloromethane:
    """The C–Cl Morse pair with its hydrogens."""

    springs, bond = Springs(30.0, 2.0), MorsePair()

    def evaluate(self, positions, state):
        energies, gradients = self.springs.evaluate(positions, state)
        bond_energies, bond_gradients = self.bond.evaluate(positions[:, :6], state)
        gradients[:, :6] += bond_gradients
        return energies + bond_energies, gradients


def run(rel_error, beads=64, contracted_beads=None):
    atoms = START.copy()
    atoms.calc = DiabaticCalculator.from_surface(Chloromethane(), coupling=1e-3)
    cheap = contracted_beads and DiabaticCalculator.from_surface(Springs(28.0, 1.8))  # only roughly right
    settings = {"beads": beads, "cheap_calculator": cheap, "contracted_beads": contracted_beads, "walkers": 16}
    return GRQTST(atoms, 300, seed=contracted_beads or 1, logfile=None, **settings).run(rel_error)


def main():
    full = run(0.025)
    print(f"64 beads: {full.calls:,} calls")
    for beads in (12, 8):
        result = run(0.025, contracted_beads=beads)
        print(f"contracted to {beads}: {result.calls:,} calls, {full.calls / result.calls:.1f} times fewer")
        for name in ("gr-qtst", "matched"):
            ours, theirs = result.estimates[name], full.estimates[name]
            error = np.hypot(ours.rel_error, theirs.rel_error)
            print(f"  {name} is {ours.rate / theirs.rate:.3f} ± {error:.3f} of the full ring's")


if __name__ == "__main__":
    main()
