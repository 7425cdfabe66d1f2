"""Flatten the domes that a ridge leaves, and drop the specks.

An elastic net draws a uniform inclusion as a dome about half as high again as the truth. A second solve, in which
the ridge stiffens above each dome's own plateau, gives a flatter and wider top that fits the data as well.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from recon.arrays import Floats, Indices
from recon.inverse.outliers import universal_threshold
from recon.inverse.penalties import ElasticNet
from recon.inverse.space import Space

# Of the plateau height. Set on random phantoms (benchmarks/random_phantoms.py).
_CAP = 1.1


class Flattener:
    def __init__(self, space: Space) -> None:
        self._scales = space.scales.ravel()
        self._volumes = space.root_volumes**2
        points = space.grid.points_mm / (1 if space.grid.voxel_mm is None else space.grid.voxel_mm)
        n_axes = int(np.count_nonzero(np.ptp(points, axis=0) > 1e-6))
        _, near = KDTree(points).query(points, range(1, min(3**n_axes, len(points)) + 1))
        self._neighbours = np.vstack([near + quantity * len(points) for quantity in range(len(space.scales))])

    def capped(self, net: ElasticNet, x: Floats, column_noise: Floats) -> ElasticNet:
        """Each dome of x has its own cap, so that a weak inclusion and a strong one keep their ratio."""
        active = np.flatnonzero(x)
        heights = abs(x) * self._scales
        summits = self._summits(heights, active)

        def over_domes(values: Floats) -> Floats:
            return np.bincount(summits, values)[summits]

        # The height of the slab that has the dome's integral and the integral of its square.
        amounts = self._volumes[active] * heights[active]
        plateaus = over_domes(amounts * heights[active]) / over_domes(amounts)
        caps = np.full(len(x), np.inf)
        caps[active] = _CAP * plateaus / self._scales[active]

        # A dome that changes the data by no more than noise could is a speck, and must meet the full threshold.
        by_chance = universal_threshold(len(x))
        is_faint = over_domes(column_noise[active] * abs(x[active])) < by_chance
        specks = self._neighbours[active[is_faint]]
        l1 = net.l1.copy()
        l1[specks] = np.maximum(l1[specks], by_chance * column_noise[specks])
        return replace(net, l1=l1, caps=caps)

    def _summits(self, heights: Floats, active: Indices) -> Indices:
        """Where steepest ascent from each active unknown ends."""
        near = self._neighbours[active]
        uphill = np.arange(len(heights))
        uphill[active] = near[np.arange(len(active)), heights[near].argmax(axis=1)]
        for _ in range(8):  # Each round doubles the distance climbed.
            uphill[active] = uphill[uphill[active]]
        return uphill[active]
