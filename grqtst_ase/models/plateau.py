"""The golden-rule rate as the integral of the flux correlation function, up to its first plateau."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._units import Array

Complex = NDArray[np.complex128]

PLATEAU = 1e-3  # a minimum of |C(t)/C(0)| below this ends the integral
NEGLIGIBLE = 1e-12  # and so does any value below this
STEPS = (32, 128, 512, 2048, 8192)


class NoPlateau(ValueError):
    def __str__(self) -> str:
        return (
            "The flux correlation function does not decay before it recurs, so the dynamics is coherent and has no "
            "rate constant. That happens when the two states differ by only a few vibrational quanta."
        )


def log_integral(log_correlation: Callable[[Array], Complex], step: float) -> float:
    """ln ∫ C(t) dt over both signs of t, given ln C on ascending times that start at zero.

    C(−t) = C(t)*. The time axis should pass through the saddle point, where C hardly oscillates. The trapezoid
    rule is then exact but for the spectrum's weight at the energy 2π/step.
    """
    for count in STEPS:
        logs = log_correlation(step * np.arange(count))
        size = logs.real - logs[0].real
        ends = (size[:-1] < np.log(NEGLIGIBLE)) | ((size[:-1] < np.log(PLATEAU)) & (np.diff(size) > 0))
        if ends.any():
            total = np.trapezoid(np.exp(logs[: np.argmax(ends) + 1] - logs[0].real).real)
            if total > 0:
                return float(logs[0].real + np.log(2 * step * total))
            break
    raise NoPlateau


def time_step(variance: float, frequency: float) -> float:
    """A step that resolves a spectrum of this variance, made of quanta no larger than ``frequency``."""
    return float(2 * np.pi / (12 * np.sqrt(variance) + 10 * frequency))
