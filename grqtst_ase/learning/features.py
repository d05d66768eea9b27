"""The numbers that describe a geometry to the fit."""

from abc import ABC, abstractmethod
from itertools import product
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from ase.geometry import find_mic
from numpy.typing import NDArray

from .._units import Array

CUTOFF = 5.0  # Å; a fixed atom or a periodic image further away adds nothing that nearer ones do not say
FIELD = 0.05  # a net force or torque above this share of the forces is an outside field, and no grid's error


class Described(NamedTuple):
    """Each feature is a function of one vector, ``incidence @ positions`` plus a constant.

    Its gradient in that vector is ``slopes``, and its Hessian is ``along · slopes slopesᵀ + across · 1``.
    """

    values: Array  # [batch, feature]
    slopes: Array  # [batch, feature, 3]
    along: Array
    across: Array


class Features(ABC):
    incidence: Array  # [feature, atom]

    @abstractmethod
    def __call__(self, positions: Array) -> Described: ...

    def room_below(self, values: Array) -> Array:
        """How far each feature may fall."""
        return np.full(values.shape, np.inf)

    def to_atoms(self, vectors: Array) -> Array:
        """Gradients ``[..., 3 × atoms]``, from those in each feature's vector."""
        return np.reshape(self.incidence.T @ vectors, (*vectors.shape[:-2], -1))

    def to_features(self, moves: Array) -> Array:
        """How each feature's vector changes, ``[..., feature, 3]``."""
        return self.incidence @ moves.reshape(*moves.shape[:-1], -1, 3)

    def jacobian(self, described: Described) -> Array:
        """``[batch, feature, 3 × atoms]``."""
        return np.reshape(self.incidence[:, :, None] * described.slopes[:, :, None], (*described.values.shape, -1))


class Distances(Features):
    """A bond's length over each pair's distance. Shifts and turns of the whole leave these alone.

    In a cell, each pair keeps the periodic images that it has at the start: atoms may vibrate, but not diffuse.
    """

    def __init__(self, atoms: Atoms, moving: NDArray[np.bool_]) -> None:
        first, second = np.triu_indices(len(atoms), 1)
        first, second = (index[moving[first] | moving[second]] for index in (first, second))
        direct = atoms.positions[first] - atoms.positions[second]
        nearest = find_mic(direct, atoms.cell, atoms.pbc)[0]
        cell = atoms.cell.minkowski_reduce()[0].array if atoms.pbc.all() else atoms.cell.array
        images = np.array(list(product(*((0, -1, 1) if periodic else (0,) for periodic in atoms.pbc)))) @ cell
        kept = np.linalg.norm(nearest[:, None] + images, axis=-1) < CUTOFF
        kept[:, 0] |= moving[first] & moving[second]
        pair, image = np.nonzero(kept)
        self.shifts: Array = (nearest - direct)[pair] + images[image]
        self.first, self.second = first[pair], second[pair]
        self.incidence = np.eye(len(atoms))[self.first] - np.eye(len(atoms))[self.second]
        self.bonds: Array = np.abs(self.incidence) @ covalent_radii[atoms.numbers]

    def __call__(self, positions: Array) -> Described:
        vectors = self.to_features(positions) + self.shifts
        inverse_squares = 1 / np.einsum("bfk,bfk->bf", vectors, vectors)
        values = self.bonds * np.sqrt(inverse_squares)
        across = -values * inverse_squares
        return Described(values, across[..., None] * vectors, 3 / values, across)

    def room_below(self, values: Array) -> Array:
        return values / 4  # zero is a broken bond


class Displacements(Features):
    """The free coordinates themselves, in Å, for a potential that does not depend on distances alone."""

    def __init__(self, atoms: Atoms, free: NDArray[np.intp]) -> None:
        self.incidence, self._axes, self._free = np.eye(len(atoms))[free // 3], np.eye(3)[free % 3], free

    def __call__(self, positions: Array) -> Described:
        values = positions[:, self._free]
        return Described(values, np.broadcast_to(self._axes, (*values.shape, 3)), 0 * values, 0 * values)


def choose_features(atoms: Atoms, free: NDArray[np.intp], positions: Array, gradients: Array) -> Features:
    """Distances, unless these ``gradients`` at these ``positions`` push or turn the system as a whole."""
    arms, forces = (array.reshape(len(positions), -1, 3) for array in (positions, gradients))
    arms = arms - arms.mean(axis=1, keepdims=True)
    pushed = np.linalg.norm(forces.sum(axis=1)) > FIELD * np.linalg.norm(forces)
    lever = np.linalg.norm(np.linalg.norm(arms, axis=-1) * np.linalg.norm(forces, axis=-1))
    turned = not atoms.pbc.any() and np.linalg.norm(np.cross(arms, forces).sum(axis=1)) > FIELD * lever
    if pushed or turned or len(atoms) == 1:
        return Displacements(atoms, free)
    return Distances(atoms, np.isin(np.arange(len(atoms)), free // 3))
