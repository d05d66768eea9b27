"""Soft vibrations in the gap, from a short run with hardly any friction.

Friction that suits the stiff modes all but freezes a soft one. A short run then neither samples it nor sees it, and
gives a wrong rate with a small error bar. Without friction it swings out within a quarter of its period.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._units import Array
from .samples import normal_scores

LEAST_SHARE = 0.02  # of the gap's variance; anharmonic stiff modes alone leave less in a smoothed series


class SoftModes(NamedTuple):
    memory: float  # in steps; zero if there are none
    resolved: bool  # whether the series was long enough for the slowest


def soft_modes(gaps: Array) -> SoftModes:
    """From the share of the variance of ``[step, walker]`` that survives ever wider smoothing.

    A mode adds share/ω² to the variance of a mean. So √share/ω is the time that counts, scaled such that a lone mode
    gets the 1.4/ω of `Samples.memory`.
    """
    scores, widths = normal_scores(gaps), [len(gaps) // 2**halvings for halvings in range(5)]
    shares = np.array([np.var(sliding_window_view(scores, n, axis=0) @ np.hanning(n) * 2 / n) for n in widths])
    # A swing that has only begun grows as the square of the time.
    resolved = shares[0] < LEAST_SHARE * min(1, len(gaps) / 512) ** 2
    return SoftModes(0.43 * float(np.max(np.sqrt(shares) * widths * (shares > LEAST_SHARE))), bool(resolved))
