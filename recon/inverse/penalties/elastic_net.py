"""The default penalty: weighted L1 and a ridge."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from recon.arrays import Floats, Indices
from recon.inverse.penalties.bounds import Bounds

# Above a cap, the ridge is this many times stiffer again.
STIFFENING = 25.0


@dataclass(frozen=True, eq=False)
class ElasticNet:
    """sum(l1 |x|) + ridge/2 |x|², with one weight for each unknown. With l1 = 0 it is Tikhonov's penalty.

    `caps` are soft upper limits on |x|: the excess over them meets a stiffer ridge.
    """

    l1: Floats
    ridge: float
    bounds: Bounds = field(default_factory=Bounds)
    caps: Floats | None = None

    def __call__(self, x: Floats) -> float:
        excess = self._excess(x)
        squares = x @ x + STIFFENING * (excess @ excess)
        return float(self.l1 @ abs(x) + self.ridge / 2 * squares)

    @property
    def greatest_curvature(self) -> float:
        return self.ridge if self.caps is None else self.ridge * (1 + STIFFENING)

    def scaled(self, factor: float) -> Self:
        return replace(self, l1=factor * self.l1, ridge=factor * self.ridge)

    def restricted(self, unknowns: Indices) -> "ElasticNet":
        caps = None if self.caps is None else self.caps[unknowns]
        return ElasticNet(self.l1[unknowns], self.ridge, self.bounds.restricted(unknowns), caps)

    def proximal(self, x: Floats, step: float) -> Floats:
        curvature = 1 + step * self.ridge
        uncapped = _soft_threshold(x, step * self.l1) / curvature
        return self._limited(uncapped, STIFFENING * step * self.ridge / curvature)

    def gradient_of_conjugate(self, correlation: Floats) -> Floats:
        uncapped = _soft_threshold(correlation, self.l1) / self.ridge
        return self._limited(uncapped, STIFFENING)

    def generalised_derivative(self, x: Floats) -> Floats:
        """Of `gradient_of_conjugate` where it equals x, times the ridge. It is 0 where x is held at 0 or a bound."""
        is_free = (x != 0) & (x > self.bounds.lower) & (x < self.bounds.upper)
        if self.caps is None:
            return np.asarray(is_free, float)
        return np.asarray(is_free / (1 + STIFFENING * (abs(x) > self.caps)))

    def dual_norm(self, correlation: Floats) -> float:
        return float(self.violations(correlation).max())

    def violations(self, correlation: Floats) -> Floats:
        """Each correlation over its L1 weight. An unknown leaves zero when this passes 1."""
        return np.asarray(abs(self.bounds.feasible_part(correlation)) / self.l1.clip(1e-200))

    def slope(self, size: Floats) -> Floats:
        return self.l1 + STIFFENING * self.ridge * self._excess(size)

    def _limited(self, x: Floats, stiffening: float) -> Floats:
        """What x becomes within the bounds, when its excess over the caps meets `stiffening` times more resistance."""
        if self.caps is not None:
            x = x - stiffening / (1 + stiffening) * self._excess(x)
        return self.bounds.project(x)

    def _excess(self, x: Floats) -> Floats:
        return np.zeros_like(x) if self.caps is None else _soft_threshold(x, self.caps)


def _soft_threshold(x: Floats, threshold: Floats) -> Floats:
    return np.asarray(x - np.minimum(np.maximum(x, -threshold), threshold))
