"""The images: one map for each quantity, with its truth beside it when the rig is simulated."""

import functools
import math

import numpy as np
from textual.containers import Grid as GridLayout
from textual.content import Content
from textual.strip import Strip

from acquisition.store import Grid, Probe
from dotrig.dashboard.pixels import CHANGE_COLOURS, Canvas, Pixels, colour_bar, colourise, pixel_strips
from dotrig.dashboard.snapshot import Picture
from dotrig.raster import Raster
from recon.arrays import Floats

OUTLINE, SOURCE, DETECTOR, BOTH = (80, 80, 88), (240, 200, 60), (110, 220, 160), (200, 200, 200)
_MOST_MAPS = 12

_raster = functools.lru_cache(maxsize=4)(Raster)


class ImageMap(Canvas):
    def __init__(self) -> None:
        super().__init__(classes="panel")
        self.values: Floats | None = None
        self.limit, self.name_shown = 1.0, ""
        self._setting: tuple[Grid, Probe] | None = None

    def show(self, title: str, grid: Grid, probe: Probe, values: Floats | None, limit: float) -> None:
        unchanged = (
            values is self.values if values is None or self.values is None else np.array_equal(values, self.values)
        )
        if not (unchanged and (limit, (grid, probe)) == (self.limit, self._setting)):
            self.values, self.limit, self._setting = values, limit, (grid, probe)
            self.redraw()
        if self.name_shown != title:
            self.name_shown, self.border_title = title, Content(title)

    def draw(self, width: int, height: int) -> list[Strip]:
        if self._setting is None:
            return []
        grid, probe = self._setting
        raster = _raster(grid, width, 2 * (height - 1))
        values = np.zeros(len(grid.points_mm)) if self.values is None else self.values
        sampled = raster.sample(values)
        pixels = colourise(sampled, -self.limit, self.limit, CHANGE_COLOURS)
        _mark_rim(pixels, raster, probe, quiet=~(abs(sampled) > self.limit / 4))
        return [*pixel_strips(pixels), colour_bar(f"{-self.limit:g}", f"{self.limit:g}", CHANGE_COLOURS, width)]


def _mark_rim(pixels: Pixels, raster: Raster, probe: Probe, quiet: np.ndarray) -> None:
    """The outline and optodes, except where they would hide a change."""
    sources, detectors = np.zeros((2, *raster.shape), bool)
    sources[raster.pixels_of(probe.sources_mm)] = True
    detectors[raster.pixels_of(probe.detectors_mm)] = True
    for where, colour in (
        (raster.outline, OUTLINE),
        (sources, SOURCE),
        (detectors, DETECTOR),
        (sources & detectors, BOTH),
    ):
        pixels[where & quiet] = colour


class Maps(GridLayout):
    """Arranges the maps in whichever grid makes them largest."""

    async def show(self, picture: Picture | None, probe: Probe, with_truth: bool, zoom: float) -> None:
        panels: list[tuple[str, Floats | None, float]] = []
        for row, (name, unit) in enumerate(zip(picture.names, picture.units, strict=True) if picture else ()):
            assert picture is not None
            limit = (picture.limits[row] or 0.001) * zoom
            panels.append((f"Δ{name} ({unit})", None if picture.values is None else picture.values[row], limit))
            if with_truth and picture.truth is not None:
                panels.append((f"true Δ{name}", picture.truth[row], limit))
        panels = panels[:_MOST_MAPS]
        if len(panels) != len(self.children):
            await self.remove_children()
            await self.mount_all(ImageMap() for _ in panels)
            self.on_resize()
        for widget, (title, values, limit) in zip(self.query(ImageMap), panels, strict=True):
            assert picture is not None
            widget.show(title, picture.grid, probe, values, limit)

    def on_resize(self) -> None:
        count, (width, height) = max(1, len(self.children)), self.size

        def pixels_across(columns: int) -> int:
            return min(width // columns - 2, 2 * (height // math.ceil(count / columns) - 3))

        self.styles.grid_size_columns = max(
            (n for n in range(1, count + 1) if n == count or n % 2 == 0), key=pixels_across
        )

    def render(self) -> str:
        return "" if self.children else "No images yet. `dotrig recon SESSION --follow` makes them."
