"""A large gap, and X–H bonds that hardly differ between the states, as in an aromatic molecule's triplet."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule

from grqtst_ase import GRQTST, DiabaticCalculator
from grqtst_ase.stationary import channel, scans


class MorseNet:
    """A Morse curve between all pairs of atoms. The product's first bond is shorter, and X–H bonds by a trifle."""

    def __init__(self, name):
        self.start = molecule(name)
        first, second = np.triu_indices(len(self.start), 1)
        self.incidence = np.eye(len(self.start))[first] - np.eye(len(self.start))[second]
        lengths = np.linalg.norm(self.incidence @ self.start.positions, axis=1)
        to_hydrogen, between_heavy = lengths < 1.2, (self.start.numbers[[first, second]] > 1).all(axis=0)
        self.depths = np.where(to_hydrogen | between_heavy, 4.5, 2.0)
        self.decays = np.where(to_hydrogen | between_heavy, 1.9, 1.0)
        self.lengths = lengths, lengths - 0.08 * between_heavy - 0.001 * to_hydrogen

    def evaluate(self, positions, state):
        bonds = self.incidence @ positions.reshape(len(positions), -1, 3)
        lengths = np.linalg.norm(bonds, axis=-1)
        fall = np.exp(-self.decays * (lengths - self.lengths[state]))
        pulls = (2 * self.depths * self.decays * (1 - fall) * fall / lengths)[..., None] * bonds
        return (1 - fall) ** 2 @ self.depths, (self.incidence.T @ pulls).reshape(positions.shape)

    def atoms(self):
        return Atoms(self.start, calculator=DiabaticCalculator.from_surface(self, 0.001, offset=-2.0))


@pytest.mark.parametrize("name", ["H3CNH2", "CH3OH"])
def test_each_scan_is_of_one_bond(name, monkeypatch):
    found, localized = [], scans._localized
    monkeypatch.setattr(scans, "_localized", lambda *given: found.append(localized(*given)) or found[-1])
    atoms = MorseNet(name).atoms()
    GRQTST(atoms, 300, sampler="stationary", logfile=None).run()
    directions, cubics = found[0]
    shares = (directions.reshape(len(directions), -1, 3) ** 2).sum(axis=-1)
    assert sorted(shares.argmax(axis=1)) == list(np.flatnonzero(atoms.numbers == 1))
    assert shares.max(axis=1).min() > 0.9  # the heavy atom recoils with the rest
    assert cubics == pytest.approx(cubics.mean(), rel=0.1)  # the bonds have one Morse curve


def test_overtones_that_raise_the_rate_by_powers_of_ten_are_not_dropped_for_their_wide_range(monkeypatch):
    atoms, separated = MorseNet("H3CNH2").atoms(), channel.Channels._separated
    plain = GRQTST(atoms, 300, sampler="stationary", logfile=None).run().estimates["instanton"]

    def boosted(*given):
        return [f._replace(log_rate=f.log_rate + 5, doubts=f.doubts | {"overtones": 2.0}) for f in separated(*given)]

    monkeypatch.setattr(channel.Channels, "_separated", boosted)
    result = GRQTST(atoms, 300, sampler="stationary", logfile=None).run()
    assert result.estimates["instanton"].log_rate == pytest.approx(plain.log_rate + 5, abs=0.01)
