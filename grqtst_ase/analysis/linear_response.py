"""The rate of the displaced oscillators that share a ring's gap spectrum."""

import numpy as np
from scipy import optimize

from .._units import Array
from ..models.spin_boson import log_spin_boson_rate
from ..ring.modes import mode_frequencies
from .samples import Samples
from .uncertain import Uncertain, combine


def linear_response(ring: Samples, beta: float, top_frequency: float) -> tuple[Uncertain, Uncertain] | None:
    """ln(k/Δ²) away from the state that ``ring`` is wholly on, and the reorganization energy λ.

    The gap's k-th normal mode has the variance Σⱼ 2λⱼωⱼ² / β(ω_k² + ωⱼ²). The λⱼ ≥ 0 are fitted to that on a grid
    of ωⱼ, and the bias follows from the mean gap, ε − λ.
    """
    spectrum = ring["spectrum"]
    centroid = spectrum[..., 0]
    if (~np.isnan(centroid)).sum() < 10:
        return None
    variances = [ring.mean((centroid - ring.gap[0].value) ** 2)]
    variances += [ring.mean(spectrum[..., k]) for k in range(1, spectrum.shape[-1])]
    measured = np.array([variance.value for variance in variances])
    if not (measured > 0).all():
        return None

    # No mode lies above the top frequency, and a little weight up there would wreck an inverted rate.
    lowest = min(0.1 / beta, 0.5 * top_frequency)
    grid = np.geomspace(lowest, 1.1 * top_frequency, 40) if ring.window.beads > 1 else np.array([1e-3 / beta])
    squares = mode_frequencies(ring.window.beads, beta)[: len(measured), None] ** 2
    design = 2 * grid**2 / (beta * (squares + grid**2))
    noise = np.array([variance.error for variance in variances])
    noise[1:] = (
        measured[1:] * np.mean(noise[1:] / measured[1:]) if len(noise) > 1 else 0
    )  # steadier than each one's own
    fitted = optimize.nnls(design / noise[:, None], measured / noise, maxiter=1000)[0]
    used = fitted > 0
    solver = np.linalg.pinv(design[:, used] / noise[:, None]) / noise
    parameters = [combine(row, variances) for row in solver] + [ring.gap[0] * (1 if ring.window.split else -1)]

    def log_rate(values: Array) -> float:
        return log_spin_boson_rate(grid[used], values[:-1], float(values.sum()), beta)

    values, step = np.append(fitted[used], parameters[-1].value), 1e-4 * fitted.sum()
    try:
        centre = log_rate(values)
        slopes = [(log_rate(values + shift) - centre) / step for shift in step * np.eye(len(values))]
    except ValueError:  # these oscillators have no rate, as when the flux never decays
        return None
    if not np.isfinite([centre, *slopes]).all():
        return None
    return Uncertain(centre, combine(slopes, parameters).parts), combine([1] * used.sum(), parameters[:-1])
