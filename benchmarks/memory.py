"""Peak memory of a run and of one ten times as long, and how much of the bead positions a report reads."""

import io
import multiprocessing
import resource
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import h5py

from grqtst_ase import GRQTST
from grqtst_ase.cli.main import main as command
from grqtst_ase.models import system_bath

CALLS = 10**6
SYSTEMS = {"1 mode": {"modes": 1}, "48 modes": {"modes": 8, "spectators": 40}}  # mostly series; mostly beads


def peak():
    """In MB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def sample(path, model, calls):
    result = GRQTST(system_bath(0.5, **model).atoms(), 300, beads=32, seed=1, trajectory=path, logfile=None).run(
        1e-5, calls
    )
    return result.calls, peak()


def report(path):
    read, original = [], h5py.Dataset.__getitem__

    def counting(dataset, *arguments, **options):
        values = original(dataset, *arguments, **options)
        if dataset.name.endswith("/beads"):
            read.append(values.nbytes)
        return values

    h5py.Dataset.__getitem__ = counting
    with redirect_stdout(io.StringIO()):
        command(["report", str(path)])
    with h5py.File(path) as file:
        chains = [chain for window in file["windows"].values() for chain in window["chains"].values()]
        stored = sum(chain["beads"].nbytes for chain in chains if "beads" in chain)
    return sum(read) / 1e6, stored / 1e6, peak()


def alone(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main():
    for name, model in SYSTEMS.items():
        with tempfile.TemporaryDirectory() as folder:
            paths = Path(folder) / "short.h5", Path(folder) / "long.h5"
            short, long = (alone(sample, path, model, n * CALLS) for path, n in zip(paths, (1, 10), strict=True))
            print(
                f"{name}: {short[1]:.0f} MB for {short[0]:,} calls, {long[1]:.0f} MB for {long[0]:,} (a file of "
                f"{paths[1].stat().st_size / 1e6:.0f} MB), a ratio of {long[1] / short[1]:.2f}"
            )
            print("  its report reads {:.0f} of {:.0f} MB of beads, in {:.0f} MB".format(*alone(report, paths[1])))


if __name__ == "__main__":
    main()
