"""Analytic systems and their exact rates."""

from .anharmonic import CrossedLines, Dissociation, MorsePair, TwoChannel
from .harmonic import DisplacedOscillators, LinearCoupling, broad_spectrum, carrier_capture, system_b, system_bath
from .units import ATOMIC, REDUCED, Units

__all__ = [
    "ATOMIC",
    "REDUCED",
    "CrossedLines",
    "DisplacedOscillators",
    "Dissociation",
    "LinearCoupling",
    "MorsePair",
    "TwoChannel",
    "Units",
    "broad_spectrum",
    "carrier_capture",
    "system_b",
    "system_bath",
]
