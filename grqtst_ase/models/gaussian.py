"""The distribution of a quadratic function of Gaussian variables."""

from typing import NamedTuple

import numpy as np

from .._units import Array
from .plateau import Complex, log_integral, saddle, time_step


class QuadraticForm(NamedTuple):
    """σ = constant + Σ (slope·y + ½ curvature·y²), for independent standard normal y."""

    constant: float
    slopes: Array
    curvatures: Array

    @property
    def mean(self) -> float:
        return float(self.constant + 0.5 * self.curvatures.sum())

    @property
    def sd(self) -> float:
        return float(np.sqrt((self.slopes**2 + 0.5 * self.curvatures**2).sum()))

    def log_density(self, sigma: float) -> float:
        """ln p(σ), by inverting the moment-generating function through its saddle point."""

        def log_generating(theta: Complex) -> Complex:
            room = 1 - np.outer(theta, self.curvatures)
            logs = theta * (self.constant - sigma) + 0.5 * (theta**2 * (self.slopes**2 / room).sum(axis=1))
            return np.where((room.real > 0).all(axis=1), logs - 0.5 * np.log(room).sum(axis=1), np.inf)

        theta = saddle(log_generating, 0.0, 1 / self.sd)
        step = time_step(log_generating, theta, 1 / self.sd)
        return log_integral(log_generating, theta, step) - float(np.log(2 * np.pi))
