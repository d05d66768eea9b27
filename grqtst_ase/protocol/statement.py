"""What a protocol says, in a form that a run's file keeps and a later protocol is compared with."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .document import Table, spelled

# They say how far a run goes, where and for whom, or enter a result that is worked out afresh each time.
FREE = ("rel_error", "max_calls", "workers", "executor", "trajectory", "logfile", "study", "transition_dipole")
FILES = ("file", "structure", "product_structure")


def statement(top: Table, values: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """``values`` must stay the same. ``keys`` has all the rest as it is written, and so only names an edit.

    Whether such an edit matters is for the calculators to show: more SCF cycles do not, and another basis does.
    """
    keys = dict(_written(top, [key for key in top if spelled(key, FREE) is None]))
    return {"keys": keys, "values": {name: np.asarray(value).tolist() for name, value in values.items()}}


def _written(table: Table, keys: list[str]) -> Iterator[tuple[str, str]]:
    for key in keys:
        name, value = key.lower().replace("-", "_"), table.raw(key)
        label = f"[{table.name.lower()}] {name}" if table.name else name
        if not table.name and isinstance(value, dict) and (inner := table.table(key)) is not None:
            yield from _written(inner, list(inner))
        elif name in FILES and (path := table.path(key, existing=True)) is not None:
            yield label, f"{zlib.crc32(path.read_bytes()):08x}"
        else:
            yield label, str(value)
