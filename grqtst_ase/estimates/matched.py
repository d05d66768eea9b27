"""The density of the projected σ, shifted and scaled to the exact mean and variance."""

from ..statistics.uncertain import Uncertain
from .method import Judgement, Method, unusable
from .seam import rate_from_density


class Matched(Method):
    name = "matched"
    summary = "This package's variant of gr-qtst, from which spectators drop out."

    def log_rate(self) -> Uncertain | None:
        analysis = self.evidence.sampled
        if analysis.matching is None or (local := analysis.legs["projected"].density(analysis.matching[0])) is None:
            return None
        return rate_from_density(analysis, local.companion, local.log, analysis.matching[1].log())

    def judge(self) -> Judgement:
        if not {"gr-qtst", self.name} <= set(self.evidence.log_rates):
            return unusable("It needs samples at the seam, and τ* within the ring.")
        return Judgement(0.1, "Spectator modes distort the published rate, and they drop out of matched.")


ESTIMATE = Matched
