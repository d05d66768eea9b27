"""One electronic state of a molecule, by PySCF's DFT or Hartree–Fock. PySCF is imported only when it is used."""

from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from ase import Atoms
from ase.calculators.calculator import Calculator, SCFError, all_changes

from .._numbers import whole


class PySCF(Calculator):
    """``method`` is "HF" or a functional, and ``basis`` a basis set, both as PySCF names them.

    A singlet is restricted, and any other state unrestricted. Each SCF starts from the last one's density, and one
    that does not converge raises `SCFError`. Other keywords set attributes of PySCF's method, as ``max_cycle`` does.
    """

    implemented_properties = ["energy", "forces"]  # noqa: RUF012
    default_parameters = {  # noqa: RUF012
        "method": "B3LYP",
        "basis": "6-31G*",
        "charge": 0,
        "multiplicity": 1,
        "density_fit": False,
        "conv_tol": 1e-10,  # hartree; PySCF's own 1e-9 leaves noise in the forces that a fit would have to smooth
        "max_cycle": 50,
        "level_shift": 0.0,
    }
    discard_results_on_any_change = True

    def __init__(self, **parameters: Any) -> None:
        if find_spec("pyscf") is None:
            raise ImportError('PySCF is not installed. Get it with pip install "grqtst-ase[pyscf]".')
        self._inner: Any = None
        Calculator.__init__(self, **parameters)
        whole("charge", self.parameters["charge"], -100, 100)
        whole("multiplicity", self.parameters["multiplicity"], 1)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_inner": None}

    def reset(self) -> None:
        Calculator.reset(self)
        self._inner = None

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = tuple(all_changes),
    ) -> None:
        Calculator.calculate(self, atoms, properties, system_changes)
        if self._inner is None or {"numbers", "pbc"} & set(system_changes):
            self._inner = self._built(self.atoms)
        inner, self._inner = self._inner, None  # a density that failed is no start for the next
        try:
            inner.calculate(self.atoms, ["energy", "forces"], system_changes)
        except RuntimeError as error:
            if "not converged" not in str(error):
                raise
            raise SCFError(f"PySCF's SCF did not converge in {inner.method.max_cycle} cycles") from None
        self._inner, self.results = inner, {name: inner.results[name] for name in self.implemented_properties}

    def _built(self, atoms: Any) -> Any:
        """PySCF's own ASE calculator, which keeps the density."""
        gto, pyscf_ase = import_module("pyscf.gto"), import_module("pyscf.pbc.tools.pyscf_ase")
        options = dict(self.parameters)
        name, basis, charge, multiplicity, density_fit = map(
            options.pop, ("method", "basis", "charge", "multiplicity", "density_fit")
        )
        if atoms.pbc.any():
            raise ValueError("This calculator is for molecules, and these Atoms are periodic.")
        if (electrons := int(atoms.numbers.sum()) - charge) % 2 == multiplicity % 2 or multiplicity > electrons + 1:
            raise ValueError(f"{electrons} electrons cannot have the multiplicity {multiplicity}. Check the charge.")
        geometry = pyscf_ase.ase_atoms_to_pyscf(atoms)
        molecule = gto.M(atom=geometry, basis=basis, charge=charge, spin=multiplicity - 1, verbose=0)
        method = molecule.HF() if name.upper() == "HF" else molecule.KS(xc=name)
        method = method.density_fit() if density_fit else method
        if unknown := [key for key in options if not hasattr(method, key)]:
            raise ValueError(f"PySCF's {type(method).__name__} has no option {', '.join(unknown)}.")
        return pyscf_ase.PySCF(method=method.set(chkfile=None, **options))
