"""The group lasso over the quantities at each point, so that they change in the same places."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from recon.arrays import Floats
from recon.inverse.penalties.bounds import Bounds

_STEPS_AT_A_BOUND = 12


@dataclass(frozen=True, eq=False)
class GroupNet:
    """sum(l1 × the length of each point's vector of quantities) + ridge/2 |x|², with one weight for each point."""

    l1: Floats
    ridge: float
    bounds: Bounds = field(default_factory=Bounds)

    def __call__(self, x: Floats) -> float:
        return float(self.l1 @ self._lengths(x) + self.ridge / 2 * x @ x)

    def scaled(self, factor: float) -> Self:
        return replace(self, l1=factor * self.l1, ridge=factor * self.ridge)

    def proximal(self, x: Floats, step: float) -> Floats:
        curvature = 1 + step * self.ridge
        return self._shrink(x / curvature, step * self.l1 / curvature)

    def gradient_of_conjugate(self, correlation: Floats) -> Floats:
        return self._shrink(correlation / self.ridge, self.l1 / self.ridge)

    def dual_norm(self, correlation: Floats) -> float:
        lengths = self._lengths(self.bounds.feasible_part(correlation))
        return float(np.max(lengths / self.l1.clip(1e-300)))

    def _shrink(self, x: Floats, thresholds: Floats) -> Floats:
        """Block soft thresholding. At a bound, the share of x that is kept is a fixed point with no closed form."""
        x = self.bounds.feasible_part(x)
        kept = np.maximum(0, 1 - thresholds / self._lengths(x).clip(1e-300))
        for _ in range(_STEPS_AT_A_BOUND):
            shrunk = (x.reshape(-1, len(kept)) * kept).ravel()
            bounded = self.bounds.project(shrunk)
            if np.array_equal(bounded, shrunk):
                break
            lengths = self._lengths(bounded)
            kept = lengths / (lengths + thresholds).clip(1e-300)
        return bounded

    def _lengths(self, x: Floats) -> Floats:
        return np.asarray(np.linalg.norm(x.reshape(-1, len(self.l1)), axis=0))
