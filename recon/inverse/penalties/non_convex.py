"""The Lp and L0 penalties of Wang et al. (2017). In each, `size` is what counts as a large x."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from recon.arrays import Floats
from recon.inverse.penalties.bounds import Bounds

# Of `size`. It keeps the slope of |x|^p finite at zero.
_ROUNDING = 0.05


@dataclass(frozen=True, eq=False)
class Lp:
    """sum(l1 size (|x| / size)^p) + ridge/2 |x|²"""

    l1: Floats
    ridge: float
    bounds: Bounds
    size: Floats
    p: float

    def __call__(self, x: Floats) -> float:
        powers = (abs(x) / self.size + _ROUNDING) ** self.p - _ROUNDING**self.p
        return float((self.l1 * self.size) @ powers + self.ridge / 2 * x @ x)

    @property
    def greatest_curvature(self) -> float:
        return self.ridge

    def scaled(self, factor: float) -> Self:
        return replace(self, l1=factor * self.l1, ridge=factor * self.ridge)

    def slope(self, size: Floats) -> Floats:
        return self.l1 * self.p * (size / self.size + _ROUNDING) ** (self.p - 1)


@dataclass(frozen=True, eq=False)
class SmoothedL0:
    """sum(l1 size (1 − exp(−x² / 2 s²))) + ridge/2 |x|², which counts the unknowns above s = width × size."""

    l1: Floats
    ridge: float
    bounds: Bounds
    size: Floats
    width: float = 1.0

    def __call__(self, x: Floats) -> float:
        return float((self.l1 * self.size) @ (1 - self._bell(x)) + self.ridge / 2 * x @ x)

    @property
    def greatest_curvature(self) -> float:
        return self.ridge

    def scaled(self, factor: float) -> Self:
        return replace(self, l1=factor * self.l1, ridge=factor * self.ridge)

    def slope(self, size: Floats) -> Floats:
        return np.asarray(self.l1 * size / (self.size * self.width**2) * self._bell(size))

    def _bell(self, x: Floats) -> Floats:
        return np.exp(-((x / (self.width * self.size)) ** 2) / 2)
