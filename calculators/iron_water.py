"""Electron exchange between Fe²⁺ and Fe³⁺, held 5.5 Å apart in flexible q-TIP4P/F water, on OpenMM.

The atoms are Fe, Fe, then O, H, H for each molecule. The first ion is Fe²⁺ in the reactant and Fe³⁺ in the
product. Only the charges move: both ions keep one set of Lennard-Jones parameters. A uniform background
neutralises the box. The exchange is symmetric, so there is no offset.

``python iron_water.py water.xyz [molecules]`` builds and equilibrates a box.
"""

import sys
from itertools import combinations

import numpy as np
import openmm
from ase import Atoms, units
from ase.constraints import FixAtoms
from scipy.fft import next_fast_len
from scipy.spatial.transform import Rotation

from grqtst_ase import DiabaticCalculator, openmm_calculator

KJ_PER_MOL = units.kJ / units.mol
SEPARATION = 5.5  # Å
VOLUME = 30.0  # Å³ a molecule, 0.997 g/cm³; the ions are given none
# With 128 molecules the grid is 16³, and the gap is within about 1 meV of the converged Ewald sum.
CUTOFF, EWALD_TOLERANCE, GRID_DENSITY = 6.0, 5e-4, 2.3  # Å; relative; points in one screening length
TIMESTEP = 0.00075  # ps
ION_CHARGES = ((2, 3), (3, 2))
ION_SIGMA, ION_EPSILON = 2.449971, 0.05043699 * KJ_PER_MOL  # Fe³⁺ in OpenMM's amber14/tip4pew.xml

# q-TIP4P/F, in eV and Å.
HYDROGEN_CHARGE, SITE_WEIGHTS = 0.5564, (0.73612, 0.13194, 0.13194)
OXYGEN_SIGMA, OXYGEN_EPSILON = 5.96946 * units.Bohr, 2.95147e-4 * units.Hartree
DEPTH, STEEPNESS, BOND = 0.185 * units.Hartree, 1.21 / units.Bohr, 1.78 * units.Bohr
BEND, ANGLE = 0.07 * units.Hartree, np.radians(107.4)


def make_calculator(atoms, coupling=None, cutoff=CUTOFF, platform="CPU"):
    """Both states for a box of any size. ``coupling`` is in eV; ``cutoff``, in Å, shrinks to fit a small box."""
    systems = [make_system(atoms, state, cutoff) for state in (0, 1)]
    return openmm_calculator(*systems, coupling=coupling, platform=platform)


def make_cheap_calculator(atoms):
    """Water's stretches and bends alone, the same on both states, for ring-polymer contraction."""
    count_molecules(atoms)
    return DiabaticCalculator.from_surface(Intramolecular())


def count_molecules(atoms):
    molecules = (len(atoms) - 2) // 3
    if atoms.get_chemical_symbols() != ["Fe", "Fe"] + ["O", "H", "H"] * molecules:
        raise ValueError("The atoms must be Fe, Fe, then O, H, H for each water molecule.")
    water = atoms.positions[2:].reshape(-1, 3, 3)
    if (np.linalg.norm(water[:, 1:] - water[:, :1], axis=-1) > 2 * BOND).any():
        raise ValueError("A water molecule is split. Keep molecules whole: do not wrap atoms into the cell.")
    return molecules


def make_system(atoms, state, cutoff=CUTOFF):
    """One state in OpenMM's units (nm, kJ/mol). The charged M sites follow all the real atoms."""
    molecules = count_molecules(atoms)
    if not (atoms.pbc.all() and atoms.cell.volume):
        raise ValueError("The atoms need a periodic cell.")
    system = openmm.System()
    system.setDefaultPeriodicBoxVectors(*(atoms.cell.array / units.nm))
    for index, mass in enumerate(atoms.get_masses()):
        system.addParticle(mass if index >= 2 else 0)  # OpenMM's own dynamics leaves massless ions in place

    cutoff = min(cutoff, 0.499 * atoms.cell.array.diagonal().min())
    pairs = openmm.NonbondedForce()
    pairs.setNonbondedMethod(pairs.PME)
    pairs.setCutoffDistance(cutoff / units.nm)
    splitting = np.sqrt(-np.log(2 * EWALD_TOLERANCE)) / cutoff  # OpenMM's own rule, but its grid is finer
    grid = [next_fast_len(int(np.ceil(side * splitting * GRID_DENSITY))) for side in atoms.cell.lengths()]
    pairs.setPMEParameters(splitting * units.nm, *grid)
    pairs.setUseSwitchingFunction(True)  # or the energy jumps at the cutoff
    pairs.setSwitchingDistance((cutoff - 1) / units.nm)
    pairs.setUseDispersionCorrection(False)  # a constant at fixed volume
    for charge in ION_CHARGES[state]:
        pairs.addParticle(charge, ION_SIGMA / units.nm, ION_EPSILON / KJ_PER_MOL)
    for _ in range(molecules):
        pairs.addParticle(0, OXYGEN_SIGMA / units.nm, OXYGEN_EPSILON / KJ_PER_MOL)
        pairs.addParticle(HYDROGEN_CHARGE, 1, 0)
        pairs.addParticle(HYDROGEN_CHARGE, 1, 0)

    stretches = openmm.CustomBondForce(
        f"{DEPTH / KJ_PER_MOL} * y^2 * (1 - y + 7 / 12 * y^2); y = {STEEPNESS * units.nm} * (r - {BOND / units.nm})"
    )
    bends = openmm.HarmonicAngleForce()
    for oxygen in range(2, len(atoms), 3):
        first, second, site = oxygen + 1, oxygen + 2, system.addParticle(0)
        system.setVirtualSite(site, openmm.ThreeParticleAverageSite(oxygen, first, second, *SITE_WEIGHTS))
        pairs.addParticle(-2 * HYDROGEN_CHARGE, 1, 0)
        for pair in combinations((oxygen, first, second, site), 2):
            pairs.addException(*pair, 0, 1, 0)
        stretches.addBond(oxygen, first)
        stretches.addBond(oxygen, second)
        bends.addAngle(first, oxygen, second, ANGLE, 2 * BEND / KJ_PER_MOL)
    for force in (pairs, stretches, bends):
        system.addForce(force)
    return system


class Intramolecular:
    """The stretches and bends of `make_system`, on a batch of geometries."""

    def evaluate(self, positions, state):
        # [atom of the molecule, axis, batch, molecule] keeps numpy's inner loops long.
        water = np.ascontiguousarray(positions[:, 6:].reshape(len(positions), -1, 3, 3).transpose(2, 3, 0, 1))
        bonds = water[1:] - water[0]
        lengths = np.sqrt((bonds * bonds).sum(axis=1, keepdims=True))
        directions = bonds / lengths
        y = STEEPNESS * (lengths - BOND)
        cosine = (directions[0] * directions[1]).sum(axis=0)
        bend = np.arccos(cosine) - ANGLE
        energies = (DEPTH * y * y * (1 - y + 7 / 12 * y * y)).sum(axis=(0, 1)) + BEND * bend * bend

        tension = DEPTH * STEEPNESS * y * (2 - 3 * y + 7 / 3 * y * y)
        torque = 2 * BEND * bend / (np.sqrt(1 - cosine * cosine) * lengths)
        water[1:] = (tension + torque * cosine) * directions - torque * directions[::-1]
        water[0] = -water[1] - water[2]
        gradients = np.zeros(positions.shape)
        gradients[:, 6:] = water.transpose(2, 3, 0, 1).reshape(len(positions), -1)
        return energies.sum(axis=-1), gradients


def make_atoms(molecules=128, picoseconds=30.0, temperature_K=300.0, seed=1):
    """A cubic box, equilibrated on the reactant by classical dynamics."""
    atoms = lattice(molecules, np.random.default_rng(seed))
    return next(trajectory(atoms, picoseconds, temperature_K, seed))


def trajectory(atoms, picoseconds, temperature_K=300.0, seed=1):
    """Moves the atoms by OpenMM's classical dynamics on the reactant, and yields them every so many picoseconds."""
    dynamics = openmm.LangevinMiddleIntegrator(temperature_K, 2.0, TIMESTEP)  # the friction is in 1/ps
    dynamics.setRandomNumberSeed(seed)
    cpu = openmm.Platform.getPlatformByName("CPU")
    repeatable = {"Threads": "1", "DeterministicForces": "true"}  # or PME rounds differently from run to run
    context = openmm.Context(make_system(atoms, 0), dynamics, cpu, repeatable)
    context.setPositions(np.vstack([atoms.positions / units.nm, np.zeros((count_molecules(atoms), 3))]))
    context.computeVirtualSites()
    openmm.LocalEnergyMinimizer.minimize(context, maxIterations=100)
    context.setVelocitiesToTemperature(temperature_K, seed)
    side = atoms.cell[0, 0]
    while True:
        dynamics.step(round(picoseconds / TIMESTEP))
        positions = context.getState(positions=True).getPositions(asNumpy=True).value_in_unit(openmm.unit.angstrom)
        water = positions[2 : len(atoms)].reshape(-1, 3, 3)
        atoms.positions[2:] = (water - side * np.floor(water[:, :1] / side)).reshape(-1, 3)  # wraps whole molecules
        yield atoms


def lattice(molecules, rng):
    """Randomly turned molecules on the points of a grid that leave the ions room."""
    side = (molecules * VOLUME) ** (1 / 3)
    if side < SEPARATION + 3:
        raise ValueError(f"{molecules} molecules make too small a box for ions {SEPARATION} Å apart.")
    ions = side / 2 + np.outer([-0.5, 0.5], np.full(3, SEPARATION / np.sqrt(3)))  # the diagonal keeps images far
    across = int(np.ceil((molecules + 16) ** (1 / 3)))
    points = (np.indices([across] * 3).reshape(3, -1).T + 0.5) * side / across
    room = np.linalg.norm(points[:, None] - ions, axis=-1).min(axis=1)
    oxygens = rng.choice(points[room > 1.8], molecules, replace=False)
    shape = BOND * np.array([[0, 0, 0], [1, 0, 0], [np.cos(ANGLE), np.sin(ANGLE), 0]])
    water = oxygens[:, None] + shape @ Rotation.random(molecules, rng).as_matrix()
    positions = np.vstack([ions, water.reshape(-1, 3)])
    return Atoms("Fe2" + "OH2" * molecules, positions, cell=[side] * 3, pbc=True, constraint=FixAtoms([0, 1]))


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    make_atoms(*map(int, sys.argv[2:])).write(sys.argv[1])
