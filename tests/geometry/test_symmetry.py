"""Point groups, and the rearrangements between equivalent wells."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule

from grqtst_ase.geometry.symmetry import operations, rearrangements


@pytest.mark.parametrize(("name", "order"), [("H2O", 4), ("NH3", 6), ("C6H6", 24), ("CH4", 24), ("C60", 120)])
def test_the_order_of_a_point_group(name, order):
    atoms = molecule(name)
    found = {(tuple(exchange), np.linalg.det(turn) > 0) for exchange, turn in operations(atoms)}
    assert len(found) == order


def test_a_long_chain_has_only_its_reversal():
    chain = Atoms(numbers=[6] * 1200, positions=np.outer(range(1200), [0, 0, 1.3]))
    assert {exchange[0] for exchange, _ in operations(chain)} == {0, 1199}


@pytest.mark.parametrize(("name", "order"), [("NH3", 12), ("CH3CHO", 6), ("CH3OH", 6), ("C2H6", 36), ("CH4", 24)])
def test_rearrangements_are_the_molecular_symmetry_group(name, order):
    """Rotors turn and umbrellas invert, but no atom with four bonds does."""
    found = rearrangements(molecule(name))
    assert len(found) == order and found[0][0].tolist() == list(range(len(molecule(name))))


def test_a_chiral_molecule_does_not_become_its_mirror_image():
    atoms = molecule("CH3Cl")
    atoms.set_masses([None, None, 1.008, 2.014, 3.016])
    assert len(rearrangements(atoms)) == 1
