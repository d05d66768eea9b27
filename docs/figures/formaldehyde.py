"""Draws formaldehyde.png from the file of ``grqtst run protocols/formaldehyde.toml``, which is its one argument."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

from grqtst_ase import load

result, figure = load(sys.argv[1]), Figure((9.5, 3.3), layout="constrained")
for name, axes in zip(("estimates", "path"), figure.subplots(1, 2), strict=True):
    result.plot(name, axes)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
