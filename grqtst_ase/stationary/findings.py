"""What a survey of the stationary points finds, as a run stores it. Units are ASE's, and rates are in s⁻¹."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from .._units import Array
from ..ring.golden_rule import coupling_too_strong

NOTICEABLE_OVERTONES = 0.15  # in ln k
MISSING_OVERTONES = (
    "High overtones of the X–H stretches can take up much of the energy here, and they could not be included. The "
    "range allows for that."
)


@dataclass(frozen=True, eq=False)
class Basin:
    """A minimum of one state."""

    positions: Array  # [atom, 3]
    energy: float  # with the offset
    frequencies: Array  # ħω

    @property
    def zero_point(self) -> float:
        return float(self.frequencies.sum() / 2)


@dataclass(frozen=True, eq=False)
class Harmonic:
    log_rate: float
    z: float  # the imaginary time on the product at which C is least, in 1/eV
    ripple: float  # the size of the vibronic structure in ln k


@dataclass(frozen=True, eq=False)
class Instanton:
    """The path is half of the leading channel's ring: on each state, from its turning point to the hop."""

    log_rate: float
    form: str  # uniform, scaled, plain or with lines
    doubts: dict[str, float]  # errors in ln k by their cause; they add in quadrature
    z: float  # d ln k / dε, in 1/eV, so raising the product by δ changes ln k by −zδ
    action: float  # of the leading path, on the calculator's own zero of energy
    paths: float  # equivalent ones from each well, through the leading channel
    shares: Array  # of the rate, for each channel that is no image of another
    positions: Array  # [state, node, atom, 3]
    times: Array  # [state, node], each node's weight in the action; a state's sum to its time on the whole ring
    energies: Array  # [state evaluated, state, node]
    steepness: float  # |∇V₋|² at the hop, mass-weighted
    coupling_squared: float  # ⟨Δ²⟩ about the hop
    vertical_gap: float | None  # ⟨V₀ − V₁⟩ in the reactant's well

    @property
    def error(self) -> float:
        return float(np.linalg.norm(list(self.doubts.values())))

    def warnings(self, beta: float) -> dict[str, str | None]:
        """Messages by code."""
        found = {
            "coupling": coupling_too_strong(self.coupling_squared, beta, self.steepness) if self.steepness else None
        }
        if self.doubts.get("missing overtones", 0) > NOTICEABLE_OVERTONES:
            found["overtones"] = MISSING_OVERTONES
        return found


@dataclass(frozen=True, eq=False)
class Survey:
    """``reasons`` says, by estimate, why there is none."""

    reactant: Basin | None = None
    product: Basin | None = None
    harmonic: Harmonic | None = None
    instanton: Instanton | None = None
    log_classical_rate: float | None = None
    reasons: dict[str, str] = field(default_factory=dict)
    lost_at: Array | None = None  # the positions at which the search for a minimum gave up
    finished: bool = False

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """From JSON, in which the arrays are lists."""
        parts = {"reactant": Basin, "product": Basin, "harmonic": Harmonic, "instanton": Instanton}
        for name, kind in parts.items():
            if values[name] is not None:
                fields = {key: np.array(v) if isinstance(v, list) else v for key, v in values[name].items()}
                values = values | {name: kind(**fields)}
        if values["lost_at"] is not None:
            values = values | {"lost_at": np.array(values["lost_at"])}
        return cls(**values)
