"""The exact rate of two harmonic wells: what most other programs compute."""

import math

from ..statistics.uncertain import Uncertain
from .instanton import Instanton, why_missing
from .method import Judgement, Method, unusable

HARMONIC_WITHIN = 0.1  # in ln k, for the words alone


class Harmonic(Method):
    name = "harmonic"
    summary = "The exact rate if both states were harmonic wells. In the inverted regime it can be out by far."

    def log_rate(self) -> Uncertain | None:
        found = self.evidence.survey.harmonic
        return None if found is None else Uncertain(found.log_rate)

    def judge(self) -> Judgement:
        """It is as good as the instanton, which has the anharmonicity, shows it to be."""
        if self.evidence.survey.harmonic is None:
            return unusable(why_missing(self.evidence, self.name))
        if (ratio := self.evidence.ratio(self.name, Instanton.name)) is None:
            return unusable("Without the instanton, nothing shows how far from harmonic the states are.")
        verdict = "The states are" if abs(ratio.value) < HARMONIC_WITHIN else "The states are not"
        return Judgement(
            math.hypot(Instanton(self.evidence).judge().error, ratio.value), f"{verdict} harmonic along the path."
        )


ESTIMATE = Harmonic
