"""What a periodic cell really holds: a solid, a wire, or a molecule that turns freely in a box."""

import numpy as np
from ase import Atoms
from ase.constraints import FixCom
from ase.data.vdw_alvarez import vdw_radii
from ase.neighborlist import neighbor_list
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

TOUCHING = 0.8  # Å beyond the sum of two van der Waals radii. In any crystal, some neighbours are much nearer.
DENSE = 15.0  # Å³ an atom. A cell with less has no room for a vacuum, so a large liquid need not be searched.
USUAL_RADIUS = 2.5  # Å, for an element that has none listed


def pieces(atoms: Atoms) -> list[tuple[NDArray[np.intp], Atoms]]:
    """The groups of atoms that touch, with their indices.

    Each is in one piece even if it crosses the cell's faces, and is periodic only where it touches its own images.
    """
    radii = np.nan_to_num(vdw_radii[atoms.numbers.clip(max=len(vdw_radii) - 1)], nan=USUAL_RADIUS)
    tails, heads, shifts = neighbor_list("ijS", atoms, radii + TOUCHING / 2)
    touching = csr_array((np.ones(len(tails)), (tails, heads)), (len(atoms), len(atoms)))
    steps = dict(zip(zip(tails.tolist(), heads.tolist(), strict=True), shifts, strict=True))
    count, labels = connected_components(touching)
    images, found = np.zeros((len(atoms), 3), int), []
    for label in range(count):
        members = np.flatnonzero(labels == label)
        order, parents = breadth_first_order(touching, members[0])
        for atom in order[1:]:
            images[atom] = images[parents[atom]] + steps[parents[atom], atom]
        piece = atoms[members]
        piece.positions += images[members] @ atoms.cell.array
        # A contact that this unwrapping does not bring into the cell is one with an image.
        piece.pbc = (images[tails] + shifts - images[heads])[labels[tails] == label].any(axis=0)
        found.append((members, piece))
    return found


def out_of_its_box(atoms: Atoms) -> Atoms:
    """A molecule without its cell, or a wire that is periodic only along its axis. Anything else stays as it is."""
    if not atoms.pbc.any() or (atoms.pbc.all() and atoms.cell.volume < DENSE * len(atoms)):
        return atoms
    (_, first), *others = pieces(atoms)
    if others or first.pbc.sum() > 1 or len(atoms) == 1:
        return atoms
    if not first.pbc.any():
        first.cell = None
    return first


def in_one_piece(atoms: Atoms) -> Atoms:
    """A copy, in which a free molecule is whole even if the faces of its box cut it. Only then can it be turned."""
    whole: Atoms = atoms.copy()
    if all(type(constraint) is FixCom for constraint in atoms.constraints):
        whole.positions[:] = out_of_its_box(atoms).positions
    return whole
