import math
from dataclasses import replace

import numpy as np
import pytest
from ase import units
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from grqtst_ase import Estimate, Study, StudyResult, load_study
from grqtst_ase.models import DisplacedOscillators, marcus_rate, sampling_free_grqtst
from grqtst_ase.results.study import fit_line

MODEL = DisplacedOscillators(0.1, 1.0)


def study(kind, values=None, **settings):
    return Study(MODEL.atoms(), kind, values, **({"seed": 1, "logfile": None} | settings))


def reference(model=MODEL, temperature_K=300, beads=32):
    return sampling_free_grqtst(model, temperature_K, beads=beads).rate


def agrees(finding, expected):
    return abs(finding.value - expected) < 3 * finding.error < 0.5 * expected


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies") / "scan"
    return folder, study("temperature", [400, 300], beads=32, folder=folder).run(0.1)


def test_activation_energy(scan):
    expected = units.kB * math.log(reference(temperature_K=400) / reference()) / (1 / 300 - 1 / 400)
    assert agrees(scan[1].findings["activation energy / eV"], expected)
    fitted, points = scan[1].plot(Figure().add_subplot()).lines[:2]
    assert np.allclose(fitted.get_xydata(), points.get_xydata())


def test_isotope_effect():
    result = study("isotope", [{0: 2}], temperature_K=300, beads=32).run(0.08)
    heavy = DisplacedOscillators(0.1 / math.sqrt(2), 1.0)
    assert agrees(result.findings["k(unsubstituted) / k(0=2)"], reference() / reference(heavy))


def test_quantum_factor_and_the_warnings_of_its_runs():
    result = study("quantum", temperature_K=300, beads=32, reactant_beads=16).run(0.08)
    assert agrees(result.findings["k(quantum) / k(classical)"], reference() / marcus_rate(MODEL, 300))
    assert [w.code for w in result.warnings if w.message.startswith("classical: ")] == ["beads"]


def test_offsets_follow_marcus_and_leave_the_calculator_alone():
    atoms = MODEL.atoms()
    result = Study(atoms, "offset", [0.0, -0.1], temperature_K=300, beads=1, seed=1, logfile=None).run(0.08)
    expected = marcus_rate(DisplacedOscillators(0.1, 1.0, 0.1), 300) / marcus_rate(MODEL, 300)
    assert agrees(result.findings["k(-0.1 eV) / k(0 eV)"], expected)
    assert atoms.calc.offset == 0


def test_studies_with_an_instanton():
    """Beads mean nothing to it, and its ratios must not claim to be exact."""
    beads = study("beads", [16, 32], temperature_K=300).run(0.2)
    assert all(run.best.name in ("harmonic", "instanton") for run in beads.results.values())
    ratio = beads.findings["k(16 beads) / k(32 beads)"]
    assert ratio.value != 1 and abs(ratio.value - reference(beads=16) / reference()) < 3 * ratio.error
    scan = study("temperature", [300, 350, 400], sampler="stationary").run()
    assert scan.findings["activation energy / eV"].error > 1e-3


def test_too_few_beads_are_noticed():
    result = study("beads", [16, 1], temperature_K=300).run(0.1)
    assert agrees(result.findings["k(1 bead) / k(16 beads)"], marcus_rate(MODEL, 300) / reference(beads=16))
    assert "still changes from 1 bead to 16 beads" in result.warnings[-1].message


def test_it_continues_with_its_seed_and_takes_more_values(tmp_path):
    first = study("temperature", [300, 400], beads=1, folder=tmp_path, seed=None).run(0.3)
    (tmp_path / "400_K.h5").unlink()
    assert load_study(tmp_path).pending == ("400 K",) and not load_study(tmp_path).findings
    kept = (tmp_path / "300_K.h5").stat().st_ino
    second = study("temperature", [250, 300, 400], beads=1, folder=tmp_path, seed=None).run(0.3)
    assert (tmp_path / "300_K.h5").stat().st_ino == kept
    assert all(second.results[label].estimates == run.estimates for label, run in first.results.items())
    assert len({run.details["seed"] for run in second.results.values()}) == 3
    assert load_study(tmp_path).findings == second.findings


def test_another_study_is_refused_and_nothing_changes(scan):
    folder, _ = scan
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(ValueError, match="holds another study"):
        study("temperature", [300, 400], beads=32, folder=folder, seed=2)
    with pytest.raises(ValueError, match="beads is 32 in the file and 16 here"):
        study("temperature", [200, 400], beads=16, folder=folder).run()
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_doubtful_comparisons_are_flagged(scan):
    def notes(*estimates):
        run = scan[1].results["300 K"]
        runs = {f"{t} K": replace(run, best=best, details=run.details | {"temperature_K": t}) for t, best in estimates}
        return " ".join(warning.message for warning in StudyResult("temperature", 1, runs).warnings)

    ends = [(t, Estimate("gr-qtst", -1000 / t, 0.01)) for t in (200, 400)]
    assert notes(*ends, (250, Estimate("gr-qtst", -4, 0.01))) == ""
    assert "is curved" in notes(*ends, (250, Estimate("gr-qtst", -4.1, 0.01)))
    assert "different estimates" in notes(*ends, (250, Estimate("matched", -4, 0.01)))
    assert "250 K is left out" in notes(*ends, (250, None))


@pytest.mark.parametrize(
    ("kind", "values", "message"),
    [
        ("pressure", [1, 2], "kind must be"),
        ("temperature", [300, 400], "Leave temperature_K out"),
        ("beads", [8], "two or more"),
        ("beads", [8, 8], "twice"),
        ("beads", [8, 0], "Each bead count"),
        ("isotope", [{"H": "D"}], "has no atom H"),
        ("isotope", [{0: 1}], "changes no mass"),
        ("isotope", None, "list of substitutions"),
        ("quantum", [8], "takes no values"),
    ],
)
def test_bad_studies(kind, values, message):
    with pytest.raises(ValueError, match=message):
        study(kind, values, temperature_K=300)


@given(st.lists(st.tuples(st.floats(-50, 50), st.floats(0.01, 1)), min_size=2, max_size=8))
def test_the_fit_is_weighted_least_squares(points):
    x, (logs, errors) = 30.0 + np.arange(len(points)), np.transpose(points)
    line = fit_line(x, [Estimate("", *point) for point in points])
    values, covariance = np.polyfit(x, logs, 1, w=1 / errors, cov="unscaled" if line.fits else True)
    assert line.slope == pytest.approx((values[0], covariance[0, 0] ** 0.5), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(("kind", "values"), [("quantum", None), ("beads", [8, 16])])
def test_a_study_of_beads_needs_sampling(kind, values):
    with pytest.raises(ValueError, match="needs sampling"):
        Study(DisplacedOscillators([0.1], [0.5], 0.0).atoms(), kind, values, sampler="stationary")
