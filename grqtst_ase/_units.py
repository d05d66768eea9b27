"""Inside the package ħ = 1: energies and frequencies are in eV, and times in 1/eV."""

import numpy as np
from ase import units
from numpy.typing import NDArray

Array = NDArray[np.float64]

HBAR_SECONDS: float = units._hbar * units.J  # eV s
HBAR: float = HBAR_SECONDS * units.second  # eV × ASE's unit of time


def inverse_temperature(temperature_K: float) -> float:
    return float(1 / (units.kB * temperature_K))
