"""Ordinary molecules on GFN1-xTB from rough geometries: whether each gets a rate, and how wide its range is.

``python -m benchmarks.floppy [--folder FOLDER] [CHECK ...]`` keeps the runs in FOLDER, and reuses them.
"""

import argparse
import resource
import tempfile
import time

import numpy as np
from ase import units

from grqtst_ase import GRQTST
from grqtst_ase.models import DisplacedOscillators
from grqtst_ase.models.base import as_calculator

from .molecules import ORDINARY, direct, on_xtb, rough

SAMPLED = ("NH2+", "C2H4 cation", "H2CCO cation", "H2CCl2 cation", "C3H4_D2d triplet")


def shown(result):
    if (best := result.best) is None:
        return f"none: {result.reason}"
    codes = " ".join(warning.code for warning in result.warnings if warning.code != "electronic")
    form = result.details.get("instanton_form")
    return f"{best.rate:.2e} ×/÷ {best.high / best.rate:.2f}, {best.name}, {form}, {result.calls:,} calls  {codes}"


def ordinary(folder):
    narrow = 0
    for name in ORDINARY:
        print(f"{name:20}{shown(result := direct(name, folder))}", flush=True)
        narrow += result.best is not None and result.best.high < 3 * result.best.rate
    print(f"{narrow} of {len(ORDINARY)} have a range within a factor of three.")


def sampled(folder):
    """The sampled estimate with the least error, if there is one, beside the instanton."""
    for name in SAMPLED:
        estimates = direct(name, folder, sampler="pimd", max_calls=100_000).estimates
        path, _ = estimates.pop("instanton"), estimates.pop("harmonic", None)
        rings = sorted(estimates.values(), key=lambda each: each.log_high - each.log_low)[:1]
        cells = (f"{each.name} {each.rate:.2e} ({each.low:.2e} to {each.high:.2e})" for each in (path, *rings))
        print(f"{name:20}", *cells, flush=True)


def starts(folder):
    """Acetaldehyde's triplet, with its methyl group turned."""
    for seed, angle in enumerate((0, 25, 60, 90, 175)):
        atoms = rough("CH3CHO", seed)
        atoms.rotate_dihedral(0, 1, 3, 4, angle, indices=[4, 5, 6])
        job = GRQTST(on_xtb(atoms)[0], 300, sampler="stationary", trajectory=f"{folder}/start {seed}.h5", logfile=None)
        print(f"turned by {angle:3}°  {shown(job.run())}", flush=True)


def largest(_):
    frequencies = np.linspace(100, 1800, 600) * units.invcm
    model = DisplacedOscillators(frequencies, np.full(600, 0.001), 1.2, 0.999 * frequencies)
    start = time.process_time()
    result = GRQTST(as_calculator(model), 300, sampler="stationary", logfile=None).run()
    seconds, peak = time.process_time() - start, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"600 coordinates: {shown(result)}; {seconds:.0f} s and {peak / 2**30:.2f} GiB")


if __name__ == "__main__":
    checks = {each.__name__: each for each in (ordinary, sampled, starts, largest)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(checks), metavar="CHECK")
    parser.add_argument("--folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.names:
            checks[name](options.folder or scratch)
