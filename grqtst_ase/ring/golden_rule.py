"""The golden rule's prefactor, and whether the coupling is weak enough for it."""

import numpy as np

from .._units import HBAR_SECONDS


def coupling_too_strong(square: float, beta: float, steepness: float) -> str | None:
    parameter = 2 * np.pi * square * np.sqrt(beta / steepness)
    if not parameter >= 0.2:
        return None
    return (
        f"The Landau-Zener parameter at the seam, 2πΔ²/ħv|∇V₋|, is {parameter:.2g}, and the golden rule needs it "
        "well below 1. Every rate here is an upper bound; use a method for stronger coupling."
    )


def log_prefactor(beta: float) -> float:
    """k Z₀ = 2πβ Δ² e^(−φ), in s⁻¹."""
    return float(np.log(2 * np.pi * beta / HBAR_SECONDS))
