"""Images as numbers."""

from pathlib import Path

import numpy as np

from acquisition.store import Session
from dotrig.exporters.selection import select


def write_npz(session: Session, file: Path, frame: int | None) -> None:
    result, frames = select(session, frame)
    images = np.empty((len(frames), len(result.names), len(result.grid.points_mm)), np.float32)
    for row, number in enumerate(frames):
        images[row] = result.image(number)
    np.savez_compressed(
        file,
        points=result.grid.points_mm,
        volumes=result.grid.volumes,
        cells=result.grid.cells,
        names=np.array(result.names),
        units=np.array(result.units),
        frames=np.array(frames),
        times=session.times_s()[frames],
        images=images,
    )
