"""The list of estimates, in the order in which they are shown."""

from importlib import import_module

from .method import Method

# Each names its class ESTIMATE.
FILES = ("gr_qtst", "wolynes", "matched", "linear_response", "harmonic", "valence", "diagram", "instanton")
METHODS: list[type[Method]] = [import_module(f"{__package__}.{name}").ESTIMATE for name in FILES]
