"""From values at a mesh's nodes to pixels, for the dashboard and for pictures."""

import math

import numpy as np

from acquisition.store import Grid
from recon.arrays import Floats, Indices, Mask
from recon.forward.mesh import Mesh


class Raster:
    """The most square pixels that fit in `width` by `height` and just cover the grid. Row 0 is the top."""

    def __init__(self, grid: Grid, width: int, height: int) -> None:
        low, high = grid.points_mm.min(axis=0), grid.points_mm.max(axis=0)
        self.pixel_mm = float(max((high - low) / [width, height]))
        columns, rows = np.maximum(1, np.round((high - low) / self.pixel_mm)).astype(int)
        self.shape = int(rows), int(columns)
        left, top = (low + high) / 2 + self.pixel_mm * np.array([-columns, rows]) / 2
        self.extent_mm = left, left + columns * self.pixel_mm, top - rows * self.pixel_mm, top

        row, column = np.indices(self.shape).reshape(2, -1) + 0.5
        centres_mm = np.column_stack([left + column * self.pixel_mm, top - row * self.pixel_mm])
        self._matrix, outside_mm = Mesh(grid.points_mm, grid.cells).interpolation(centres_mm)
        self.inside: Mask = (outside_mm < 0.05 * self.pixel_mm).reshape(self.shape)

    @property
    def outline(self) -> Mask:
        padded = np.pad(self.inside, 1)
        return self.inside & ~(padded[:-2, 1:-1] & padded[2:, 1:-1] & padded[1:-1, :-2] & padded[1:-1, 2:])

    def sample(self, values: Floats) -> Floats:
        """NaN outside the mesh."""
        return np.where(self.inside, (self._matrix @ values).reshape(self.shape), np.nan)

    def pixels_of(self, points_mm: Floats) -> tuple[Indices, Indices]:
        """The row and column nearest to each point."""
        left, _, _, top = self.extent_mm
        rows = ((top - points_mm[:, 1]) / self.pixel_mm).clip(0, self.shape[0] - 1)
        columns = ((points_mm[:, 0] - left) / self.pixel_mm).clip(0, self.shape[1] - 1)
        return rows.astype(int), columns.astype(int)


def round_limit(values: Floats, default: float = 0.001) -> float:
    """The least round number that no value exceeds in size."""
    largest = float(np.max(np.abs(values), where=np.isfinite(values), initial=0))
    if not largest:
        return default
    decade = 10.0 ** math.floor(math.log10(largest))
    return next(step * decade for step in (1, 1.5, 2, 3, 5, 8, 10) if step * decade >= largest * (1 - 1e-6))
