"""Reads structure files as people and their programs really save them. ASE does the parsing."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.data import chemical_symbols
from ase.io.formats import filetype, ioformats, open_with_compression

from ..driver.studies import ISOTOPES
from .document import decode

MOST_BYTES = 2**28
LEAST_CELL = 1.0  # Å; a PDB file without a cell says 1 × 1 × 1, or 0
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_ATOM = re.compile(rf"\s*\S+(?:\s+{_NUMBER}){{3}}(?:\s|$)")
Line = tuple[int, str]  # with its number in the file


def read_structure(path: Path) -> Atoms:
    """The file's last geometry."""
    with open_with_compression(str(path), "rb") as stream:
        data = stream.read(MOST_BYTES + 1)
    if len(data) > MOST_BYTES:
        raise ValueError(f"it is beyond the limit of {MOST_BYTES // 2**20} MiB.")
    if not data.strip():
        raise ValueError("it is empty.")
    try:
        atoms = _read(path, data)
    except (LookupError, StopIteration, AssertionError, AttributeError, TypeError) as error:
        raise ValueError(f"it is cut short, or not in the format that its name says ({error!r:.80}).") from error
    if not len(atoms):
        raise ValueError("it holds no atoms.")
    for name in [name for name in atoms.arrays if name != "masses" and name.lower() in ("mass", "masses")]:
        column = atoms.arrays.pop(name)
        if column.shape != (len(atoms),) or column.dtype.kind not in "if":
            raise ValueError(f"its column {name} must hold one number for each atom.")
        atoms.set_masses(column.astype(float))
    return atoms


def _read(path: Path, data: bytes) -> Atoms:
    kind = filetype(str(path))
    if kind not in ioformats:
        raise ValueError("ASE knows no format of that name. Save the structure as .xyz.")
    if (ioformats[kind].isbinary and kind != "cif") or not ioformats[kind].acceptsfd:
        return _parsed(path, kind)
    text = re.sub(r"\r\n?", "\n", decode(data)).translate({0xFEFF: None, 0x1A: None, 0xA0: " ", 0x2212: "-"})
    if kind in ("xyz", "extxyz"):
        return _xyz(text)
    if kind == "proteindatabank":
        return _pdb(text)
    if text.encode() == data:  # by its path, for a POSCAR may need the POTCAR beside it
        return _parsed(path, kind)
    return _parsed(io.BytesIO(text.encode("ascii", "replace")) if kind == "cif" else io.StringIO(text), kind)


def _parsed(source: Path | io.StringIO | io.BytesIO, kind: str) -> Atoms:
    return ase.io.read(source, -1, kind, parallel=False, do_not_split_by_at_sign=True)  # type: ignore[return-value]


def _xyz(text: str) -> Atoms:
    *_, (comment, rows, vectors) = _frames(list(enumerate(text.split("\n"), 1)))
    columns = re.search(r"Properties=[\"']?([\w:]+)", comment)
    table, labels = [row.split() for _, row in rows], []
    if columns is None or columns[1].startswith("species:"):
        for (number, row), fields in zip(rows, table, strict=True):
            if columns is None and not _ATOM.match(row):
                raise ValueError(f"line {number}, {row.strip()[:80]}, is not an element and three numbers like 1.25.")
            labels.append(_element(fields[0], number))
            fields[0] = "H" if labels[-1] in ISOTOPES else labels[-1]
            fields[1:] = [re.sub("[dD]", "e", field) if re.fullmatch(_NUMBER, field) else field for field in fields[1:]]

    def parsed(comment: str) -> Atoms:
        lines = [str(len(rows)), comment, *map(" ".join, table), *vectors]
        return _parsed(io.StringIO("\n".join(lines) + "\n"), "extxyz")

    try:
        return _with_isotopes(parsed(comment), labels)
    except Exception:
        if columns is not None or "lattice" in comment.lower():
            raise
        return _with_isotopes(parsed(""), labels)  # free text, which ASE has taken for settings


def _frames(lines: list[Line]) -> Iterator[tuple[str, list[Line], list[str]]]:
    """Each one's comment, atoms and cell vectors. Blank lines count only as comments."""
    filled = [line for line in lines if line[1].strip()]
    if all(_ATOM.match(text) for _, text in filled):  # bare coordinates, as copied from a paper
        yield "", filled, []
        return
    at = 0
    while at < len(filled):
        number, text = filled[at]
        if not re.fullmatch(r"\s*\d{1,9}\s*", text):
            raise ValueError(f"line {number}, {text.strip()[:80]}, should be the number of atoms of a geometry.")
        count, comment = int(text), lines[number][1] if number < len(lines) else ""
        at += 1 + bool(comment.strip())
        rows, at = filled[at : at + count], at + count
        if len(rows) < count:
            raise ValueError(f"line {number} announces {count} atoms, but only {len(rows)} follow its comment line.")
        first = at
        while at < len(filled) and filled[at][1].lstrip().startswith("VEC"):
            at += 1
        yield comment, rows, [text for _, text in filled[first:at]]


def _element(label: str, line: int) -> str:
    """From an atomic number, or a symbol in any case, perhaps numbered as in C12."""
    if re.fullmatch(r"\d{1,3}(\.0*)?", label) and (number := int(float(label))) < len(chemical_symbols):
        return str(chemical_symbols[number])
    symbol = re.sub(r"[_-]?\d+$", "", label).capitalize()
    if symbol not in chemical_symbols and symbol not in ISOTOPES:
        raise ValueError(f"line {line} has the atom {label[:20]}, which is no element, atomic number, D or T.")
    return symbol


def _pdb(text: str) -> Atoms:
    lines, labels = [], []
    for line in text.split("\n"):
        if line.startswith(("ATOM", "HETATM")):
            labels.append(line[76:78].strip().upper() or re.sub(r"[\d\s]", "", line[12:16]))
            line = f"{line[:76]:76} H{line[78:]}" if labels[-1] in ISOTOPES else line
        lines.append(line)
    atoms = _parsed(io.StringIO("\n".join(lines)), "proteindatabank")
    if not (atoms.cell.lengths() > LEAST_CELL + 1e-6).any():
        atoms.cell, atoms.pbc = None, False
    return _with_isotopes(atoms, labels[-len(atoms) :])


def _with_isotopes(atoms: Atoms, labels: list[str]) -> Atoms:
    """A column of masses has the last word."""
    if set(labels) & set(ISOTOPES) and not atoms.has("masses"):
        atoms.set_masses(np.array([ISOTOPES.get(*each) for each in zip(labels, atoms.get_masses(), strict=True)]))
    return atoms
