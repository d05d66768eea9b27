"""The rate of the displaced oscillators that share a ring's gap spectrum."""

import numpy as np

from ..statistics.uncertain import Uncertain
from .analysis import Analysis
from .method import Judgement, Method, unusable
from .seam import in_hertz


class LinearResponse(Method):
    name = "linear-response"
    summary = "The rate of harmonic oscillators fitted to the energy gap. Meant for the inverted regime."

    def log_rate(self) -> Uncertain | None:
        analysis = self.evidence.sampled
        fit, coupling = analysis.oscillators, analysis.coupling_squared
        if fit is None or coupling is None or (response := fit.log_rate()) is None:
            return None
        return in_hertz(response, coupling)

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


ESTIMATE = LinearResponse
