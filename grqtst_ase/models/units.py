"""Systems of units in which ħ = 1."""

from typing import NamedTuple

from ase import units

from .._units import HBAR, HBAR_SECONDS


class Units(NamedTuple):
    """The unit of ``energy`` in eV and of ``length`` in Å. With ħ = 1 they fix all others.

    Multiply by a unit to go to ASE's: ``1836 * ATOMIC.mass`` is in amu.
    """

    energy: float
    length: float

    @property
    def mass(self) -> float:
        """The unit of mass, in amu."""
        return HBAR**2 / (self.energy * self.length**2)

    def temperature_K(self, beta: float) -> float:
        """The temperature at which 1/kT is ``beta`` in these units."""
        return float(self.energy / (units.kB * beta))

    def scaled_rate(self, rate: float, coupling: float = 1e-3) -> float:
        """k/Δ² in these units, from a rate in s⁻¹ and its coupling in eV."""
        return rate * HBAR_SECONDS * self.energy / coupling**2


REDUCED = Units(1.0, 1.0)
ATOMIC = Units(units.Hartree, units.Bohr)
