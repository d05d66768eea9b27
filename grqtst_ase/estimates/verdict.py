"""Which estimate to quote, and what to warn of. The rules read samples only."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..ring.golden_rule import coupling_too_strong
from ..ring.resolution import beads_needed, beads_when_clamped, too_few_beads
from ..ring.virial import SINGULAR
from ..statistics.uncertain import Uncertain, log_gaussian
from .analysis import Analysis
from .limits import STATUS, UNEVEN, RateWarning, coupling_is_uneven, step_excess
from .samples import Samples


def _differ(difference: Uncertain, factor: float, errors: float = 2.5) -> bool:
    """Whether two logarithms are more than ``factor`` apart, and clearly more than half as far."""
    return bool(abs(difference.value) > np.log(factor) and difference.beyond(errors) > 0.5 * np.log(factor))


class Verdict:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._rates = analysis, analysis.log_rates

    @cached_property
    def choice(self) -> tuple[str | None, str]:
        """The estimate that suits this system, converged or not, and why."""
        analysis, rates = self._analysis, self._rates
        if self.uneven_coupling:
            return None, UNEVEN
        if "gr-qtst" not in rates or analysis.final is None:
            return None, "There are no samples, or too few, at σ = 0."
        if analysis.final.window.beads == 1:
            return "gr-qtst", "With one bead, gr-qtst is the exact classical rate."
        if not analysis.clamped:
            if not self._size:
                return "gr-qtst", "τ* lies within the ring, and spectator modes leave the published rate alone."
            if "matched" in rates:
                return "matched", "Spectator modes distort the published rate, and they drop out of matched."
        elif self._linear and "linear-response" in rates:
            return "linear-response", "τ* lies outside the ring, and the gap is as close to linear as this needs."
        elif not self._size:
            return "gr-qtst", "τ* lies outside the ring, and linear-response does not apply, which leaves gr-qtst."
        return None, "Spectator modes distort the published rate, and no other estimate applies here."

    @cached_property
    def best(self) -> tuple[str | None, str]:
        name, reason = self.choice
        if name is not None and any(samples.walkers_disagree for samples in self.used):
            return None, "The walkers disagree, so the weights of their channels or conformers are not known."
        if name in ("gr-qtst", "matched") and self._misplacement > 1.5:
            return None, "The ring is split too far from τ* for any estimate to hold."
        if name is not None and self._rates[name].error > 1:
            return None, f"The estimate that suits this system, {name}, is not yet known within a factor of three."
        return name, reason

    @cached_property
    def used(self) -> list[Samples]:
        """The windows that the published rate or the chosen one depends on; all of them while there is none."""
        rates = [self._rates[name] for name in ("gr-qtst", self.choice[0]) if name in self._rates]
        return [s for s in self._analysis.windows if not rates or any(rate.share(s.index) > 0 for rate in rates)]

    def warnings(self) -> list[RateWarning]:
        found: dict[str, str | None] = {}
        if "gr-qtst" in self._rates:
            found = {"size": self._size, "multiple-channels": self._channels(), "inverted": self._inverted()}
            found |= {"beads": self._beads(), "coupling": self._strong_coupling()}
        if self.uneven_coupling:
            found["coupling"] = (
                f"{UNEVEN} If a vibration promotes the transition, the rates here can be out severalfold either "
                "way, and a method for Herzberg-Teller coupling is needed."
            )
        found["unconverged"] = " ".join(self._unconverged())
        return [RateWarning(code, message) for code, message in found.items() if message]

    @cached_property
    def uneven_coupling(self) -> bool:
        analysis = self._analysis
        if analysis.seam is None or analysis.final is None:
            return False
        leg = analysis.legs["sigma"]
        seam = leg.nearest(0)
        weights = np.exp(-8 * (seam["sigma"] / leg.spread) ** 2) + 1e-300
        return analysis.seam.companion.value <= 0 or coupling_is_uneven(seam["coupling"], weights, seam.window.beads)

    @cached_property
    def _misplacement(self) -> float:
        """How far the split lies from the best one, by the shift of the gap in its standard deviations."""
        tau, final = self._analysis.tau, self._analysis.final
        assert tau is not None and final is not None
        edge = 1 if tau.root.value < 0 else tau.end - 1
        splits = abs(final.window.split - edge) if self._analysis.clamped else (tau.root - final.window.split).beyond(2)
        spread = self._analysis.beta * np.sqrt(max(final.gap[1].value, 0))
        return float(splits / tau.end * spread) if final.window.beads > 1 else 0.0

    def _ratio(self, first: str, second: str) -> Uncertain | None:
        return self._rates[first] - self._rates[second] if {first, second} <= set(self._rates) else None

    @cached_property
    def _size(self) -> str | None:
        analysis = self._analysis
        virial, projected = analysis.constraint_moments("sigma"), analysis.constraint_moments("projected")
        if min(virial[1].value, projected[1].value) <= 0:
            return None
        advice = "If some atoms lie far from the reaction, fixing them reduces this."
        if analysis.clamped:  # far out in the tail, a slightly wider σ is enough
            excess = (virial[1] / projected[1]).log()
            if _differ(excess, 1.1):
                return (
                    f"Spectator modes change the variance of σ by {np.expm1(excess.value):.0%}, which can put gr-qtst "
                    f"out by orders of magnitude. Quote the best estimate, if there is one. {advice}"
                )
            return None
        # The moments show the same distortion with less noise, where they show it at all.
        for ratio in (self._ratio("gr-qtst", "matched"), log_gaussian(*virial) - log_gaussian(*projected)):
            if ratio is not None and _differ(ratio, 1.2):
                factor = np.exp(ratio.value)
                return f"Spectator modes change gr-qtst by a factor of about {factor:.2g}. Quote matched. {advice}"
        return None

    @cached_property
    def _linear(self) -> bool:
        """Whether the gap's slope, and the curvature along it, are the same at the seam as in the well."""
        analysis = self._analysis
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

    def _channels(self) -> str | None:
        ratio = self._ratio("wolynes", "matched")
        if ratio is None or not _differ(ratio, 1.3):
            return None
        return (
            f"The gap is far from Gaussian, and wolynes is {np.exp(ratio.value):.2g} times matched: channels compete, "
            "or the surfaces are very anharmonic. Do not quote wolynes. The σ = 0 ensemble of a run with "
            'sigma_windows="constrained" shows the mechanism.'
        )

    def _inverted(self) -> str | None:
        analysis = self._analysis
        if not analysis.clamped or analysis.final is None or analysis.final.window.beads == 1:
            return None
        ratio = self._ratio("gr-qtst", "linear-response")
        if ratio is not None and not _differ(ratio, 1.25, errors=1.8) and (self._linear or ratio.error < 0.3):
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
        return f"{start} {advice[self.choice[0]]}"

    def _beads(self) -> str | None:
        analysis, edge = self._analysis, self._analysis.edge
        assert analysis.final is not None and analysis.run.tuning is not None
        beads, steepness = analysis.final.window.beads, float(analysis.final["steepness"].mean())
        needed = beads_needed(analysis.beta, analysis.run.tuning.gap_frequency, steepness)
        if analysis.clamped and edge is not None and self.choice[0] == "gr-qtst" and beads > 1:
            needed = max(needed, beads_when_clamped(edge.gap[0].value, edge.gap[1].value, error=0.2))
        if self._misplacement > 1:
            return "The ring is split far from τ*, which biases the rate. Leave reactant_beads free, or use more beads."
        return too_few_beads(beads, needed) or self._contracted_beads()

    def _contracted_beads(self) -> str | None:
        run = self._analysis.run
        assert run.tuning is not None
        needed = beads_needed(run.settings.beta, 0, run.tuning.missed_steepness)
        if (run.settings.contracted_beads or needed) >= needed:
            return None
        return (
            f"{run.settings.contracted_beads} contracted beads are too few for the part of the gap that the cheap "
            f"calculator misses. Use {needed} or more, or a cheap DiabaticCalculator that has it."
        )

    def _strong_coupling(self) -> str | None:
        analysis = self._analysis
        assert analysis.seam is not None
        steepness = analysis.legs["sigma"].nearest(0)["steepness"].mean()
        return coupling_too_strong(analysis.seam.companion.value, analysis.beta, steepness)

    def _unconverged(self) -> list[str]:
        analysis, run, found = self._analysis, self._analysis.run, []
        if run.status != "converged":
            found.append(STATUS[run.status])
            if run.history and not self._rates:
                found.append("The earlier rate is withdrawn: windows have moved or started afresh, and need samples.")
        elif {samples.index for samples in analysis.windows} < set(range(len(run.tracks))) and not self._rates:
            found.append("Too few steps are left in some windows; discard less.")
        longer = "; run longer by asking for a smaller rel_error" * (run.status not in ("running", "budget"))
        troubles: dict[str, Callable[[Samples], bool]] = {
            "The walkers disagree in {}. If a longer run does not mend that, they are stuck in different channels or "
            "conformers, so study each from its own start.": lambda s: s.walkers_disagree,
            "The averages still drift in {}; start from a better equilibrated geometry.": lambda s: s.drifts,
            f"There are too few independent samples in {{}}{longer}.": lambda s: s.steps < analysis.steps_needed(s),
            "Steps are too rough, or too often fail, in {}; check that the forces are smooth and match the energies, "
            'or use sampler="pimc".': lambda s: step_excess(s, run) > 1.5,
        }
        for message, test in troubles.items():
            if bad := [str(samples.index) for samples in self.used if test(samples)]:
                found.append(message.format(f"window{'s' * (len(bad) > 1)} {', '.join(bad)}"))
        if (overlap := min((o for leg in analysis.legs.values() for o in leg.overlaps()), default=1)) < 0.01:
            found.append(f"Two windows along σ overlap by only {overlap:.1%}; ask for a smaller rel_error.")
        if analysis.final is not None and (singular := np.mean(analysis.final["sigma"] == SINGULAR)) > 0.01:
            found.append(f"The gap's gradient vanishes, and σ with it diverges, in {singular:.0%} of the samples.")
        return found
