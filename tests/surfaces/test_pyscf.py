import pickle

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.calculator import SCFError
from ase.units import Hartree

from grqtst_ase.surfaces.pyscf import PySCF

pytest.importorskip("pyscf")


def hydrogen(length=0.7408, **parameters):
    return Atoms("H2", [(0, 0, 0), (0, 0, length)], calculator=PySCF(method="HF", basis="sto-3g", **parameters))


def test_energy_and_forces_of_each_spin():
    assert hydrogen().get_potential_energy() / Hartree == pytest.approx(-1.1167, abs=1e-4)  # Szabo and Ostlund
    triplet = hydrogen(multiplicity=3)
    assert triplet.get_potential_energy() > hydrogen().get_potential_energy() + 10
    ahead, behind = (hydrogen(0.7408 + step, multiplicity=3).get_potential_energy() for step in (1e-3, -1e-3))
    assert triplet.get_forces()[1, 2] == pytest.approx((behind - ahead) / 2e-3, rel=1e-4)


def test_the_density_is_reused_and_a_used_calculator_pickles():
    atoms = Atoms("LiH", [(0, 0, 0), (0, 0, 1.6)], calculator=PySCF(method="HF", basis="sto-3g"))
    cycles = []
    for _ in range(2):
        atoms.positions[1, 2] += 1e-4
        forces = atoms.get_forces()
        cycles.append(atoms.calc._inner.method_scan.cycles)
    assert cycles[1] < cycles[0]
    copy = pickle.loads(pickle.dumps(atoms.calc))
    copy.reset()
    assert np.allclose(copy.get_forces(atoms), forces, atol=1e-4)


def test_failures_name_their_cause():
    with pytest.raises(SCFError, match="did not converge in 1 cycles"):
        PySCF(method="HF", basis="sto-3g", max_cycle=1).get_forces(Atoms("LiH", [(0, 0, 0), (0, 0, 1.6)]))
    with pytest.raises(ValueError, match="2 electrons cannot have the multiplicity 2"):
        hydrogen(multiplicity=2).get_forces()
    with pytest.raises(ValueError, match="no option max_cycles"):
        hydrogen(max_cycles=5).get_forces()
