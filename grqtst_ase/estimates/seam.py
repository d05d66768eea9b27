"""What the estimates from the ring at the seam share: their prefactor, and the doubts that touch them all."""

import numpy as np

from .._units import HBAR_SECONDS
from ..ring.resolution import beads_needed
from ..statistics.uncertain import Uncertain, log_gaussian
from .analysis import Analysis
from .limits import coupling_is_uneven
from .method import Evidence, differ


def in_hertz(log_rate: Uncertain, coupling_squared: Uncertain) -> Uncertain | None:
    """ln(k / s⁻¹) from ln(k/Δ²)."""
    return log_rate + coupling_squared.log() - np.log(HBAR_SECONDS) if coupling_squared.value > 0 else None


def rate_from_density(analysis: Analysis, coupling_squared: Uncertain, *log_density: Uncertain) -> Uncertain | None:
    """k = 2πβΔ² (Z_τ/Z₀) p_τ(0)."""
    if analysis.tau is None or analysis.final is None:
        return None
    prefactor = analysis.tau.log_ratio(analysis.final.window.split) + np.log(2 * np.pi * analysis.beta)
    return in_hertz(sum(log_density, prefactor), coupling_squared)


def uneven_coupling(analysis: Analysis) -> bool:
    if analysis.seam is None or analysis.final is None:
        return False
    leg = analysis.legs["sigma"]
    seam = leg.nearest(0)
    weights = np.exp(-8 * (seam["sigma"] / leg.spread) ** 2) + 1e-300
    return analysis.seam.companion.value <= 0 or coupling_is_uneven(seam["coupling"], weights, seam.window.beads)


def misplacement(analysis: Analysis) -> float:
    """How far the split lies from the best one, by the shift of the gap in its standard deviations."""
    tau, final = analysis.tau, analysis.final
    if tau is None or final is None:
        return 0.0
    edge = 1 if tau.root.value < 0 else tau.end - 1
    splits = abs(final.window.split - edge) if analysis.clamped else (tau.root - final.window.split).beyond(2)
    spread = analysis.beta * np.sqrt(max(final.gap[1].value, 0))
    return float(splits / tau.end * spread) if final.window.beads > 1 else 0.0


def size_message(evidence: Evidence) -> str | None:
    analysis = evidence.sampled
    virial, projected = analysis.constraint_moments("sigma"), analysis.constraint_moments("projected")
    if min(virial[1].value, projected[1].value) <= 0:
        return None
    advice = "If some atoms lie far from the reaction, fixing them reduces this."
    if analysis.clamped:  # far out in the tail, a slightly wider σ is enough
        excess = (virial[1] / projected[1]).log()
        if differ(excess, 1.1):
            return (
                f"Spectator modes change the variance of σ by {np.expm1(excess.value):.0%}, which can put gr-qtst "
                f"out by orders of magnitude. Quote the best estimate, if there is one. {advice}"
            )
        return None
    # The moments show the same distortion with less noise, where they show it at all.
    for ratio in (evidence.ratio("gr-qtst", "matched"), log_gaussian(*virial) - log_gaussian(*projected)):
        if ratio is not None and differ(ratio, 1.2):
            factor = np.exp(ratio.value)
            return f"Spectator modes change gr-qtst by a factor of about {factor:.2g}. Quote matched. {advice}"
    return None


def contraction_message(analysis: Analysis) -> str | None:
    run = analysis.run
    assert run.tuning is not None
    needed = beads_needed(run.settings.beta, 0, run.tuning.missed_steepness)
    if (run.settings.contracted_beads or needed) >= needed:
        return None
    return (
        f"{run.settings.contracted_beads} contracted beads are too few for the part of the gap that the cheap "
        f"calculator misses. Use {needed} or more, or a cheap DiabaticCalculator that has it."
    )
