"""The L1 penalty with a ridge (an elastic net), optionally held to one sign."""

from dataclasses import dataclass

import numpy as np

from recon.arrays import Floats


@dataclass(frozen=True, eq=False)
class ElasticNet:
    """sum(l1 |x|) + ridge/2 sum(x²), with one L1 weight for each unknown.

    Without the ridge the minimiser is a few spikes, tens of times too high. With it, neighbouring nodes
    share the change, and the problem has a smooth dual.
    """

    l1: Floats
    ridge: float
    sign: str = "any"

    def __call__(self, x: Floats) -> float:
        return float(self.l1 @ abs(x) + self.ridge / 2 * x @ x)

    def respond(self, correlation: Floats) -> Floats:
        """The x that maximises correlation·x − penalty(x): the gradient of the convex conjugate."""
        lowest = -np.inf if self.sign == "positive" else -self.l1
        highest = np.inf if self.sign == "negative" else self.l1
        return np.asarray(correlation - np.clip(correlation, lowest, highest)) / self.ridge
