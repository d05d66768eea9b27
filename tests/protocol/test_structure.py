"""Structure files as people save them."""

import gzip

import numpy as np
import pytest

from grqtst_ase.driver.checks import unusual_masses
from grqtst_ase.protocol.structure import read_structure
from grqtst_ase.surfaces.constraints import free_coordinates

XYZ = "2\nhydroxyl, in Å\nO 0 0 0\nH 0 0 0.97\n"
POSCAR = "in Å\n1\n9 0 0\n0 9 0\n0 0 9\nO H\n1 1\nSelective dynamics\nCartesian\n0 0 0 F F F\n0 0 0.97 F F T\n"
PDB = (
    "CRYST1    1.000    1.000    1.000  90.00  90.00  90.00 P 1           1\n"
    "HETATM    1  O   HOH A   1       0.000   0.000   0.000  1.00  0.00           O\n"
    "HETATM    2  H1  HOH A   1       0.000   0.000   0.970  1.00  0.00           H\nEND\n"
)
COLUMN = "2\nProperties=species:S:1:pos:R:3:{}:R:1\nO 0 0 0 15.999\nH 0 0 0.97 2.014102\n"
SPELLINGS = {
    "blank lines": "\n\n" + XYZ.replace("0.97", "1.5") + "\n \n" + XYZ.replace("\nH", "\n\nH") + "\n\n",
    "blank comment": XYZ.replace("hydroxyl, in Å", ""),
    "odd comment": XYZ.replace("hydroxyl", 'pbc="no = [way'),
    "numbers": XYZ.replace("O ", "8 ").replace("H ", "1.0 "),
    "labels": XYZ.replace("O ", "o1\t").replace("H ", "H12 "),
    "Fortran": XYZ.replace("0.97", "9.7D-01"),
    "bare": "O 0 0 0\nH 0 0 0.97",
    "Windows": XYZ.replace("\n", "\r\n") + "\x1a",
    "old Mac": XYZ.replace("\n", "\r"),
}


def read(folder, name, data):
    (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_structure(folder / name)


def assert_hydroxyl(atoms, mass=1.008):
    assert list(atoms.symbols) == ["O", "H"] and atoms.positions == pytest.approx(np.array([[0, 0, 0], [0, 0, 0.97]]))
    assert atoms.get_masses() == pytest.approx([15.999, mass])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(("name", "text"), [("a.xyz", XYZ), ("POSCAR", POSCAR), ("a.pdb", PDB)])
def test_encodings(tmp_path, name, text, encoding):
    assert_hydroxyl(read(tmp_path, name, text.encode(encoding)))


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(tmp_path, name):
    assert_hydroxyl(read(tmp_path, "a@b.xyz", SPELLINGS[name]))


@pytest.mark.parametrize(
    ("name", "data", "mass"),
    [
        ("a.xyz", XYZ.replace("H ", "D "), 2.014102),
        ("a.xyz.gz", gzip.compress(XYZ.replace("H ", "T ").encode()), 3.016049),
        ("a.xyz", COLUMN.format("mass"), 2.014102),
        ("a.xyz", COLUMN.format("Masses"), 2.014102),
        ("a.pdb", PDB.replace("H1", "D1").replace(" H\n", " D\n"), 2.014102),
    ],
    ids=range(5),
)
def test_isotopes_are_kept_and_shown(tmp_path, name, data, mass):
    assert_hydroxyl(atoms := read(tmp_path, name, data), mass)
    assert unusual_masses(atoms) == f"Masses that are not the default: H {mass:.6g} amu (atom 1)"


def test_cells_and_flags(tmp_path):
    assert not read(tmp_path, "a.pdb", PDB).pbc.any() and not read(tmp_path, "a.pdb", PDB).cell.any()
    assert read(tmp_path, "a.pdb", PDB.replace("  1.000", " 12.000")).cell.volume == pytest.approx(12**3)
    assert free_coordinates(atoms := read(tmp_path, "POSCAR", POSCAR)).tolist() == [5]
    assert unusual_masses(atoms) is None


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.xyz", "\n", "empty"),
        ("a.xyz", XYZ + "2\ncut short\nO 0 0 0\n", "line 5 announces 2 atoms, but only 1"),
        ("a.xyz", XYZ + "H 1 0 0\n", "line 5.*number of atoms"),
        ("a.xyz", XYZ.replace("H ", "Hx "), "line 4 has the atom Hx"),
        ("a.xyz", XYZ.replace("0.97", "0,97"), "line 4.*three numbers"),
        ("POSCAR", POSCAR[:30], "cut short"),
    ],
    ids=range(6),
)
def test_refusals(tmp_path, name, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, name, text)
