"""Hole capture by carbon on a nitrogen site in GaN, from a configuration-coordinate diagram. About a second.

The parameters are those of Nonrad's tutorial. Replace them with your own defect's.
"""

from ase import units

from grqtst_ase import GRQTST, Capture
from grqtst_ase.models import DisplacedOscillators, LinearCoupling, exact_rate

SHIFT = 1.68588  # between the two minima, in amu^½ Å
GAP = 1.058  # eV
BEFORE, AFTER = 0.03754, 0.03358  # ħω in eV
SLOPE = 0.0504012  # of the electron-phonon coupling, in eV / (amu^½ Å)
DEGENERACY, VOLUME = 4, 1102.275  # of the final state, and of the supercell in Å³

HBAR = units._hbar * units.J * units.second  # in the units of ASE
reorganization = 0.5 * (AFTER * SHIFT / HBAR) ** 2
model = DisplacedOscillators(BEFORE, reorganization, bias=GAP, product_frequencies=AFTER)
coupling = LinearCoupling(-SLOPE * SHIFT, SLOPE)  # it vanishes at the final state's minimum

capture = Capture(VOLUME, DEGENERACY)
result = GRQTST(model.atoms(coupling), temperature_K=300, capture=capture, sampler="stationary", logfile=None).run()
print(result)
print(f"Exact for this model: {capture.volume_factor(300) * exact_rate(model, 300, coupling):.1e} cm³/s")
