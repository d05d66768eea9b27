"""Drawn sets of Morse modes from 1 to 600 K, with gaps up to 3 eV, against exact rates.

Two arguments give a range of seeds. The exact rates use none of the package's code.
"""

import sys
from itertools import count, islice

import numpy as np
from ase import units
from scipy.special import softmax

from grqtst_ase import GRQTST
from grqtst_ase.models.base import as_calculator
from grqtst_ase.models.molecular import MolecularModel
from grqtst_ase.models.wells import Morse

FIRST_SEED, SYSTEMS = 80_000, 100  # no fit of the error model, test or repair has used these
COUPLING = 1e-4  # eV
BIN = 5e-4  # eV, of the spectrum
FAINTEST = 1e-20  # of the spectrum, in 1/eV, below which the grid's rounding would show
SHARP, BLURRED = 0.003, 0.04  # eV, the widths of the lines for the rate at the gap itself and for the average


class MorseModes(MolecularModel):
    """``wells`` are the reactant's and the product's, each with arrays for its parameters."""

    def __init__(self, wells, bias, spread=None):
        super().__init__(len(wells[0].frequency), bias, spread)
        self.wells = [Morse(*np.broadcast_arrays(*well)) for well in wells]

    def _potential(self, q, state):
        energies, slopes, _ = self.wells[state](q)
        return energies.sum(axis=1), slopes

    def _curvature(self, q, vectors, state):
        return self.wells[state](q)[2] * vectors

    def log_exact_rate(self, beta, coupling, solvent=0.0):
        """Where the lines stay apart, it is their average. None if the rate is too small for the grid."""
        energies, weights = self._spectrum(beta)
        mismatch = energies - self.bias

        def density(width, shift=0.0):
            return weights @ np.exp(-0.5 * ((mismatch + shift) / width) ** 2) / (np.sqrt(2 * np.pi) * width)

        if solvent:
            found = density(np.sqrt(2 * solvent / beta), solvent)
        elif (found := density(BLURRED)) > FAINTEST:
            near = np.array([density(SHARP, shift) for shift in SHARP * np.arange(-3, 4)]) + 1e-300
            if np.abs(np.diff(np.log(near), 2)).max() < 0.1:
                found = near[3]
            else:  # a width inflates a rate that falls steeply, which is taken out again
                slope = np.log(density(BLURRED, BLURRED) / density(BLURRED, -BLURRED)) / (2 * BLURRED)
                found *= np.exp(-0.5 * (slope * BLURRED) ** 2)
        return float(np.log(2 * np.pi * coupling**2 * found)) if found > FAINTEST else None

    def _spectrum(self, beta):
        highest = self.bias + 25 / beta + 0.5
        first, total = 0, np.ones(1)
        for mode in range(len(self.masses)):
            energies, weights = _lines([Morse(*np.array(well)[:, mode]) for well in self.wells], beta, highest)
            bins, share = np.divmod(energies / BIN, 1)
            index = (bins - bins.min()).astype(int)
            binned = np.bincount(np.r_[index, index + 1], np.r_[weights * (1 - share), weights * share])
            first += int(bins.min())
            total = np.convolve(total, binned)[: int(highest / BIN) - first + 2000]
        return BIN * (first + np.arange(len(total))), total


def _lines(wells, beta, highest):
    length, top = wells[0].frequency ** -0.5, 1.3 * highest + 5 * wells[0].frequency
    spacing = np.pi / (np.sqrt(2 * top) + 5 / length)
    q = np.arange(-70 * length, 70 * length, spacing)
    inside = np.flatnonzero(np.minimum(*(well(q)[0] for well in wells)) < 2 * top + 15 * wells[0].frequency)
    q = q[inside[0] : inside[-1] + 1]
    apart = np.subtract.outer(np.arange(len(q)), np.arange(len(q)))
    kinetic = np.where(apart, (-1.0) ** apart / np.maximum(apart**2, 1), np.pi**2 / 6) / spacing**2
    (initial, first), (final, second) = (
        np.linalg.eigh(kinetic + np.diag(well(q)[0].clip(0, 20 * top))) for well in wells
    )
    populations = softmax(-beta * initial)
    warm, low = populations > 1e-25, final < top
    weights = populations[warm, None] * (first[:, warm].T @ second[:, low]) ** 2
    # Beyond dissociation the levels are those of the box, and each stands for a stretch of the continuum.
    free = final[low] * 4 * wells[1].anharmonicity > wells[1].frequency
    offsets = np.linspace(-1.5, 1.5, 31)
    energies = (final[low] - initial[warm, None])[..., None] + np.outer(free * np.gradient(final)[low], offsets)
    weights = weights[..., None] * softmax(-0.5 * (offsets / 0.5) ** 2)
    return energies[weights > 1e-30], weights[weights > 1e-30]


def draw(seed):
    """The model, the temperature and the solvent's reorganization energy.

    One to eight Morse modes are displaced to either side. Half of the reactants are harmonic. There are up to three
    soft harmonic modes, and a third of the systems have a solvent.
    """
    rng = np.random.default_rng([seed, 4])
    stiff, soft = rng.integers(1, 9), rng.integers(4)
    wavenumbers = np.r_[np.exp(rng.uniform(*np.log([400, 3300]), stiff)), rng.uniform(50, 300, soft)]
    frequencies = wavenumbers * units.invcm
    factors = np.exp(rng.uniform(*np.log([0.03, 1.5]), stiff + soft)) * np.where(wavenumbers > 2000, 0.1, 1)
    chis = np.r_[rng.uniform(0.002, 0.025, stiff), np.zeros(soft)]
    changed = frequencies * rng.uniform(0.9, 1.1, stiff + soft) if rng.random() < 0.5 else frequencies
    centres = rng.choice([-1, 1], stiff + soft) * np.sqrt(2 * factors / frequencies)
    wells = Morse(frequencies, chis * rng.integers(2)), Morse(changed, chis, centres)
    model = MorseModes(wells, rng.uniform(0, 3), int(rng.integers(2**32)))
    temperature = float(np.exp(rng.uniform(0, np.log(600))))
    return model, temperature, rng.uniform(0.05, 0.5) if rng.random() < 1 / 3 else 0.0


def run(model, temperature, solvent=0.0):
    atoms = as_calculator(model, COUPLING)
    return GRQTST(atoms, temperature, sampler="stationary", solvent_reorganization=solvent, logfile=None).run()


def log_exact_rate(model, temperature, solvent=0.0):
    """ln(k / s⁻¹), or None."""
    found = model.log_exact_rate(1 / (units.kB * temperature), COUPLING, solvent)
    return None if found is None else found + np.log(units._e / units._hbar)


def with_exact_rates(first):
    for seed in count(first):
        if (exact := log_exact_rate(*draw(seed))) is not None:
            yield seed, exact


def main(first=FIRST_SEED, systems=SYSTEMS):
    rows = []
    for seed, exact in islice(with_exact_rates(first), systems):
        model, temperature, _ = system = draw(seed)
        best = run(*system).best
        rows.append(
            np.full(3, np.nan) if best is None else np.array([best.log_rate, best.log_low, best.log_high]) - exact
        )
        ratio, low, high = np.exp(rows[-1])
        print(f"{seed} {temperature:5.0f} K {model.bias:5.2f} eV {ratio:7.2f} ({low:.2f} to {high:.2f})", flush=True)
    misses, lows, highs = np.transpose(rows)
    beyond = np.maximum(lows, -highs)
    print(
        f"Above: best over exact. Of {len(rows)} systems, {np.isfinite(misses).sum()} have a best, "
        f"{(np.abs(misses) < np.log(1.2)).sum()} are within 20 %, the range holds for {(beyond <= 0).sum()}, and "
        f"{(beyond > np.log(3)).sum()} are out by a factor of three beyond it. The median high/low is "
        f"{np.exp(np.nanmedian(highs - lows)):.2f}."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
