"""Valence coordinates, and the force field that one Hessian gives in them."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from ase.data import s22
from scipy.spatial.transform import Rotation

from grqtst_ase.geometry.force_field import ForceField, ValenceSurface
from grqtst_ase.geometry.valence import Coordinates


def vacancy(element):
    atoms = bulk(element, cubic=True) * (2, 1, 1)
    del atoms[0]
    return atoms


def octahedron():
    return Atoms("SF6", np.vstack([np.zeros(3), 1.56 * np.eye(3), -1.56 * np.eye(3)]))


# Each with the number of motions that change no coordinate to first order.
STRUCTURES = {
    name: (molecule(name), 6) for name in ("H2CO", "NH3", "H2CCO", "2-butyne", "C3H4_D2d", "C6H6", "C3H6_D3h")
}
STRUCTURES |= {"N2": (molecule("N2"), 5), "HCN": (molecule("HCN"), 7), "C2H2": (molecule("C2H2"), 9)}
STRUCTURES |= {"two waters": (s22.create_s22_system("Water_dimer"), 6), "SF6": (octahedron(), 6)}
STRUCTURES |= {
    "square": (octahedron()[[0, 1, 2, 4, 5]], 6),
    "silicon": (vacancy("Si"), 3),
    "copper": (vacancy("Cu"), 3),
}


def rattled(atoms, count, size=0.1):
    return atoms.positions.ravel() + np.random.default_rng(0).normal(0, size, (count, 3 * len(atoms)))


def springs(atoms, positions):
    """Energy and gradient of springs between all atoms. They are under tension, which gives a rod its bends."""
    pairs = np.array([np.eye(len(atoms))[i] - np.eye(len(atoms))[j] for i in range(len(atoms)) for j in range(i)])
    vectors, rest = pairs @ positions.reshape(-1, 3), np.linalg.norm(pairs @ atoms.positions, axis=1)
    lengths = np.sqrt((vectors**2).sum(axis=1))
    strains = lengths - 0.9 * rest - 0.12
    return strains @ strains / 2, (pairs.T @ (vectors * (strains / lengths)[:, None])).ravel()


@pytest.mark.parametrize("name", STRUCTURES)
def test_the_coordinates_describe_every_vibration_and_no_rigid_motion(name):
    atoms, unseen = STRUCTURES[name]
    coordinates, points = Coordinates(atoms), rattled(atoms, 2)
    values, wilson = coordinates(coordinates.anchor[None])
    assert not values.any() and np.linalg.matrix_rank(wilson[0], 0.03) == 3 * len(atoms) - unseen
    turn = np.eye(3) if atoms.pbc.any() else Rotation.from_rotvec([1, 2, 3]).as_matrix()
    assert np.allclose(coordinates((points.reshape(2, -1, 3) @ turn + 5).reshape(2, -1))[0], coordinates(points)[0])


@pytest.mark.parametrize("name", STRUCTURES)
def test_the_force_field_has_the_given_hessian_and_its_derivatives_are_its_own(name):
    atoms, _ = STRUCTURES[name]
    anchor, size = atoms.positions.ravel(), 3 * len(atoms)
    hessian = np.array([springs(atoms, anchor + 1e-20j * axis)[1].imag * 1e20 for axis in np.eye(size)])
    energy, gradient = springs(atoms, anchor)
    surface = ValenceSurface(*[ForceField(Coordinates(atoms), energy, gradient, hessian)] * 2)
    energies, gradients = surface.evaluate(anchor[None], 0)
    assert energies[0] == pytest.approx(energy) and np.allclose(gradients[0], gradient, atol=1e-5)
    assert np.allclose(surface.hessian_vector(np.tile(anchor, (size, 1)), np.eye(size), 0), hessian, atol=2e-3)

    points, vectors, step = rattled(atoms, 3), np.random.default_rng(1).normal(size=(3, size)), 1e-5
    ahead, behind = (surface.evaluate(points + sign * step * vectors, 1) for sign in (1, -1))
    assert np.allclose((ahead[0] - behind[0]) / (2 * step), np.vecdot(surface.evaluate(points, 1)[1], vectors))
    assert np.allclose((ahead[1] - behind[1]) / (2 * step), surface.hessian_vector(points, vectors, 1), atol=1e-4)


def test_a_bond_follows_its_morse_curve_until_it_breaks():
    atoms, depth = Atoms("OH", [(0, 0, 0), (0, 0, 1)]), 4.5
    hessian = np.kron([[1, -1], [-1, 1]], np.diag([0, 0, 2 * depth * 2**2]))
    surface, lengths = ValenceSurface(*[ForceField(Coordinates(atoms), 0, np.zeros(6), hessian)] * 2), [0.7, 1.5, 9]
    found = surface.evaluate(np.outer(lengths, np.eye(6)[3]), 0)[0]
    assert found == pytest.approx(depth * (1 - np.exp(-2 * (np.array(lengths) - 1))) ** 2)


def test_a_bond_of_another_geometry_counts_and_fixed_atoms_need_no_coordinates():
    atoms = molecule("HCN")
    atoms.positions[2, 0] += 0.3
    moved = atoms.positions.copy()
    moved[2] = moved[1] + [1, 0, 0]
    assert len(Coordinates(atoms).reach) == 3 < len(Coordinates(atoms, [moved]).reach)
    assert len(Coordinates(atoms, free=np.arange(6, 9)).reach) == 2


def test_a_new_bond_is_not_described_unless_the_product_shows_it():
    atoms = molecule("H2CO")
    moved = atoms.positions.copy()
    moved[2] = moved[0] + (0, 0.95, 0)  # a hydrogen goes to the oxygen
    geometries = np.array([atoms.positions, 0.9 * atoms.positions, moved]).reshape(3, -1)
    assert Coordinates(atoms).describes(geometries).tolist() == [True, True, False]
    assert Coordinates(atoms, [moved]).describes(geometries).all()


def test_the_diagonal_of_a_small_ring_is_no_new_bond():
    atoms = molecule("cyclobutene")
    assert Coordinates(atoms).describes(0.9 * atoms.positions.reshape(1, -1)).all()
