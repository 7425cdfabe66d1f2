"""Flatten the domes that a ridge leaves, and drop the specks.

An elastic net draws a uniform inclusion as a dome about half as high again as the truth. A second solve, in which
the ridge stiffens above each dome's own plateau, gives a flatter and wider top that fits the data as well.
"""

import numpy as np
from scipy.spatial import KDTree

from recon.arrays import Floats, Indices
from recon.inverse.fit import Spectrum
from recon.inverse.penalty import ElasticNet, KneedNet
from recon.inverse.space import Space

# Of the plateau height. Set on random phantoms (benchmarks/random_phantoms.py).
_KNEE = 1.1


class Flattener:
    def __init__(self, space: Space) -> None:
        self._scales = space.scales.ravel()
        self._volumes = space.root_volumes**2
        points_mm = space.grid.points_mm / (1 if space.grid.voxel_mm is None else space.grid.voxel_mm)
        spanned = int(np.count_nonzero(np.ptp(points_mm, axis=0) > 1e-6))
        near = KDTree(points_mm).query(points_mm, range(1, min(3**spanned, len(points_mm)) + 1))[1]
        self._neighbours = np.vstack([near + quantity * len(points_mm) for quantity in range(len(space.scales))])

    def with_knees(self, net: ElasticNet, x: Floats, spectrum: Spectrum) -> KneedNet:
        """Each dome of x has its own knee, so that a weak inclusion and a strong one keep their ratio."""
        active, heights = np.flatnonzero(x), abs(x) * self._scales
        summits = self._summits(heights, active)
        amounts = self._volumes[active] * heights[active]
        # The height of the slab that has the dome's integral and the integral of its square.
        plateaus = np.bincount(summits, amounts * heights[active])[summits] / np.bincount(summits, amounts)[summits]
        knees = np.full(len(x), np.inf)
        knees[active] = _KNEE * plateaus / self._scales[active]

        # A dome that changes the data by no more than noise could is a speck, and must meet the full threshold.
        noise, l1 = spectrum.column_noise, net.l1.copy()
        faint = np.bincount(summits, noise[active] * abs(x[active]))[summits] < spectrum.by_chance
        specks = self._neighbours[active[faint]]
        l1[specks] = np.maximum(l1[specks], spectrum.by_chance * noise[specks])
        return KneedNet(l1, net.ridge, net.sign, knees=knees)

    def _summits(self, heights: Floats, active: Indices) -> Indices:
        """Where steepest ascent from each active unknown ends."""
        near, uphill = self._neighbours[active], np.arange(len(heights))
        uphill[active] = near[np.arange(len(active)), heights[near].argmax(axis=1)]
        for _ in range(8):  # Each round doubles the distance climbed.
            uphill[active] = uphill[uphill[active]]
        return uphill[active]
