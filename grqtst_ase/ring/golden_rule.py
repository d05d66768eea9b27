"""Whether the coupling is weak enough for the golden rule."""

import numpy as np


def coupling_too_strong(square: float, beta: float, steepness: float) -> str | None:
    parameter = 2 * np.pi * square * np.sqrt(beta / steepness)
    if not parameter >= 0.2:
        return None
    return (
        f"The Landau-Zener parameter at the seam, 2πΔ²/ħv|∇V₋|, is {parameter:.2g}, and the golden rule needs it "
        "well below 1. Every rate here is an upper bound; use a method for stronger coupling."
    )
