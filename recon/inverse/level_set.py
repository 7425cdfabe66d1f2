"""Parametric level sets, after Larusson et al. (2012): one shape, in which each quantity changes by one amount.

The shape is where a sum of Gaussians is above a threshold. The amounts are found by least squares, the Gaussians'
heights by Levenberg-Marquardt steps, turn about, until the misfit is down to the noise.
"""

import math

import numpy as np
from scipy import linalg
from scipy.optimize import lsq_linear
from scipy.spatial.distance import cdist

from recon.arrays import Floats
from recon.inverse.fit import Fit
from recon.inverse.solution import Solution
from recon.inverse.space import Space

_THRESHOLD = 0.5
_BASES = {1: 12, 2: 90, 3: 350}  # Over the whole image, by the number of axes that it extends along.
# The edge is this wide in units of the level function. It starts soft, which widens the basin of attraction.
_EDGES = (0.2, 0.1, 0.05, 0.025)
_LEAST_GAIN = 1e-3


def level_set(fit: Fit, space: Space, sign: str, start: Floats, max_iterations: int = 200) -> Solution:
    """`start` is a rough image. Converged means that the misfit reached the noise, or could fall no further."""
    if not start.any():
        return Solution(start, math.nan, 0, True)
    shape = _Shape(fit, space, sign)
    rough = np.linalg.norm(start.reshape(space.scales.shape), axis=0) / np.sqrt(space.grid.volumes)
    gram = shape.bases.T @ shape.bases
    heights = linalg.solve(gram + 1e-2 * gram.max() * np.eye(len(gram)), shape.bases.T @ rough, assume_a="pos")
    heights *= 1.2 / (shape.bases @ heights).max()

    spare = fit.n_readings - len(fit.data)
    noise = min(len(fit.data), fit.n_readings) * (fit.unexplained / spare if spare > len(fit.data) else 1)
    iterations = 0
    for edge in _EDGES:
        damping, settled = 1e-2, False
        amounts, residual, columns = shape.fit_amounts(heights, edge)
        while not settled and iterations < max_iterations and residual @ residual > noise:
            iterations += 1
            jacobian = shape.by_heights(heights, amounts, edge)
            # The amounts will follow, so the step need not do what they can.
            jacobian -= columns @ linalg.lstsq(columns, jacobian)[0]
            left, singular, right = linalg.svd(jacobian, full_matrices=False, lapack_driver="gesvd")
            settled = True
            while damping < 1e3 and singular[0] > 0:
                step = (singular / (singular**2 + damping * singular[0] ** 2) * (residual @ left)) @ right
                trial = shape.fit_amounts(heights + step, edge)
                if (gain := 1 - (trial[1] @ trial[1]) / (residual @ residual)) > 0:
                    heights, (amounts, residual, columns) = heights + step, trial
                    damping, settled = damping / 5, bool(gain < _LEAST_GAIN and damping < 1e-5)
                    break
                damping *= 4
    x = (amounts[:, None] * _step(shape.bases @ heights, edge) / space.scales).ravel()
    return Solution(x, math.nan, iterations, iterations < max_iterations)


class _Shape:
    def __init__(self, fit: Fit, space: Space, sign: str) -> None:
        self._data = fit.data
        self._by_value = fit.transposed.reshape(*space.scales.shape, -1) / space.scales[:, :, None]
        self._bounds = (0 if sign == "positive" else -np.inf, 0 if sign == "negative" else np.inf)
        points_mm = space.grid.points_mm
        low, extent_mm = points_mm.min(axis=0), np.ptp(points_mm, axis=0)
        spread = extent_mm[extent_mm > 1e-6]
        spacing_mm = (spread.prod() / _BASES[len(spread)]) ** (1 / len(spread)) if len(spread) else 1
        counts = np.round(extent_mm / spacing_mm).astype(int) + 1
        centres_mm = low + np.indices(tuple(counts)).reshape(len(counts), -1).T * extent_mm / (counts - 1).clip(1)
        self.bases = np.exp(-cdist(points_mm, centres_mm, "sqeuclidean") / (2 * (0.8 * spacing_mm) ** 2))

    def fit_amounts(self, heights: Floats, edge: float) -> tuple[Floats, Floats, Floats]:
        """The best amounts for a shape, the residual, and the data that a unit of each gives (normalised)."""
        inside = _step(self.bases @ heights, edge)
        columns = (inside[inside > 0] @ self._by_value[:, inside > 0]).T
        norms = np.linalg.norm(columns, axis=0).clip(1e-300)
        amounts = lsq_linear(columns / norms, self._data, self._bounds, method="bvls").x / norms
        return amounts, self._data - columns @ amounts, columns / norms

    def by_heights(self, heights: Floats, amounts: Floats, edge: float) -> Floats:
        offset = (self.bases @ heights - _THRESHOLD) / edge
        rim = abs(offset) < 1
        slope = (1 + np.cos(np.pi * offset[rim])) / (2 * edge)
        return np.asarray(np.tensordot(amounts, self._by_value[:, rim], 1).T @ (slope[:, None] * self.bases[rim]))


def _step(level: Floats, edge: float) -> Floats:
    offset = np.clip((level - _THRESHOLD) / edge, -1, 1)
    return np.asarray(np.where(offset > -1, (1 + offset + np.sin(np.pi * offset) / np.pi) / 2, 0))
