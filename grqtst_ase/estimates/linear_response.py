"""The rate of the displaced oscillators that share a ring's gap spectrum."""

import numpy as np
from scipy import optimize

from .._units import Array
from ..models.spin_boson import SpinBoson
from ..ring.modes import mode_frequencies
from ..statistics.uncertain import Uncertain
from .analysis import Analysis
from .method import Judgement, Method, unusable
from .samples import Samples
from .seam import in_hertz

COPIES = 40


class LinearResponse(Method):
    name = "linear-response"
    summary = "The rate of harmonic oscillators fitted to the energy gap. Meant for the inverted regime."

    def log_rate(self) -> Uncertain | None:
        analysis = self.evidence.sampled
        tau, edge, final, tuning = analysis.tau, analysis.edge, analysis.final, analysis.run.tuning
        if tau is None or edge is None or final is None or tuning is None:
            return None
        if (response := linear_response(edge, analysis.beta, tuning.top_frequency)) is None:
            return None
        balance = tau.log_ratio(edge.window.split)  # Z₁/Z₀ turns a backward rate into a forward one
        coupling = analysis.seam.companion if analysis.seam else final.mean(final["coupling"])
        return in_hertz(response + balance, coupling)

    def judge(self) -> Judgement:
        analysis = self.evidence.sampled
        if {"gr-qtst", self.name} <= set(self.evidence.log_rates) and analysis.clamped and is_linear(analysis):
            return Judgement(0.1, "τ* lies outside the ring, and the gap is as close to linear as this needs.")
        return unusable("It needs the inverted regime, and a gap that is close to linear.")


def is_linear(analysis: Analysis) -> bool:
    """Whether the gap's slope, and the curvature along it, are the same at the seam as in the well."""
    edge, seam = analysis.edge, analysis.legs["sigma"].nearest(0)
    if edge is None or analysis.seam is None:
        return False
    climb = max(2.0, -analysis.seam.log.value - np.log(2.5 * analysis.legs["sigma"].spread))
    for column in ("steepness", "curvature"):
        well, there = edge.mean(edge[column]), seam.mean(seam[column])
        # A relative change spoils about that share of the exponent.
        if climb * (there - well).beyond(2) > 0.2 * abs(well.value):
            return False
    return True


def linear_response(ring: Samples, beta: float, top_frequency: float) -> Uncertain | None:
    """ln(k/Δ²) away from the state that ``ring`` is wholly on.

    The gap's k-th normal mode has the variance Σⱼ 2λⱼωⱼ² / β(ω_k² + ωⱼ²). The λⱼ ≥ 0 are fitted to that on a grid
    of ωⱼ, and the bias follows from the mean gap, ε − λ. Two sum rules, which carry almost no noise, pin the high
    frequencies: |∇V₋|² = Σ 2λⱼωⱼ², and ∇V₋·H·∇V₋ = Σ 2λⱼωⱼ⁴.
    """
    spectrum = ring["spectrum"]
    centroid = spectrum[..., 0]
    if (~np.isnan(centroid)).sum() < 10:
        return None
    data = [ring.mean((centroid - ring.gap[0].value) ** 2)]
    data += [ring.mean(spectrum[..., k]) for k in range(1, spectrum.shape[-1])]
    if min(datum.value for datum in data) <= 0:
        return None
    spread = np.array([datum.error / datum.value for datum in data])
    grid = np.array([1e-3 / beta])
    if ring.window.beads > 1:
        spread[1:] = spread[1:].mean()  # steadier than each one's own
        # No mode lies above the top frequency, and a little weight up there would wreck an inverted rate.
        grid = np.geomspace(min(0.1 / beta, 0.5 * top_frequency), 1.1 * top_frequency, 60)
    squares = mode_frequencies(ring.window.beads, beta)[: len(data), None] ** 2
    design = 2 * grid**2 / (beta * (squares + grid**2))

    if ring.window.beads > 1:
        moments = [ring.mean(ring["steepness"]), ring.mean(ring["steepness"] * ring["curvature"])]
        # The sum rules are trusted as far as the gap's gradient is constant.
        wobble = float(ring["steepness"].std() / ring["steepness"].mean()) + 1e-3
        for power, moment in zip((2, 4), moments, strict=True):
            if moment.value > 0:
                data, design = [*data, moment], np.vstack([design, 2 * grid**power])
                spread = np.append(spread, np.hypot(moment.error / moment.value, wobble * power / 8))

    noise = spread * [datum.value for datum in data]
    data.append(ring.gap[0] * (1 if ring.window.split else -1))

    def oscillators(values: Array) -> SpinBoson:
        fitted = optimize.nnls(design / noise[:, None], values[:-1] / noise, maxiter=1000)[0]
        return SpinBoson(grid, fitted, fitted.sum() + values[-1], beta)

    # λⱼ ≥ 0 makes the fit far from linear in its data, so its error comes from refitting noisy copies of the fit.
    measured = np.array([datum.value for datum in data])
    deviations = np.array([datum.parts[ring.index] for datum in data])
    weights = np.random.default_rng(0).standard_normal((COPIES, deviations[0].size))
    try:
        centre = oscillators(measured)
        fitted = np.append(design[:, np.isin(grid, centre.frequencies)] @ centre.reorganizations, measured[-1])
        copies = [oscillators(fitted + shift) for shift in weights @ deviations.reshape(len(data), -1).T]
        # Steepest descent in time. The full integral would resolve the fit's few lines, whose places are noise.
        log_rate = centre.log_instanton_rate()
        shifts = np.array([copy.log_instanton_rate() for copy in copies]) - log_rate
    except ValueError:  # such oscillators have no rate
        return None
    if not np.isfinite([log_rate, *shifts]).all():
        return None
    direction = (shifts @ weights).reshape(deviations[0].shape)
    part = direction * np.sqrt(np.mean(shifts**2)) / (np.linalg.norm(direction) + 1e-300)
    return Uncertain(log_rate, {ring.index: part})


ESTIMATE = LinearResponse
