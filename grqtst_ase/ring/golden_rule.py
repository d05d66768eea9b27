"""The golden rule's prefactor, and whether the coupling is weak enough for it."""

import numpy as np

from .._units import HBAR_SECONDS


def coupling_too_strong(square: float, beta: float, steepness: float) -> str | None:
    parameter = 2 * np.pi * square * np.sqrt(beta / steepness)
    if not parameter >= 0.2:
        return None
    return (
        "The coupling may be too strong for the golden rule. The Landau-Zener parameter, about the chance of changing "
        f"state in one passage of the hop, is {parameter:.2g}, and should be well below 1. Each rate and range is "
        "still the golden rule's, so take it as an upper bound. Surface hopping does not need a weak coupling."
    )


def log_prefactor(beta: float) -> float:
    """k Z₀ = 2πβ Δ² e^(−φ), in s⁻¹."""
    return float(np.log(2 * np.pi * beta / HBAR_SECONDS))
