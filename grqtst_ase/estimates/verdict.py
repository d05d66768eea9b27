"""Which estimate to quote, and what to warn of."""

import math
from functools import cached_property

from .analysis import Analysis
from .convergence import troubles
from .importance import ImportanceAnalysis
from .limits import UNEVEN, RateWarning
from .method import Evidence
from .methods import METHODS
from .samples import Samples
from .seam import misplacement, uneven_coupling


class Verdict:
    def __init__(self, analysis: Analysis, weighted: ImportanceAnalysis | None = None) -> None:
        self._analysis, self._weighted, evidence = analysis, weighted, Evidence(analysis, weighted)
        self._methods = [method(evidence) for method in METHODS]
        rates = {method.name: method.log_rate() for method in self._methods}
        self.log_rates = evidence.log_rates = {name: rate for name, rate in rates.items() if rate is not None}

    @cached_property
    def uneven_coupling(self) -> bool:
        return uneven_coupling(self._analysis)

    @cached_property
    def choice(self) -> tuple[str | None, str]:
        """The estimate that suits this system, converged or not, and why."""
        if self.uneven_coupling:
            return None, UNEVEN
        (error, reason), name = min(((m.judge(), m.name) for m in self._methods), key=lambda pair: pair[0].error)
        return name if math.isfinite(error) else None, reason

    @cached_property
    def best(self) -> tuple[str | None, str]:
        name, reason = self.choice
        if self._weighted is not None:
            return name, reason
        if name is not None and any(samples.walkers_disagree for samples in self.used):
            return None, "The walkers disagree, so the weights of their channels or conformers are not known."
        if name in ("gr-qtst", "matched") and misplacement(self._analysis) > 1.5:
            return None, "The ring is split too far from τ* for any estimate to hold."
        if name is not None and self.log_rates[name].error > 1:
            return None, f"The estimate that suits this system, {name}, is not yet known within a factor of three."
        return name, reason

    @cached_property
    def used(self) -> list[Samples]:
        """The windows that the published rate or the chosen one depends on; all of them while there is none."""
        rates = [self.log_rates[name] for name in ("gr-qtst", self.choice[0]) if name in self.log_rates]
        return [s for s in self._analysis.windows if not rates or any(rate.share(s.index) > 0 for rate in rates)]

    def warnings(self) -> list[RateWarning]:
        if self._weighted is not None:
            return self._weighted.warnings()
        found: dict[str, str | None] = {}
        for method in self._methods:
            if method.name in self.log_rates:
                found |= method.warnings()
        if self.uneven_coupling:
            found["coupling"] = (
                f"{UNEVEN} If a vibration promotes the transition, the rates here can be out severalfold either "
                "way, and a method for Herzberg-Teller coupling is needed."
            )
        found["unconverged"] = " ".join(troubles(self._analysis, self.used, bool(self.log_rates)))
        return [RateWarning(code, message) for code, message in found.items() if message]
