"""Fermi golden-rule rates by golden-rule quantum transition-state theory (GR-QTST).

The names in ``__all__`` here, in `grqtst_ase.models` and in `grqtst_ase.stationary` are public. All else is private.
"""

from .analysis.result import Estimate, Result, load
from .driver.grqtst import GRQTST
from .surfaces.base import CalculatorError, Surface
from .surfaces.calculator import DiabaticCalculator
from .surfaces.openmm import openmm_calculator

__all__ = [
    "GRQTST",
    "CalculatorError",
    "DiabaticCalculator",
    "Estimate",
    "Result",
    "Surface",
    "load",
    "openmm_calculator",
]
