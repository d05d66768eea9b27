"""Published and independently computed rates. They are for comparing, and never enter a result."""

import json
from importlib.resources import files
from typing import Any


def reference() -> dict[str, Any]:
    """The contents of ``reference.json``, one block for each benchmark system."""
    return dict(json.loads(files(__package__).joinpath("reference.json").read_text(encoding="utf-8")))
