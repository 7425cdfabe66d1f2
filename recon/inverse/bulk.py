"""A uniform change of the whole object, as when the baseline was taken on another phantom.

A sparse image can only draw it as arcs and blobs. Left free, it costs the inclusions some of their information, so a
frame has it only where it makes the image much simpler.
"""

import numpy as np

from recon.arrays import Floats
from recon.forward.jacobian import Jacobian
from recon.gains import Gains
from recon.inverse.space import Space

# Of the L1 weights. A sparse image's residual seldom pulls this hard throughout, unless something wide is missing.
_SUSPICIOUS_PULL = 0.22
# The image of some quantity must shrink to this share.
_MUCH_SIMPLER = 0.85
# Of the whole image. A quantity that has less says nothing.
_LEAST_SHARE = 0.15


class Bulk:
    """It is fitted as a free gain is, so `gains` are the others and then one for each quantity."""

    def __init__(self, jacobian: Jacobian, space: Space, others: Gains) -> None:
        self._space = space
        n_quantities, n_points = jacobian.image_shape
        uniform = jacobian.apply(np.eye(n_quantities).repeat(n_points, axis=1)).T
        self._units = 1 / abs(uniform).max(axis=0)
        self.gains = others.joined(uniform * self._units, is_free=True)

    def amounts(self, gains: Floats) -> Floats:
        """Of each quantity, given the values of all the gains."""
        return np.asarray(gains[-len(self._units) :] * self._units)

    def is_suspected(self, correlation: Floats, l1: Floats) -> bool:
        """From Aᵀ residual at the minimiser. The objective's slope along a uniform change is a weighted sum of it."""
        shape = self._space.scales.shape
        slopes = np.sum(correlation.reshape(shape) / self._space.scales, axis=1)
        greatest = np.sum(l1.reshape(shape) / self._space.scales, axis=1)
        return bool(np.any(abs(slopes) > _SUSPICIOUS_PULL * greatest))

    def simplifies(self, x_without: Floats, x_with: Floats) -> bool:
        without = self._l1_norms(x_without)
        with_bulk = self._l1_norms(x_with)
        matters = without > _LEAST_SHARE * without.sum()
        return bool(with_bulk.sum() < without.sum() and np.any(matters & (with_bulk < _MUCH_SIMPLER * without)))

    def _l1_norms(self, x: Floats) -> Floats:
        return np.asarray((abs(x) * self._space.root_volumes).reshape(self._space.scales.shape).sum(axis=1))
