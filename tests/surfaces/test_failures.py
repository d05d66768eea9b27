"""Calculators of every make give the same run, and their failures lose nothing."""

import re
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.calculators.calculator import BaseCalculator, CalculationFailed, FileIOCalculator
from ase.calculators.mixing import SumCalculator

from grqtst_ase import CalculatorError, load
from tests.production import Spring, run, springs, summary


@pytest.fixture(scope="module")
def plain():
    return summary(run(springs()))


def crash(spring):
    raise CalculationFailed("SCF did not converge")


def poison(spring):
    spring.results["forces"] = spring.results["forces"] * np.nan


def test_calls_are_those_that_the_calculators_saw_and_all_but_the_first_are_warm(tmp_path):
    seen = []
    result = run(springs(lambda spring: seen.append((spring, spring.changes))), tmp_path / "run.h5")
    assert result.calls == len(seen)
    assert len({id(spring) for spring, _ in seen}) == 2
    assert sum(changes != ["positions"] for _, changes in seen) == 2


@pytest.mark.parametrize("fault", [crash, poison])
def test_a_failure_is_retried_on_a_fresh_calculator(fault, plain):
    broken = []

    def wear_out(spring):
        if spring.calls >= 500:  # for good
            broken.append(spring)
            fault(spring)

    assert summary(run(springs(wear_out))) == plain
    assert len(broken) == len(set(map(id, broken))) > 2


def test_a_function_that_fails_to_rebuild_is_asked_again(plain):
    builds = []

    def make():
        builds.append(None)
        if len(builds) == 2:
            raise OSError("The licence server is busy")
        return Spring(1, lambda spring: len(builds) == 1 and spring.calls == 500 and crash(spring))

    assert summary(run(springs(product=make))) == plain and len(builds) == 3


@pytest.mark.parametrize("wrap", [lambda spring: spring, lambda spring: SumCalculator([spring])])
def test_an_object_is_reset_even_inside_a_wrapper(wrap, plain):
    cold = []

    def hook(spring):
        cold.append("numbers" in spring.changes)
        if spring.calls == 500:
            poison(spring)

    # Inside a wrapper, ASE's cache answers for a geometry that differs from the last by rounding alone.
    for name, estimate in run(springs(product=wrap(Spring(1, hook)))).estimates.items():
        assert estimate.log_rate == pytest.approx(plain[0][name].log_rate, abs=1e-9)
    assert np.flatnonzero(cold).tolist() == [0, 500]


def crash_for_good(marker):
    """From some moment on, near the product's well, in any process and however often it is rebuilt."""

    def hook(spring):
        if spring.state == 1 and spring.calls > 400:
            marker.touch()
        if spring.state == 1 and spring.atoms.positions[0, 0] > 0.4 and marker.exists():
            crash(spring)

    return hook


@pytest.mark.parametrize("workers", [None, 2])
def test_a_persistent_failure_stops_resumably(workers, tmp_path, plain):
    path = tmp_path / "run.h5"
    with pytest.raises(CalculatorError) as caught:
        run(springs(crash_for_good(tmp_path / "marker")), path, workers=workers)
    found = re.search(r"product state.*\(window (\d+), bead \d+\).*SCF did not.*is in (\S+\.xyz)", str(caught.value))
    assert found, caught.value
    assert ase.io.read(found[2]).positions == pytest.approx(caught.value.positions, abs=1e-7)
    assert caught.value.positions[0, 0] > 0.4 and int(found[1]) < len(load(path).windows)
    assert summary(run(springs(), path)) == plain


class OnlyGetters:
    """No ASE class at all."""

    def __init__(self, state):
        self.spring = Spring(state)

    def get_potential_energy(self, atoms):
        return self.spring.get_potential_energy(atoms)

    def get_forces(self, atoms):
        return self.spring.get_forces(atoms)


class Doubled(Spring):
    """Its getters change what `calculate` gives."""

    def get_potential_energy(self, atoms=None, force_consistent=False):
        return 2 * super().get_potential_energy(atoms)

    def get_forces(self, atoms=None):
        return 2 * super().get_forces(atoms)


class Smeared(Spring):
    """Its forces belong to the free energy."""

    implemented_properties = ["energy", "free_energy", "forces"]  # noqa: RUF012

    def calculate(self, *arguments):
        super().calculate(*arguments)
        self.results |= {"free_energy": self.results["energy"], "energy": 0.0}


class AsAsked(Spring):
    """Computes one property at a time."""

    def calculate(self, atoms, properties, changes):
        kept = self.results
        super().calculate(atoms, properties, changes)
        self.results = kept | {properties[0]: self.results[properties[0]]}


class Modern(BaseCalculator):
    """Counts on ASE to have set self.atoms."""

    implemented_properties = Spring.implemented_properties

    def __init__(self, state):
        super().__init__()
        self.spring = Spring(state)

    def calculate(self, atoms, properties, system_changes):
        self.spring.calculate(self.atoms)
        self.results = self.spring.results


class ThroughFiles(FileIOCalculator):
    """Finds out if another state has written in its directory."""

    implemented_properties = Spring.implemented_properties

    def __init__(self, state):
        super().__init__(command="unused")
        self.spring = Spring(state)

    def write_input(self, atoms, properties=None, system_changes=None):
        super().write_input(atoms, properties, system_changes)
        (Path(self.directory) / f"state{self.spring.state}").write_bytes(atoms.positions.tobytes())

    def execute(self):
        pass

    def read_results(self):
        (file,) = Path(self.directory).glob("state*")
        self.spring.calculate(Atoms("C", [np.frombuffer(file.read_bytes())]))
        self.results = self.spring.results


MAKES = {
    "only getters": OnlyGetters,
    "overridden getters": lambda state: Doubled(state, stiffness=1.0),
    "one property at a time": AsAsked,
    "smeared": Smeared,
    "base calculator": Modern,
    "sum": lambda state: SumCalculator([Smeared(state, stiffness=1.0), Smeared(state, stiffness=1.0)]),
    "files": ThroughFiles,
    "files in a sum": lambda state: SumCalculator([ThroughFiles(state)]),
}


@pytest.mark.parametrize("make", MAKES)
def test_every_make_of_calculator_gives_the_same_run(make, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    atoms = springs(reactant=MAKES[make](0), product=MAKES[make](1))
    assert summary(run(atoms, max_calls=400)) == summary(run(springs(), max_calls=400))
    assert sorted(map(str, Path().rglob("*"))) == ["product", "product/state1", "state0"] * ("files" in make)


def test_a_calculator_that_was_in_use_is_told_only_what_changed():
    """ASE's socket calculator refuses any other change."""
    changes = set()
    atoms = springs(reactant=(reactant := Spring(0)))
    atoms.get_forces()
    reactant.hook = lambda spring: changes.update(spring.changes)
    run(atoms, max_calls=500)
    assert changes == {"positions"}
    assert reactant.get_potential_energy(atoms) == 0
