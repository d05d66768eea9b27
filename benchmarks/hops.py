"""A model solvent that moves by hops. A run must hold its exact rate within its range, or else quote none."""

import sys

import numpy as np
from ase import Atoms, units
from scipy import optimize, special

from grqtst_ase import GRQTST, DiabaticCalculator
from grqtst_ase._units import HBAR_SECONDS

KT, COUPLING, COORDINATES = 300 * units.kB, 1e-3, 24
SEEDS, BUDGET = range(1, 11), 4_000_000


class HoppingSolvent:
    """Heavy coordinates in wells 1 Å apart, under a parabola that spreads each over a few. The gap is linear."""

    def __init__(self, barrier, pull=0.02, spring=0.05, rise=0.1):
        self.barrier, self.pull, self.spring, self.rise = barrier * KT, pull, spring, rise

    def _each(self, x):
        return 0.5 * self.spring * x**2 + self.barrier * np.sin(np.pi * x) ** 2

    def evaluate(self, positions, state):
        x = positions - self._sites()
        slopes = self.spring * x + np.pi * self.barrier * np.sin(2 * np.pi * x)
        return (self._each(x) - state * self.pull * x).sum(axis=1) + state * self.rise, slopes - state * self.pull

    @staticmethod
    def _sites():
        return np.kron(np.arange(COORDINATES // 3), [10.0, 0, 0])

    def atoms(self):
        calculator = DiabaticCalculator.from_surface(self, coupling=COUPLING)
        return Atoms(f"Xe{COORDINATES // 3}", self._sites().reshape(-1, 3), calculator=calculator)

    def classical_rate(self):
        """2πΔ²/ħ times the density of the gap at zero, from its generating function through the saddle point."""
        x = np.linspace(-8, 8, 3201)
        weights = special.softmax(-self._each(x) / KT)

        def log_generator(z):
            return COORDINATES * np.log(np.exp(np.multiply.outer(z, self.pull * x)) @ weights) - z * self.rise

        saddle = optimize.minimize_scalar(log_generator).x
        times = np.linspace(0, np.pi / self.pull, 400)  # to halfway between the revivals of a lattice
        density = np.trapezoid(np.exp(log_generator(saddle + 1j * times)).real, times) / np.pi
        return 2 * np.pi * COUPLING**2 * density / HBAR_SECONDS


def main():
    wrong = 0
    for barrier in (3, 9):
        model, scores = HoppingSolvent(barrier), []
        for seed in SEEDS:
            best = GRQTST(model.atoms(), 300, beads=1, seed=seed, logfile=None).run(0.15, BUDGET).best
            scores.append(np.log(best.rate / model.classical_rate()) / best.rel_error if best else np.nan)
        print(f"barriers of {barrier} kT: misses of {np.round(scores, 1)} errors; nan means no best", flush=True)
        wrong += np.sum(np.abs(scores) > 3) + (barrier == 3) * np.isnan(scores).sum()
    sys.exit(int(wrong > 1))


if __name__ == "__main__":
    main()
