"""Fermi golden-rule rates by golden-rule quantum transition-state theory (GR-QTST)."""

from .surfaces.base import CalculatorError, Surface
from .surfaces.calculator import DiabaticCalculator

__all__ = ["CalculatorError", "DiabaticCalculator", "Surface"]
