import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from grqtst_ase.results.digits import digits_for, duration, plain, scientific


@given(st.floats(-300, 300), st.floats(1e-3, 5))
def test_rounding_stays_within_the_error(log, rel_error):
    digits = digits_for(rel_error)
    for text in (scientific(log, digits), plain(log, digits)):
        assert abs(math.log(float(text.replace(",", ""))) - log) < 2 * rel_error


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (scientific(math.log(9.97e5), 2), "1.0e+06"),
        (scientific(-1000 * math.log(10), 1), "1e-1000"),
        (plain(math.log(2449), 2), "2,400"),
        (plain(math.log(0.02), 2), "0.020"),
        (duration(math.log(4.26e-7), 2), "430 ns"),
        (duration(math.log(7200), 1), "2 h"),
    ],
)
def test_spellings(text, expected):
    assert text == expected
