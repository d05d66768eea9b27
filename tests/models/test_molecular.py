import numpy as np
import pytest
from scipy.linalg import expm

from grqtst_ase.models import REDUCED, DisplacedOscillators, exact_rate
from grqtst_ase.models.families import KINDS, draw, table_cell
from grqtst_ase.models.molecular import Mode, Modes
from grqtst_ase.models.reference import reference

TABLE = reference()["anharmonic_modes"]
BATH = [Mode(*mode) for mode in TABLE["bath"]]


@pytest.mark.parametrize("row", range(len(TABLE["rows"])))
def test_the_table_of_anharmonic_modes(row):
    rates = [REDUCED.scaled_rate(exact_rate(*table_cell(row, column, spread=row)[:2])) for column in range(3)]
    assert rates == pytest.approx(TABLE["rows"][row]["exact"], rel=1e-3, abs=0)


@pytest.mark.parametrize("bias", [-0.3, 0.2, 1.2])
def test_harmonic_modes_by_three_routes(bias):
    bath = [*BATH, Mode(125, 0.03), Mode(62, 0.03)]  # enough to leave no recurrence, at which a plateau would stop
    modes = [*bath, Mode(1400, 0.3, 0, 1.1), Mode(600, 0.2, 0, 0.9), Mode(900, 0, 0, 1.05)]
    on_a_grid = exact_rate(Modes(modes, bias), 300)
    assert exact_rate(Modes(modes, bias, turn=np.eye(8)), 300) == pytest.approx(on_a_grid, rel=1e-3)
    frequencies = np.array([[well.frequency for well in mode.wells] for mode in modes]).T
    oscillators = DisplacedOscillators(frequencies[0], [mode.reorganization for mode in modes], bias, frequencies[1])
    assert exact_rate(oscillators, 300) == pytest.approx(on_a_grid, rel=0.01)  # its lines have no width


def test_turning_modes_of_one_frequency_changes_nothing():
    modes, turn = [Mode(800, 0.2, 0, 1.1), Mode(800, -0.1, 0, 1.1), *BATH], np.eye(5)
    turn[:2, :2] = expm([[0, 0.7], [-0.7, 0]])
    assert exact_rate(Modes(modes, 0.9, turn=turn), 300) == pytest.approx(exact_rate(Modes(modes, 0.9), 300), rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_drawn_system_is_repeatable_and_has_a_rate(seed):
    model, temperature_K, kind = draw(seed)
    assert (kind, model.modes) == (KINDS[seed], draw(seed).model.modes)
    assert (model.bias > model.reorganization) == (kind != "normal")
    assert exact_rate(model, temperature_K) > 0


def test_what_has_no_exact_rate_is_refused():
    with pytest.raises(ValueError, match="Only harmonic modes"):
        Modes([Mode(1000, 0.1, 0.01)], 0.0, turn=np.eye(1))
    with pytest.raises(ValueError, match="constant coupling"):
        exact_rate(Modes(BATH, 0.0), 300, lambda atoms: 1e-3)
    with pytest.raises(ValueError, match="rounding errors"):
        exact_rate(Modes(BATH, 3.0), 300)
