"""Exchanges of equivalent atoms, which make one call stand for several."""

from collections.abc import Callable, Iterator
from itertools import islice, product

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from ase.geometry import find_mic
from numpy.typing import NDArray

from .._units import Array
from .features import Features

Orders = NDArray[np.intp]  # [exchange, feature]: a group of reorderings of the features, the identity first
LARGEST_GROUP = 16  # the time for a fit, and for each use of it, grows in proportion
MOST_CANDIDATES = 200  # of a molecule with many methyl groups
MOST_REFUSALS = 12  # each costs a call
BONDED = 1.25  # times the sum of two covalent radii
SAME_SITE = 0.1  # Å
SAME_ENERGY = 1e-3  # eV; what is less would not show in a rate
SAME_FEATURE = 1e-7


def equivalent_orders(
    atoms: Atoms, moving: NDArray[np.bool_], features: Features, probe: Array, energy: Callable[[Array], float]
) -> Orders:
    """The exchanges that the structure suggests and that leave ``energy`` alone at ``probe``, a rattled geometry.

    The calculator is asked, for a force field or a constraint on the charge may tell like atoms apart.
    """
    values = features(probe[None]).values[0]
    group, refusals = {tuple(range(len(values)))}, 0
    points = probe.reshape(-1, 3)
    images = [points[order] for order in islice(_relabellings(atoms, moving), MOST_CANDIDATES)]
    for image in [*images, *_crystal_images(atoms, moving, points)]:
        moved = features(image.reshape(1, -1)).values[0]
        order = np.argsort(values)[np.argsort(np.argsort(moved))]
        if tuple(order) in group or np.abs(values[order] - moved).max() > SAME_FEATURE or refusals == MOST_REFUSALS:
            continue
        if len(larger := _closure(group | {tuple(order)})) <= LARGEST_GROUP:
            if abs(energy(image.ravel()) - energy(probe)) < SAME_ENERGY:
                group = larger
            else:
                refusals += 1
    return np.array(sorted(group))


def _closure(members: set[tuple[int, ...]]) -> set[tuple[int, ...]]:
    """The group that these make, or enough of it to show that it is too large."""
    while len(members) <= LARGEST_GROUP:
        products = {tuple(a[i] for i in b) for a in members for b in members}
        if products <= members:
            break
        members = members | products
    return members


def _relabellings(atoms: Atoms, moving: NDArray[np.bool_]) -> Iterator[list[int]]:
    """Permutations of the moving atoms that keep every element and every bond."""
    radii = covalent_radii[atoms.numbers]
    bonded = atoms.get_all_distances(mic=True) < BONDED * (radii[:, None] + radii)
    kinds = [(number, row.sum()) for number, row in zip(atoms.numbers, bonded, strict=True)]
    places, fixed = np.flatnonzero(moving), np.flatnonzero(~moving)

    def extended(chosen: list[int]) -> Iterator[list[int]]:
        if len(chosen) == len(places):
            order = np.arange(len(atoms))
            order[places] = chosen
            yield list(order)
            return
        atom = places[len(chosen)]
        links = bonded[atom, [*fixed, *places[: len(chosen)]]]
        for other in places:
            if (
                other not in chosen
                and kinds[other] == kinds[atom]
                and (bonded[other, [*fixed, *chosen]] == links).all()
            ):
                yield from extended([*chosen, int(other)])

    return extended([])


def _crystal_images(atoms: Atoms, moving: NDArray[np.bool_], points: Array) -> Iterator[Array]:
    """``points`` under each turn and reflection of a fully periodic cell that maps the structure on itself."""
    if not atoms.pbc.all():
        return
    cell = atoms.cell.minkowski_reduce()[0].array
    turns = np.linalg.inv(cell) @ np.reshape(list(product((-1, 0, 1), repeat=9)), (-1, 3, 3)) @ cell
    turns = turns[np.abs(turns @ turns.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2)) < SAME_FEATURE]
    kinds = 2 * atoms.numbers + moving
    anchor = int(np.argmin(moving * len(atoms) + np.bincount(kinds)[kinds]))  # fixed atoms must land exactly
    for turn, target in product(turns, atoms.positions[kinds == kinds[anchor]]):
        sites, image = ((x - atoms.positions[anchor]) @ turn + target for x in (atoms.positions, points))
        offsets = (sites[None] - atoms.positions[:, None]) @ np.linalg.inv(cell)
        distances = np.linalg.norm((offsets - offsets.round()) @ cell, axis=-1) + (kinds[:, None] != kinds)
        if distances.min(axis=1).max() < SAME_SITE:
            moves = find_mic(image[distances.argmin(axis=1)] - atoms.positions, atoms.cell)[0]
            yield atoms.positions + moves * moving[:, None]
