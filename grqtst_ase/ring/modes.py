"""Normal modes of the free ring. Beads, or modes, run along the first axis of an array."""

import numpy as np
from scipy import fft

from .._units import Array


def normal_modes(beads: Array) -> Array:
    """The Hartley transform. It is real, orthogonal and its own inverse, so it also turns modes into beads."""
    spectrum = fft.fft(beads, axis=0, norm="ortho")
    return spectrum.real - spectrum.imag  # type: ignore[no-any-return]


def mode_frequencies(beads: int, beta: float) -> Array:
    """ω_k = 2 sin(πk/N) / b."""
    return np.sin(np.arange(beads, dtype=float) * np.pi / beads) * (2 * beads / beta)
