"""Notices damage to a file, and names the file.

HDF5's own checksum would not do: it passes a chunk that is all zeros, and it covers no attributes.
"""

import json
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from .h5md import rows_at_once

DERIVED = ("h5md", "particles", "observables")  # the trajectory for other programs, on which no result rests


def seal(file: h5py.File) -> None:
    """Note the CRC-32 of each dataset, and of each group's attributes."""
    sums = {}

    def note(group: h5py.Group) -> None:
        for name, item in group.items():
            if name not in DERIVED:
                sums[item.name[1:]] = _checksum(item)
                if isinstance(item, h5py.Group):
                    note(item)

    note(file)
    file.attrs["checksums"] = json.dumps(sums)


def verify(file: h5py.File, wanted: Callable[[str], bool]) -> None:
    """The items whose paths are ``wanted``. Files of format 1 have no checksums."""
    with naming_damage(file.filename):
        for name, stored in json.loads(file.attrs.get("checksums", "{}")).items():
            if wanted(name) and _checksum(file[name]) != stored:
                raise OSError(f"{name} does not match its checksum")


class Damaged(ValueError):
    pass


@contextmanager
def naming_damage(path: str | Path) -> Iterator[None]:
    """HDF5 reports damage as any of these errors, and seldom says in which file."""
    try:
        yield
    except (Damaged, FileNotFoundError, PermissionError):
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        if str(path) in str(error) and type(error) is ValueError:
            raise
        raise Damaged(f"{path} is damaged ({error}). Restore it from a copy, or start the run afresh.") from error


def _checksum(item: h5py.Group | h5py.Dataset) -> int:
    if isinstance(item, h5py.Group):
        attributes = {name: np.asarray(value).tolist() for name, value in item.attrs.items()}
        return zlib.crc32(json.dumps(attributes, default=str).encode())
    if not item.shape or item.dtype.hasobject:
        value = item[()]
        return zlib.crc32(repr(np.asarray(value).tolist()).encode() if item.dtype.hasobject else value.tobytes())
    total = 0
    for row in range(0, len(item), size := rows_at_once(item)):
        total = zlib.crc32(item[row : row + size].tobytes(), total)
    return total
