"""Runs that learn: their calls, their own time, and whether their errors are honest.

``python -m benchmarks.learning [--seeds N] [--sampler NAME] [SYSTEM ...]``. Each learned estimate is compared with
the same estimate from a direct run on the calculators. "study" and "rough" name two further checks.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from grqtst_ase import GRQTST, DiabaticCalculator, Study
from grqtst_ase.driver.studies import with_masses

from .molecules import SYSTEMS

MOST_CALLS = {
    "diatomic": 100,
    "inverted diatomic": 100,
    "carrier capture": 100,
    "methylene": 200,
    "phenyl cation": 1500,
}
MOST_CALLS |= {"thiophosgene": 500, "formaldehyde": 500, "methoxy cation": 500}
MOST_CALLS |= {"hydrogen in silver": 1500, "naphthalene": 3000}


def run(name, change=lambda atoms: atoms, **options):
    atoms, settings = SYSTEMS[name]()
    return GRQTST(change(atoms), **({"temperature_K": 300, "logfile": None} | settings | options)).run(0.1)


def compare(name, seeds, sampler):
    """(ln k − reference)/error of the instanton for each seed."""
    direct, scores, calls, seconds = run(name, sampler="stationary"), [], [], []
    reference = direct.estimates["instanton"]
    print(f"{name}: direct instanton {reference}, {direct.calls:,} calls", flush=True)
    for seed in seeds:
        start = time.process_time()
        result = run(name, learn=True, sampler=sampler, seed=seed)
        seconds.append(time.process_time() - start)
        calls.append(result.calls if result.details["status"] == "converged" else np.inf)
        if (found := result.estimates.get("instanton")) is not None:
            scores.append((found.log_rate - reference.log_rate) / found.rel_error)
        codes = " ".join(warning.code for warning in result.warnings)
        score = f"{scores[-1]:+.2f}" if found else "none"
        print(f"  seed {seed}: {found}, score {score}, {result.calls} calls, {seconds[-1]:.0f} s  {codes}", flush=True)
    print(f"  median {np.median(calls):.0f} calls of {MOST_CALLS[name]} allowed, {np.median(seconds):.0f} s")
    return scores, np.median(calls) <= MOST_CALLS[name]


def study_calls(name, isotope, **settings):
    """The calls of each run, at three temperatures and then with a heavier isotope at the same three."""
    atoms, own = SYSTEMS[name]()
    heavy, settings = with_masses(atoms, isotope), own | settings | {"logfile": None}
    heavy.calc = atoms.calc
    with tempfile.TemporaryDirectory() as folder:
        light = Study(atoms, "temperature", [300, 375, 450], learn=True, folder=folder, **settings).run()
        second = Study(heavy, "temperature", [300, 375, 450], learn=Path(folder) / "450_K.h5", **settings).run()
    return [result.calls for each in (light, second) for result in each.results.values()]


def study(seeds, sampler):
    medians = []
    for name, isotope in (("methylene", {"H": "D"}), ("thiophosgene", {"C": 13.003})):
        ratios = []
        for seed in seeds:
            calls = study_calls(name, isotope, sampler=sampler, seed=seed)
            ratios.append(sum(calls) / calls[0])
            print(f"study of {name}, seed {seed}: {calls} calls, {ratios[-1]:.2f} times the first run's", flush=True)
        medians.append(np.median(ratios))
    return max(medians) <= 2


class Rough:
    """Noise on both states, or a step of the product's energy where a C–H bond is longer than ``edge``."""

    def __init__(self, atoms, noise, edge):
        self.smooth, self.noise, self.edge = atoms.calc._surface(atoms), noise, edge

    def evaluate(self, positions, state):
        energies, gradients = self.smooth.evaluate(positions, state)
        steps = 0.1 * state * (np.linalg.norm(positions[:, :3] - positions[:, 3:6], axis=1) > self.edge)
        # The same at the same geometry, or the run would refuse the calculator at once.
        jitter = 2**0.5 * np.sin(1e4 * positions @ np.arange(1, 10) + state)
        return energies + steps + self.noise * jitter, gradients


def rough(seeds, sampler):
    smooth, safe = run("methylene", sampler="stationary").best.log_rate, True
    for label, noise, edge in (("noise", 0.02, np.inf), ("step", 0, 1.12), ("step in the tail", 0, 1.22)):
        for seed in seeds:

            def spoil(atoms, noise=noise, edge=edge):
                atoms.calc = DiabaticCalculator.from_surface(Rough(atoms, noise, edge), 0.001)
                return atoms

            result = run("methylene", spoil, learn=True, sampler=sampler, seed=seed)
            warned = any(warning.code == "fit" for warning in result.warnings)
            holds = result.best is not None and result.best.log_low < smooth < result.best.log_high
            print(f"{label}, seed {seed}: {result.best}, {result.calls} calls, fit {warned}, range holds {holds}")
            safe &= warned or holds
    return safe


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*SYSTEMS, "study", "rough"], metavar="SYSTEM")
    parser.add_argument("--seeds", type=int, default=7)
    parser.add_argument("--sampler", default="pimd")
    options = parser.parse_args()
    seeds, scores, passed = range(301, 301 + options.seeds), [], True
    for name in options.names:
        if name in SYSTEMS:
            found, cheap = compare(name, seeds, options.sampler)
            scores, passed = scores + found, passed and cheap
        else:
            passed &= {"study": study, "rough": rough}[name](seeds, options.sampler)
    if len(scores) > 1:
        print(f"{len(scores)} scores: mean {np.mean(scores):+.2f}, standard deviation {np.std(scores, ddof=1):.2f}")
        passed &= abs(np.mean(scores)) < 0.3 and np.std(scores, ddof=1) < 1.25
    sys.exit(0 if passed else "A target was missed.")


if __name__ == "__main__":
    main()
