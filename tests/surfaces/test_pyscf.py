import pickle

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.calculator import SCFError
from ase.units import Hartree

from grqtst_ase import GRQTST, DiabaticCalculator
from grqtst_ase.surfaces.pyscf import PySCF
from grqtst_ase.surfaces.system import System

gto = pytest.importorskip("pyscf.gto")


def hydrogen(length=0.7408, **parameters):
    return Atoms("H2", [(0, 0, 0), (0, 0, length)], calculator=PySCF(method="HF", basis="sto-3g", **parameters))


def test_energy_and_forces_of_each_spin():
    assert hydrogen().get_potential_energy() / Hartree == pytest.approx(-1.1167, abs=1e-4)  # Szabo and Ostlund
    triplet = hydrogen(multiplicity=3)
    assert triplet.get_potential_energy() > hydrogen().get_potential_energy() + 10
    ahead, behind = (hydrogen(0.7408 + step, multiplicity=3).get_potential_energy() for step in (1e-3, -1e-3))
    assert triplet.get_forces()[1, 2] == pytest.approx((behind - ahead) / 2e-3, rel=1e-4)


def test_a_used_calculator_pickles():
    atoms = hydrogen()
    forces = atoms.get_forces()
    copy = pickle.loads(pickle.dumps(atoms.calc))
    copy.reset()
    assert np.allclose(copy.get_forces(atoms), forces, atol=1e-4)


def test_a_basis_brings_its_core_potential():
    atoms = Atoms("SiH2", [(0, 0, 0), (1.09, 1.05, 0), (-1.09, 1.05, 0)])
    geometry = list(zip(atoms.symbols, atoms.positions, strict=True))
    for spin in (0, 2):
        right = gto.M(atom=geometry, basis="LANL2DZ", ecp={"Si": "LANL2DZ"}, spin=spin, verbose=0).HF().run().e_tot
        energy = PySCF(method="HF", basis="LANL2DZ", multiplicity=spin + 1).get_potential_energy(atoms)
        assert energy == pytest.approx(right * Hartree, abs=1e-5)
    with pytest.raises(ValueError, match="core electrons of Si, so it needs a core potential"):
        PySCF(method="HF", basis="gth-dzvp").get_potential_energy(atoms)


@pytest.mark.parametrize(
    "parameters",
    [
        {"method": "M06-2X", "grid": (20, 50), "auxbasis": "weigend"},
        {"method": "HF", "excitation": 1, "response": "TDDFT"},
        {"method": "HF", "excitation": 1, "multiplicity": 3},
        {"method": "HF", "excitation": 1, "multiplicity": 2, "charge": 1},
        {"method": "HF", "excitation": 1, "solvent": "Water"},
        {"method": "B3LYP", "grid": 0, "excitation": 1, "response": "TDDFT"},
        {"method": "LDA,VWN", "grid": 0, "excitation": 1, "multiplicity": 2, "charge": 1},
        {"method": "PBE", "grid": 0, "excitation": 1, "multiplicity": 3, "solvent": "water"},
    ],
)
def test_forces_are_the_gradient_of_the_energy(parameters):
    calculator = PySCF(basis="sto-3g" if "grid" in parameters else "6-31G", **parameters)
    atoms = Atoms("HeH2", [(0, 0, -1.6), (0, 0, 0), (0, 0, 0.9)], calculator=calculator)
    force = atoms.get_forces()[2, 2]
    state, step = calculator._state, np.array([[0, 0, 0], [0, 0, 0], [0, 0, 1e-3]])
    ahead, behind = (state(Atoms("HeH2", atoms.positions + sign * step)).energy for sign in (1, -1))
    assert force == pytest.approx((behind - ahead) / 2e-3 * Hartree, abs=1e-3)


def test_roots_are_counted_at_the_start_of_a_run():
    """The lowest excited state belongs to whichever of two molecules is the more stretched."""

    def pair(second):
        return Atoms("H4", [(0, 0, 0), (0, 0, 0.8), (6, 0, -second / 2), (6, 0, second / 2)])

    first, second = (PySCF(method="HF", basis="sto-3g", excitation=1) for _ in range(2))
    first._count_roots_at(pair(0.7).positions)
    second.set(excitation=2)
    assert first.get_potential_energy(pair(0.9)) == pytest.approx(second.get_potential_energy(pair(0.9)), abs=1e-5)
    assert "passed above another state" in first._doubts(pair(0.9))["order"]
    assert not second._doubts(pair(0.9))


def test_a_computed_coupling_counts_its_roots_at_the_start_too():
    def pair(second):
        return Atoms("H4", [(0, 0, 0), (0, 0, 0.8), (6, -second / 2, 0), (6, second / 2, 0)])

    atoms, level = pair(0.7), {"method": "HF", "basis": "sto-3g"}
    atoms.calc = DiabaticCalculator(PySCF(excitation=1, **level), PySCF(**level), coupling="computed")
    System.of(atoms)
    assert np.abs(atoms.calc.coupling.dipole(pair(0.9))).argmax() == 2  # along the first molecule


def test_a_spin_orbit_coupling_without_core_electrons_is_refused_before_any_call():
    atoms = Atoms("SiH2", [(0, 0, 0), (1.09, 1.05, 0), (-1.09, 1.05, 0)])
    states = (PySCF(method="HF", basis="LANL2DZ", multiplicity=each) for each in (3, 1))
    atoms.calc = DiabaticCalculator(*states, coupling="computed")
    with pytest.raises(ValueError, match="all-electron basis"):
        GRQTST(atoms, 300, logfile=None)


def test_failures_name_their_cause():
    with pytest.raises(SCFError, match="did not converge in 1 cycles"):
        PySCF(method="HF", basis="sto-3g", max_cycle=1).get_forces(Atoms("LiH", [(0, 0, 0), (0, 0, 1.6)]))
    with pytest.raises(ValueError, match="2 electrons cannot have the multiplicity 2"):
        hydrogen(multiplicity=2).get_forces()
    with pytest.raises(ValueError, match="only 1 excited states"):
        hydrogen(excitation=2).get_forces()
    with pytest.raises(ValueError, match="lacks an element"):
        PySCF(basis="6-31G").get_forces(Atoms("Xe"))
    for parameters, cause in [
        ({"grid": (50, 100)}, "angular points"),
        ({"solvent": "soup"}, "no solvent 'soup'"),
        ({"excitation": 1, "density_fit": True}, "density fitting"),
        ({"excitation": -1}, "excitation"),
        ({"max_cycles": 5}, "no option max_cycles"),
        ({"x2c": True}, "no option x2c"),
        ({"method": "MP2"}, "a functional that PySCF has, not 'MP2'"),
        ({"method": "wB97X-D"}, "wB97X-D"),
        ({"method": "mgga_x_br89"}, "Laplacian"),
        ({"disp": "d9"}, "dispersion"),
        ({"basis": "6-31Gx"}, "no basis set '6-31Gx'"),
        ({"auxbasis": "soup"}, "no basis set 'soup'"),
        ({"excitation": 1, "method": "wB97X-V"}, "non-local correlation"),
    ]:
        with pytest.raises(ValueError, match=cause):
            PySCF(**parameters)
