"""Total variation, which favours flat regions with sharp edges."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from recon.arrays import Floats
from recon.inverse.penalties.bounds import Bounds
from recon.inverse.penalties.elastic_net import ElasticNet


@dataclass(frozen=True, eq=False)
class TotalVariation:
    """An elastic net, and `weight` × the summed lengths of the image's gradient. Only ADMM can split the two.

    `gradient` has one block of rows for each of `n_axes`, already scaled by the volume of each cell.
    """

    net: ElasticNet
    gradient: sparse.csr_array
    n_axes: int
    weight: float

    def __call__(self, x: Floats) -> float:
        return self.net(x) + self.weight * float(self._lengths(self.gradient @ x).sum())

    @property
    def l1(self) -> Floats:
        return self.net.l1

    @property
    def ridge(self) -> float:
        return self.net.ridge

    @property
    def bounds(self) -> Bounds:
        return self.net.bounds

    def scaled(self, factor: float) -> Self:
        return replace(self, net=self.net.scaled(factor), weight=factor * self.weight)

    def shrink_slopes(self, slopes: Floats, step: float) -> Floats:
        """The proximal operator of the variation, on the gradient itself."""
        kept = np.maximum(0, 1 - step * self.weight / self._lengths(slopes).clip(1e-300))
        return np.asarray(slopes * np.tile(kept, self.n_axes))

    def _lengths(self, slopes: Floats) -> Floats:
        return np.asarray(np.linalg.norm(slopes.reshape(self.n_axes, -1), axis=0))
