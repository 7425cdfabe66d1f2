"""Penalties on the scaled unknowns. Each may hold them to one sign, and each may carry a ridge, ridge/2 |x|².

Without a ridge, the minimiser of a sparse penalty is a few spikes, tens of times too high. With it, neighbouring
points share the change.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from recon.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class ElasticNet:
    """sum(l1 |x|), with one weight for each unknown. With l1 = 0 it is Tikhonov's penalty."""

    l1: Floats
    ridge: float
    sign: str = "any"

    def __call__(self, x: Floats) -> float:
        return float(self.l1 @ abs(x) + self.ridge / 2 * x @ x)

    def scaled(self, factor: float) -> Self:
        return dataclasses.replace(self, l1=factor * self.l1, ridge=factor * self.ridge)

    def allowed(self, x: Floats) -> Floats:
        """The nearest x of the permitted sign."""
        return x if self.sign == "any" else np.maximum(x, 0) if self.sign == "positive" else np.minimum(x, 0)

    def shrink(self, x: Floats, step: float = 1) -> Floats:
        """Soft thresholding by step × l1."""
        threshold = self.l1 if step == 1 else step * self.l1
        if self.sign == "positive":
            return np.maximum(x - threshold, 0)
        return self.allowed(x - np.minimum(np.maximum(x, -threshold), threshold))

    def proximal(self, x: Floats, step: float) -> Floats:
        """The minimiser of step × penalty(z) + ½ |z − x|²."""
        return self.shrink(x, step) / (1 + step * self.ridge)

    def respond(self, correlation: Floats) -> Floats:
        """The x that maximises correlation·x − penalty(x): the gradient of the convex conjugate."""
        return self.shrink(correlation) / self.ridge

    def pull(self, correlation: Floats) -> float:
        """By what factor the L1 weights would have to grow to hold x at 0 against this correlation."""
        return float(np.max(self.pulls(correlation)))

    def pulls(self, correlation: Floats) -> Floats:
        """The same for each unknown alone."""
        return np.asarray(abs(self.allowed(correlation)) / self.l1.clip(1e-200))

    def part(self, unknowns: Indices) -> Self:
        """On those unknowns alone, for a penalty that treats each by itself."""
        arrays: dict[str, Any] = {name: v[unknowns] for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return dataclasses.replace(self, **arrays)

    def slope(self, size: Floats) -> Floats:
        """The derivative of the sparse term at |x| = size."""
        return self.l1

    def give(self, x: Floats) -> Floats:
        """How readily x follows the correlation: 0 where it is held at 0, and 1 where the ridge alone resists."""
        return np.asarray((x != 0).astype(float))


@dataclass(frozen=True, eq=False, kw_only=True)
class KneedNet(ElasticNet):
    """An elastic net whose ridge is stiffer for the part of each |x| that is above its knee."""

    knees: Floats
    stiffening = 7.0

    def __call__(self, x: Floats) -> float:
        excess = self._excess(x)
        return super().__call__(x) + float(self.stiffening * self.ridge / 2 * excess @ excess)

    def proximal(self, x: Floats, step: float) -> Floats:
        return self._bent(super().proximal(x, step), self.stiffening * step * self.ridge / (1 + step * self.ridge))

    def respond(self, correlation: Floats) -> Floats:
        return self._bent(super().respond(correlation), self.stiffening)

    def slope(self, size: Floats) -> Floats:
        return self.l1 + self.stiffening * self.ridge * self._excess(size)

    def give(self, x: Floats) -> Floats:
        return np.where(abs(x) > self.knees, 1 / (1 + self.stiffening), x != 0)

    def _bent(self, x: Floats, stiffening: float) -> Floats:
        """What a response of x becomes, when the part above the knees meets `stiffening` times more resistance."""
        return x - stiffening / (1 + stiffening) * self._excess(x)

    def _excess(self, x: Floats) -> Floats:
        return x - np.minimum(np.maximum(x, -self.knees), self.knees)


@dataclass(frozen=True, eq=False)
class GroupNet(ElasticNet):
    """Each point pays once, by the length of its vector of quantities, so that they change in the same places."""

    n_quantities: int = 1

    def __call__(self, x: Floats) -> float:
        return float(self._by_point @ self._lengths(x) + self.ridge / 2 * x @ x)

    def shrink(self, x: Floats, step: float = 1) -> Floats:
        x = self.allowed(x)
        kept = np.maximum(0, 1 - step * self._by_point / self._lengths(x).clip(1e-300))
        return np.asarray(x * np.tile(kept, self.n_quantities))

    def pull(self, correlation: Floats) -> float:
        return float(np.max(self._lengths(self.allowed(correlation)) / self._by_point.clip(1e-300)))

    @property
    def _by_point(self) -> Floats:
        return np.asarray(self.l1.reshape(self.n_quantities, -1).mean(axis=0))

    def _lengths(self, x: Floats) -> Floats:
        return np.asarray(np.linalg.norm(x.reshape(self.n_quantities, -1), axis=0))


@dataclass(frozen=True, eq=False, kw_only=True)
class Lp(ElasticNet):
    """sum(l1 size (|x| / size)^p), rounded off near 0. It is not convex. `size` is what counts as large."""

    size: Floats
    p: float
    rounding = 0.05

    def __call__(self, x: Floats) -> float:
        powers = (abs(x) / self.size + self.rounding) ** self.p - self.rounding**self.p
        return float((self.l1 * self.size) @ powers + self.ridge / 2 * x @ x)

    def slope(self, size: Floats) -> Floats:
        return self.l1 * self.p * (size / self.size + self.rounding) ** (self.p - 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class SmoothedL0(ElasticNet):
    """sum(l1 size (1 − exp(−x² / 2 s²))) with s = width × size, which counts the unknowns above s. It is not convex."""

    size: Floats
    width: float = 1.0

    def __call__(self, x: Floats) -> float:
        return float((self.l1 * self.size) @ (1 - self._bell(x)) + self.ridge / 2 * x @ x)

    def slope(self, size: Floats) -> Floats:
        return np.asarray(self.l1 * size / (self.size * self.width**2) * self._bell(size))

    def _bell(self, x: Floats) -> Floats:
        return np.exp(-((x / (self.width * self.size)) ** 2) / 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class TotalVariation(ElasticNet):
    """L1, and `weight` × the summed lengths of the image's gradient, which favours flat regions with sharp edges.

    `gradient` has one block of rows for each of `n_axes`, already scaled by the volume of each cell.
    """

    gradient: sparse.csr_array
    n_axes: int
    weight: float

    def __call__(self, x: Floats) -> float:
        return super().__call__(x) + self.weight * float(self._lengths(self.gradient @ x).sum())

    def scaled(self, factor: float) -> Self:
        return dataclasses.replace(super().scaled(factor), weight=factor * self.weight)

    def shrink_slopes(self, slopes: Floats, step: float) -> Floats:
        kept = np.maximum(0, 1 - step * self.weight / self._lengths(slopes).clip(1e-300))
        return np.asarray(slopes * np.tile(kept, self.n_axes))

    def _lengths(self, slopes: Floats) -> Floats:
        return np.asarray(np.sqrt((slopes.reshape(self.n_axes, -1) ** 2).sum(axis=0)))
