"""Each part of the package imports only from those before it."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import grqtst_ase

PACKAGE = Path(grqtst_ase.__file__).parent
ORDER = [
    "statistics",
    "surfaces",
    "models",
    "ring",
    "sampling",
    "stationary",
    "storage",
    "estimates",
    "results",
    "report",
    "driver",
    "protocol",
]
ORDER += ["validation", "cli"]


def imported_parts(path):
    package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = (f"{module}.{alias.name}".split(".") for alias in node.names)
            yield from (name[1] for name in names if name[0] == PACKAGE.name and name[1] in ORDER)


def test_imports_point_one_way():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(ORDER)
    edges = {
        (part, other) for part in ORDER for path in (PACKAGE / part).rglob("*.py") for other in imported_parts(path)
    }
    assert ("driver", "sampling") in edges
    assert not {(part, other) for part, other in edges if ORDER.index(other) > ORDER.index(part)}
