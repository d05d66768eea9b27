"""ASE's calculator classes, each made in two states. Programs that cannot be had here are faked.

Every fake keeps a restart file, and stays in the state that it finds there, as an SCF would. So two states that
share a folder come out wrong.
"""

import os
import re
import threading
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.calculators import acn, qmmm
from ase.calculators.calculator import CalculationFailed
from ase.calculators.emt import EMT
from ase.calculators.genericfileio import GenericFileIOCalculator
from ase.calculators.morse import MorsePotential
from ase.calculators.socketio import SocketClient
from ase.cluster import Icosahedron
from ase.utils import ff

MARK = 7770  # plus the state: a number that gets from the parameters into the input file
SCRIPTS = {
    "orca": r"""[ -f orca.gbw ] || awk '/^\*xyz/{print $3}' "$1" > orca.gbw
awk -v m="$(cat orca.gbw)" '/^\*xyz/{p=1;next} /^\*/{p=0} p{row[++n]=$0; z=$4} END{
print "Number of atoms ... " n "\nCARTESIAN COORDINATES (ANGSTROEM)\n---"; for(i=1;i<=n;i++) print row[i]
print "\nFINAL SINGLE POINT ENERGY " m*z "\nORCA TERMINATED NORMALLY"
print "# The current gradient\n0\n0\n0\n0\n0\n" m*0.529177 "\n# The atomic numbers" > "orca.engrad"}' "$1"
""",
    "cp2k_shell": r"""echo "* READY"
while read word rest; do case $word in
VERSION) echo "CP2K Shell Version: 7.0";;
EXIT) exit;;
WRITE_FILE) read name; read n; : > "$name"; while read a && [ "$a" != "*END" ]; do echo "$a" >> "$name"; done;;
LOAD) wfn=$(awk '/PROJECT/{print $2}' "$name").wfn
  [ -f "$wfn" ] || awk '/MULTIPLICITY/{print $2}' "$name" > "$wfn"; echo 1;;
SET_CELL) read a; read a; read a;;
SET_POS) while read a && [ "$a" != "*END" ]; do z=${a##* }; done; echo 0;;
GET_E) awk -v z="$z" '{print $1*z}' "$wfn";;
GET_F) printf '6\n0 0 0\n0 0 -%s\n* END\n' "$(cat "$wfn")";;
GET_STRESS) echo 0 0 0 0 0 0 0 0 0;;
esac; echo "* READY"; done
""",
    "dftd3": r"""test -f "$1" || exit 1
echo " Edisp /kcal,au: -0.6 -0.001"; printf '0 0 0\n0 0 0\n' > dftd3_gradient
""",
    # Turbomole's modules, which know only the current folder.
    "define": r"""m=1; grep -qx t && m=3; printf '$title\n$spin %s\n$end\n' $m > control""",
    "dscf": r"""e=$(cat control coord | awk '/spin/{m=$2} NF==4{z=$3} END{print m*z}')
printf '$energy\n 1 %s 0 0\n$end\n' "$e" > energy""",
    "grad": r"""m=$(awk '/spin/{print $2}' control)
printf '$grad\n cycle = 1\n 0 0 0 o\n 0 0 2 o\n 0 0 0\n 0 0 %s\n$end\n' "$m" > gradient""",
    "sdg": '[ "$1" != grad ] || cat gradient',
    "kdg": "",
}


def install(folder):
    for name, text in SCRIPTS.items():
        (folder / name).write_text(f"#!/bin/sh\n{text}\necho ended normally >&2\n")
        (folder / name).chmod(0o755)


def ase_class(path):
    module, name = path.rsplit(".", 1)
    return getattr(import_module(f"ase.calculators.{module}"), name)


def pretend(folder, atoms):
    """Stands for a program and for ASE's parser of its output. The input is what ASE has really written."""
    folder = Path(folder)
    if not (restart := folder / "fake.restart").exists():
        text = " ".join(file.read_text(errors="replace") for file in folder.iterdir() if file.is_file())
        (state,) = set(re.findall(rf"(?<![\d.]){MARK // 10}(\d)", text))
        restart.write_text(state)
    calculator = morse(int(restart.read_text()))
    energy, forces = calculator.get_potential_energy(atoms), calculator.get_forces(atoms)
    return {"energy": energy, "free_energy": energy, "forces": forces}


def pretending(kind):
    class Pretending(kind):
        def calculate(self, atoms, *arguments, **options):
            self.given = atoms
            if isinstance(self, GenericFileIOCalculator):
                self.template.execute = lambda *_: None
                self.template.read_results = partial(pretend, atoms=atoms)
            super().calculate(atoms, *arguments, **options)

        def execute(self):
            pass

        def _run(self, **options):  # VASP's
            return 0, ""

        def read_results(self):
            self.results = pretend(self.directory, self.given)

    return Pretending


def failing(kind, marker):
    """It fails once whenever the file ``marker`` appears, and leaves a wrong result in its cache."""
    name = "get_forces" if kind.__name__ == "Turbomole" else "calculate"

    def method(self, *arguments, **options):
        result = getattr(kind, name)(self, *arguments, **options)
        if marker.exists():
            marker.unlink()
            self.results["energy"] = self.results["free_energy"] = 1e3
            raise CalculationFailed("SCF did not converge")
        return result

    return type(f"Failing{kind.__name__}", (kind,), {name: method})


def morse(state):
    return MorsePotential(r0=1.2 + 0.2 * state, rcut1=5, rcut2=6)


def spring(state):
    return ase_class("harmonic.SpringCalculator")(molecule().positions + state, 1.0)


def dimer():
    return Atoms("O2", [(2, 2, 2), (2, 2, 3.25)], cell=[6, 6, 6], pbc=True)


def molecule():
    return Atoms("O2", [(2, 2, 2), (2, 2, 3.25)])


def waters():
    one = Atoms("OH2", [(0, 0, 0), (0.76, 0.59, 0), (-0.76, 0.59, 0)])
    return one + Atoms("OH2", one.positions + np.array([0.2, 0.3, 2.9]))


def nitriles():
    atoms = Atoms("CCNCCN", [(x, y, y) for y in (0, 2.8) for x in (0, 1.46, 2.62)])
    atoms.set_masses(np.where([1, 0, 0] * 2, acn.m_me, atoms.get_masses()))
    return atoms


def ozone():
    return Atoms("O3", [(0, 0, 0), (0, 1.5, 0), (0, 0, 1.6)])


def cluster():
    atoms = Icosahedron("Cu", 2)
    atoms.center(vacuum=3)
    return atoms


def eam(kind, state):
    return kind(
        elements=["O"],
        cutoff=3.0,
        form="alloy",
        embedded_energy=np.array([np.negative]),
        d_embedded_energy=np.array([lambda density: -np.ones_like(density)]),
        electron_density=np.array([np.square]),
        d_electron_density=np.array([lambda r: 2 * r]),
        phi=np.array([[lambda r: state * r]]),
        d_phi=np.array([[lambda r: state + 0 * r]]),
    )


def tersoff(kind, state):
    values = [3, 1, 0, 1e5, 16, -0.6, 0.79, 1e-6, 1.7, 470 + 50 * state, 2.85, 0.15, 2.5, 1830]
    return kind({("O", "O", "O"): ase_class("tersoff.TersoffParameters").from_list(values)})


def socket(kind, state):
    def launch(atoms, properties, port, unixsocket):
        atoms = atoms.copy()
        atoms.calc = morse(state)
        threading.Thread(target=SocketClient(unixsocket=unixsocket).run, args=(atoms,), daemon=True).start()

    return kind(launch_client=launch, unixsocket=f"grqtst_test_{os.getpid()}_{state}", timeout=60)


def profile(path, **options):
    return ase_class(path)("unused", **options)


def gaussian(state):
    return pretending(ase_class("gaussian.Gaussian"))(mem=str(MARK + state))


def vasp(kind, state):
    return kind(command="unused", pp="PBE", encut=MARK + state)


def water(state):
    return ase_class("tip3p.TIP3P")(rc=3.2 + state)


def embedded(kind, state):
    interaction = qmmm.LJInteractions({("O", "O"): (0.006, 3.1 + 0.1 * state)})
    return kind([0, 1, 2], water(1), water(1), interaction)


def combined(kind, state):
    sigma, epsilon = np.array([3.1 + 0.1 * state, 0, 0]), np.array([0.006, 0, 0])
    return kind(np.arange(3), 3, 3, water(1), water(1), sigma, epsilon, sigma, epsilon)


# class: the atoms, and a function of the class and the state. `bin` is the folder of the fake executables.
RUN_FOR_REAL = {
    "acn.ACN": (nitriles, lambda kind, s: kind(rc=4.5 + s)),
    "combine_mm.CombineMM": (waters, combined),
    "counterions.AtomicCounterIon": (molecule, lambda kind, s: kind(1 + s, 0.01, 1.0)),
    "eam.EAM": (molecule, eam),
    "emt.EMT": (cluster, lambda kind, s: kind(asap_cutoff=bool(s))),
    "fd.FiniteDifferenceCalculator": (dimer, lambda kind, s: kind(spring(s), force_consistent=False)),
    "ff.ForceField": (dimer, lambda kind, s: kind(bonds=[ff.Bond(0, 1, 5.0, 1.2 + 0.2 * s)])),
    "h2morse.H2MorseCalculator": (molecule, lambda kind, s: kind(state=s)),
    "harmonic.HarmonicCalculator": (
        molecule,
        lambda kind, s: kind(ase_class("harmonic.HarmonicForceField")(molecule(), (1 + s) * np.eye(6), ref_energy=s)),
    ),
    "harmonic.SpringCalculator": (molecule, lambda kind, s: kind(molecule().positions + s, 1.0)),
    "lj.LennardJones": (molecule, lambda kind, s: kind(sigma=1 + 0.1 * s)),
    "loggingcalc.LoggingCalculator": (molecule, lambda kind, s: kind(morse(s))),
    "mixing.AverageCalculator": (molecule, lambda kind, s: kind([morse(s), morse(2)])),
    "mixing.LinearCombinationCalculator": (molecule, lambda kind, s: kind([morse(s), morse(2)], [2, -1])),
    "mixing.MixedCalculator": (molecule, lambda kind, s: kind(morse(s), morse(2), 0.7, 0.3)),
    "mixing.SumCalculator": (molecule, lambda kind, s: kind([gaussian(s), morse(2)])),
    "morse.MorsePotential": (molecule, lambda kind, s: kind(r0=1.2 + 0.2 * s)),
    "qmmm.EIQMMM": (waters, embedded),
    "qmmm.RescaledCalculator": (cluster, lambda kind, s: kind(EMT(), 3.6, 1.0, 3.6, 1.0 + s)),
    "qmmm.SimpleQMMM": (waters, lambda kind, s: kind([0, 1], gaussian(s), morse(2), morse(2))),
    "socketio.SocketIOCalculator": (dimer, socket),
    "tersoff.Tersoff": (ozone, tersoff),
    "test.TestPotential": (molecule, lambda kind, s: ase_class("mixing.SumCalculator")([kind(), morse(s)])),
    "tip3p.TIP3P": (waters, lambda kind, s: kind(rc=3.2 + s)),
    "tip4p.TIP4P": (waters, lambda kind, s: kind(rc=3.2 + s)),
}
FAKE_EXECUTABLE = {
    "cp2k.CP2K": (dimer, lambda kind, s: kind(command="cp2k_shell", uks=True, multiplicity=3 - 2 * s)),
    "dftd3.DFTD3": (molecule, lambda kind, s: kind(dft=gaussian(s), xc="pbe", command="dftd3")),
    "orca.ORCA": (molecule, lambda kind, s: kind(profile=ase_class("orca.OrcaProfile")("orca"), mult=3 - 2 * s)),
    "turbomole.Turbomole": (molecule, lambda kind, s: kind(multiplicity=3 - 2 * s)),
}
PRETENDING = {
    "abinit.Abinit": (
        dimer,
        lambda kind, s: kind(profile=profile("abinit.AbinitProfile", pp_paths=[os.environ["FAKES"]]), nstep=MARK + s),
    ),
    "acemolecule.ACE": (molecule, lambda kind, s: kind(command="unused", BasicInformation={"Cell": MARK + s})),
    "aims.Aims": (
        molecule,
        lambda kind, s: kind(
            profile=profile("aims.AimsProfile"), species_dir=os.environ["FAKES"], xc="pbe", sc_iter_limit=MARK + s
        ),
    ),
    "crystal.CRYSTAL": (
        molecule,
        lambda kind, s: kind(command="unused", basis="sto-3g", otherkeys=[["maxcycle", str(MARK + s)]]),
    ),
    "demonnano.DemonNano": (
        molecule,
        lambda kind, s: kind(command="unused", basis_path=os.environ["FAKES"], input_arguments={"SCC": f"{MARK + s}"}),
    ),
    "dftb.Dftb": (
        molecule,
        lambda kind, s: kind(
            command="unused", slako_dir="/", Hamiltonian_MaxAngularMomentum_O="p", Hamiltonian_Charge=MARK + s
        ),
    ),
    "dmol.DMol3": (molecule, lambda kind, s: kind(command="unused", scf_iterations=MARK + s)),
    "elk.ELK": (dimer, lambda kind, s: kind(profile=profile("elk.ElkProfile"), maxscl=MARK + s)),
    "espresso.Espresso": (
        dimer,
        lambda kind, s: kind(
            profile=profile("espresso.EspressoProfile", pseudo_dir="/"),
            pseudopotentials={"O": "o"},
            input_data={"ecutwfc": MARK + s},
        ),
    ),
    "gamess_us.GAMESSUS": (molecule, lambda kind, s: kind(command="unused", userscr=".", contrl={"maxit": MARK + s})),
    "gaussian.Gaussian": (molecule, lambda kind, s: kind(mem=str(MARK + s))),
    "gulp.GULP": (molecule, lambda kind, s: kind(command="unused", library=None, options=[f"maxcyc {MARK + s}"])),
    "mopac.MOPAC": (molecule, lambda kind, s: kind(task=f"1SCF GRADIENTS ITRY={MARK + s}")),
    "nwchem.NWChem": (molecule, lambda kind, s: kind(dft={"maxiter": MARK + s})),
    "octopus.Octopus": (molecule, lambda kind, s: kind(profile=profile("octopus.OctopusProfile"), maxiter=MARK + s)),
    "onetep.Onetep": (
        dimer,
        lambda kind, s: kind(
            profile=profile("onetep.OnetepProfile", pseudo_path=os.environ["FAKES"]), keywords={"maxit": MARK + s}
        ),
    ),
    "qchem.QChem": (molecule, lambda kind, s: kind(max_scf_cycles=str(MARK + s))),
    "siesta.Siesta": (
        molecule,
        lambda kind, s: kind(command="unused", pseudo_path=os.environ["FAKES"], fdf_arguments={"MaxSCF": MARK + s}),
    ),
    "vasp.Vasp": (dimer, vasp),
}
CLASSES = RUN_FOR_REAL | FAKE_EXECUTABLE | PRETENDING
RECENT = ("elk.ELK", "fd.FiniteDifferenceCalculator", "tersoff.Tersoff")  # new, or with new arguments
# What the programs' input writers copy from their libraries.
LIBRARY = (
    "8-O.LDA.fhi",
    "08-O.LDA.fhi",
    "08_O_default",
    "O.psf",
    "O.lda.psf",
    "O.usp",
    "potpaw_PBE/O/POTCAR",
    "SCC-SLAKO",
)


def make(path, state, marker):
    kind = ase_class(path)
    return CLASSES[path][1](failing(pretending(kind) if path in PRETENDING else kind, marker), state)
