"""The systems on which learning is measured. Each function gives Atoms, and the settings that go with them."""

import runpy
from functools import partial
from pathlib import Path

import ase.io
from ase.build import molecule
from ase.optimize import BFGS

from grqtst_ase import DiabaticCalculator
from grqtst_ase.models import MorsePair, carrier_capture

ROOT = Path(__file__).parents[1]


def structure(name):
    return ase.io.read(ROOT / "protocols" / "structures" / f"{name}.xyz")


def on_xtb(atoms, multiplicities=(3, 1), charge=0, **settings):
    from tblite.ase import TBLite

    options = {"method": "GFN1-xTB", "charge": charge, "spin_polarization": 1.0, "accuracy": 0.01, "verbosity": 0}
    atoms.calc = DiabaticCalculator(*(partial(TBLite, multiplicity=n, **options) for n in multiplicities), 0.001)
    return atoms, settings


def phenyl_cation():
    atoms = molecule("C6H6")
    del atoms[6]
    atoms, settings = on_xtb(atoms, charge=1, gap=0.3)
    BFGS(atoms, logfile=None).run(fmax=1e-3)
    return atoms, settings


def hydrogen_in_silver():
    atoms = structure("hydrogen_in_silver")
    atoms.calc = runpy.run_path(str(ROOT / "calculators" / "hydrogen_in_silver.py"))["make_calculator"](atoms, 0.001)
    return atoms, {}


SYSTEMS = {
    "diatomic": lambda: (MorsePair().atoms(), {}),
    "inverted diatomic": lambda: (MorsePair(r0=(1.75, 1.65), offset=-0.2).atoms(), {}),
    "carrier capture": lambda: (carrier_capture().atoms(), {}),
    "methylene": lambda: on_xtb(structure("ch2_singlet"), (1, 3)),
    "thiophosgene": lambda: on_xtb(structure("thiophosgene"), gap=2.17),
    "formaldehyde": lambda: on_xtb(structure("formaldehyde"), gap=3.2),
    "methoxy cation": lambda: on_xtb(structure("methoxy_cation"), charge=1),
    "phenyl cation": phenyl_cation,
    "hydrogen in silver": hydrogen_in_silver,
    "naphthalene": lambda: on_xtb(structure("naphthalene"), gap=2.75),
}
