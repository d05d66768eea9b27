"""The paper's importance sampler: Gaussian rings about the constrained minimum, each moved onto σ = 0.

It departs from the paper in two ways, neither of which changes the integral. The Gaussian has the Hessian of
S − μσ, and roots are sought along the direction u that is conjugate to the constraint's plane, not normal to it.
To second order every weight is then the same.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._units import Array
from ..ring.modes import normal_modes
from ..ring.polymer import Sites, dot

if TYPE_CHECKING:
    from ..stationary.action import Expansion

ROOT_TOLERANCE = 2e-3  # of σ; what remains is corrected for to first order
ROOT_ITERATIONS = 12
BATCH_NUMBERS = 60_000  # in one array of rings, which then stays in the processor's cache
SAMPLE = np.dtype([("log_weight", float), ("coupling", float), ("failed", bool)])


class Draw(NamedTuple):
    """``samples`` is ``[pair, 2]``. The mean of exp(log_weight) is ∮ e^(−S) δ(σ) 𝒟x; ``coupling`` is Δ(x′)Δ(x″).

    A ring whose root search failed stays in the sample, and that root adds nothing to its weight.
    """

    samples: np.ndarray
    beads: Array  # [pair, 2, bead, coordinate], of the pairs that `draw` was told to keep


def draw(local: "Expansion", random: np.random.Generator, pairs: int, keep: np.ndarray | bool = False) -> Draw:
    """Independent pairs of opposite displacements. How they are cut into calls changes no random number."""
    size = max(1, BATCH_NUMBERS // (2 * local.path.beads.size))
    samples, rings = [], []
    for done in range(0, pairs, size):
        count = min(size, pairs - done)
        batch, beads = _batch(local, random, count)
        samples.append(batch.reshape(2, count).T)
        kept = np.broadcast_to(keep, pairs)[done : done + count]
        rings.append(beads.reshape(len(beads), 2, count, -1).transpose(2, 1, 0, 3)[kept])
    return Draw(np.concatenate(samples), np.concatenate(rings))


def _batch(local: "Expansion", random: np.random.Generator, pairs: int) -> tuple[np.ndarray, Array]:
    ring = local.problem.ring
    moves, energies = local.quadratic.sample(random, pairs)
    beads = local.path.beads[:, None] + np.concatenate([moves, -moves], axis=1)
    samples = np.zeros(2 * pairs, SAMPLE)
    if local.problem.functional is None:
        modes = normal_modes(beads)
        logs = local.orbit.log_volume(beads) - ring.action(modes, ring.evaluate(modes))[0]
        samples["coupling"] = _coupling(local, beads, logs)
    else:
        across = local.across()[0][:, None]
        limit = 3 * np.sqrt(np.tile(dot(moves, moves), 2) + ring.beads * ring.beta) / np.linalg.norm(across)
        line = _Line(local, beads, across, limit + abs(local.far_root or 0))
        near = line.roots(np.arange(2 * pairs), np.zeros(2 * pairs), np.ones(2 * pairs))
        beads, logs = near.beads, near.logs
        samples["failed"], samples["coupling"] = ~near.found, _coupling(local, beads, logs)
        if local.far_root is not None:
            # δ(σ) sums over both roots. The guess is exact if σ is a parabola along the line.
            far = line.roots(np.flatnonzero(near.found), near.shift + near.slope * local.far_root, -near.slope)
            logs = np.logaddexp(logs, far.logs)
            share = np.exp(far.logs - np.where(np.isfinite(logs), logs, 0))
            samples["failed"] = ~far.found
            samples["coupling"] += share * (_coupling(local, far.beads, far.logs) - samples["coupling"])
            # One ring must stand for both. Far digits of its energy make the choice, and use no random number.
            beads = np.where((np.tile(energies, 2) * 1e4 % 1 < share)[:, None], far.beads, beads)
    samples["log_weight"] = local.log_measure + np.tile(energies, 2) + logs
    return samples, beads


def _coupling(local: "Expansion", beads: Array, logs: Array) -> Array:
    ring, products = local.problem.ring, np.ones(len(logs))
    if ring.split < ring.beads:
        hops = beads[ring.bead[ring.hops[0]]]
        products[np.isfinite(logs)] = ring.system.coupling(hops[:, np.isfinite(logs)]).prod(axis=0)
    return products


class _Roots(NamedTuple):
    found: np.ndarray
    shift: Array  # t
    slope: Array  # ∂σ/∂t
    beads: Array
    logs: Array  # ln(e^(−S) / |∂σ/∂t|) with the volume of the rigid motions; −∞ without a root


class _Line(NamedTuple):
    """The rings x + t u, for |t| up to ``limit``."""

    local: "Expansion"
    beads: Array
    across: Array
    limit: Array

    def roots(self, active: np.ndarray, shift: Array, slope: Array) -> _Roots:
        """Solve σ = 0 for the ``active`` rings by secants. A root counts if its slope has the sign of the guess."""
        ring, functional = self.local.problem.ring, self.local.problem.functional
        assert functional is not None
        start, direction = normal_modes(self.beads), normal_modes(self.across)
        shift, slope, sign = np.clip(shift, -self.limit, self.limit), slope.copy(), np.sign(slope)
        logs, (last_shift, last_sigma) = np.full(len(shift), -np.inf), np.zeros((2, len(shift)))
        for iteration in range(ROOT_ITERATIONS):
            if not len(active):
                break
            modes = start[:, active] + shift[active, None] * direction
            sites = ring.evaluate(modes)
            sigma = functional(ring, sites).value
            if iteration:
                secant = (sigma - last_sigma[active]) / (shift[active] - last_shift[active])
                slope[active] = np.where(secant * sign[active] > 0.02, secant, slope[active])
            if (done := np.abs(sigma) < ROOT_TOLERANCE).any():
                solved, roots = active[done], Sites(*(part[:, done] for part in sites))
                action, gradient = ring.action(modes[:, done], roots)
                rise = np.einsum("kwd,kd->w", functional(ring, roots).gradient(), direction[:, 0])
                right = rise * sign[solved] > 0
                slope[solved[right]] = rise[right]
                action -= np.einsum("kwd,kd->w", gradient, direction[:, 0]) * sigma[done] / slope[solved]
                logs[solved[right]] = -action[right] - np.log(np.abs(rise[right]))
            last_shift[active], last_sigma[active] = shift[active], sigma
            active, sigma = active[~done], sigma[~done]
            shift[active] = np.clip(shift[active] - sigma / slope[active], -self.limit[active], self.limit[active])
            active = active[shift[active] != last_shift[active]]
        beads = self.beads + shift[:, None] * self.across
        return _Roots(np.isfinite(logs), shift, slope, beads, logs + self.local.orbit.log_volume(beads))
