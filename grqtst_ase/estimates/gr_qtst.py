"""GR-QTST as published: the density of the virial σ at zero."""

import numpy as np

from ..ring.golden_rule import coupling_too_strong
from ..ring.resolution import beads_needed, beads_when_clamped, too_few_beads
from ..statistics.uncertain import Uncertain
from .linear_response import is_linear
from .method import Judgement, Method, differ, unusable
from .seam import contraction_message, misplacement, rate_from_density, size_message


class Published(Method):
    name = "gr-qtst"
    summary = "The published method. Atoms that take no part in the reaction (spectators) can distort it."

    def log_rate(self) -> Uncertain | None:
        analysis = self.evidence.sampled
        if self.evidence.weighted is not None:
            return self.evidence.weighted.log_rates.get(self.name)
        seam = analysis.seam
        return None if seam is None else rate_from_density(analysis, seam.companion, seam.log)

    def judge(self) -> Judgement:
        analysis = self.evidence.sampled
        if self.evidence.weighted is not None:
            name, reason = self.evidence.weighted.best
            return Judgement(0.0, reason) if name else unusable(reason)
        if self.name not in self.evidence.log_rates or analysis.final is None:
            return unusable("There are no samples, or too few, at σ = 0.")
        if analysis.final.window.beads == 1:
            return Judgement(0.0, "With one bead, gr-qtst is the exact classical rate.")
        if size_message(self.evidence):
            return unusable("Spectator modes distort the published rate, and no other estimate applies here.")
        if analysis.clamped:
            return Judgement(1.0, "τ* lies outside the ring, and linear-response does not apply, which leaves gr-qtst.")
        return Judgement(0.0, "τ* lies within the ring, and spectator modes leave the published rate alone.")

    def warnings(self) -> dict[str, str | None]:
        if self.evidence.weighted is not None:
            return {}
        found = {"size": size_message(self.evidence), "multiple-channels": None, "inverted": self._inverted()}
        return found | {"beads": self._beads(), "coupling": self._strong_coupling()}

    @property
    def _fallback(self) -> str | None:
        if is_linear(self.evidence.sampled) and "linear-response" in self.evidence.log_rates:
            return "linear-response"
        return None if size_message(self.evidence) else self.name

    def _inverted(self) -> str | None:
        analysis = self.evidence.sampled
        if not analysis.clamped or analysis.final is None or analysis.final.window.beads == 1:
            return None
        ratio = self.evidence.ratio("gr-qtst", "linear-response")
        if ratio is not None and not differ(ratio, 1.25, errors=1.8) and (is_linear(analysis) or ratio.error < 0.3):
            return None
        start = "τ* lies outside the ring (the inverted regime, or its uphill mirror image)"
        if ratio is None:
            start += ", and there is no second estimate."
        else:
            start += f", and gr-qtst is {np.exp(ratio.value):.2g} (± {ratio.error:.0%}) times linear-response."
        advice = {
            "linear-response": "The gap is close to linear, so quote linear-response.",
            "gr-qtst": "The linear response does not apply here, so take gr-qtst as an order of magnitude.",
            None: "Neither can be trusted here.",
        }
        return f"{start} {advice[self._fallback]}"

    def _beads(self) -> str | None:
        analysis, edge = self.evidence.sampled, self.evidence.sampled.edge
        assert analysis.final is not None and analysis.run.tuning is not None
        beads, steepness = analysis.final.window.beads, float(analysis.final["steepness"].mean())
        needed = beads_needed(analysis.beta, analysis.run.tuning.gap_frequency, steepness)
        if analysis.clamped and edge is not None and self._fallback == "gr-qtst" and beads > 1:
            needed = max(needed, beads_when_clamped(edge.gap[0].value, edge.gap[1].value, error=0.2))
        if misplacement(analysis) > 1:
            return "The ring is split far from τ*, which biases the rate. Leave reactant_beads free, or use more beads."
        return too_few_beads(beads, needed) or contraction_message(analysis)

    def _strong_coupling(self) -> str | None:
        analysis = self.evidence.sampled
        assert analysis.seam is not None
        steepness = analysis.legs["sigma"].nearest(0)["steepness"].mean()
        return coupling_too_strong(analysis.seam.companion.value, analysis.beta, steepness)


ESTIMATE = Published
