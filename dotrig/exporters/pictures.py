"""Images as pictures."""

import math
from pathlib import Path

from matplotlib.figure import Figure

from acquisition.store import Session
from dotrig.exporters.selection import select
from dotrig.raster import Raster, round_limit

_PIXELS = 240
_MOST_COLUMNS = 3


def write_png(session: Session, file: Path, frame: int | None) -> None:
    result, frames = select(session, frame)
    raster, image = Raster(result.grid, _PIXELS, _PIXELS), result.image(frames[-1])
    columns = min(len(image), _MOST_COLUMNS)
    rows = math.ceil(len(image) / columns)
    figure = Figure(figsize=(4.8 * columns, 4 * rows + 0.3), layout="constrained")
    figure.suptitle(f"Frame {frames[-1]}, {session.frame(frames[-1]).time_s:.6g} s: change from baseline")
    for place, (name, unit, values) in enumerate(zip(result.names, result.units, image, strict=True), start=1):
        axes, limit = figure.add_subplot(rows, columns, place), round_limit(values)
        shown = axes.imshow(raster.sample(values), "RdBu_r", vmin=-limit, vmax=limit, extent=raster.extent_mm)
        axes.plot(*session.probe.detectors_mm[:, :2].T, "o", color="0.2", fillstyle="none", clip_on=False)
        axes.plot(*session.probe.sources_mm[:, :2].T, ".", color="darkorange", clip_on=False)
        axes.set(title=name, xlabel="x (mm)", ylabel="y (mm)", frame_on=False)
        figure.colorbar(shown, label=unit)
    figure.savefig(file, dpi=120)
