"""Which images an export holds."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from acquisition.store import Reconstruction, Session, SessionError
from recon.arrays import Floats


@dataclass(frozen=True)
class Selection:
    """The session's newest reconstruction, with all of its frames or the one asked for."""

    session: Session
    frame: int | None = None
    absolute: bool = False
    regions: Mapping[str, Sequence[float]] = field(default_factory=dict)

    @functools.cached_property
    def result(self) -> Reconstruction:
        path, result = self.session.path, self.session.newest_reconstruction()
        if result is None or not result.frames():
            raise SessionError(f"{path} has no images yet; make them with `dotrig recon {path}`")
        if self.absolute and np.isnan(result.background).any():
            raise SessionError("absolute values need the background of every quantity in [medium.chromophores]")
        return result

    @functools.cached_property
    def frames(self) -> list[int]:
        frames = self.result.frames()
        self.session.refresh()  # A live session may have grown since it was opened.
        if self.frame is not None and self.frame not in frames:
            raise SessionError(f"frame {self.frame} has no image; there are some from {frames[0]} to {frames[-1]}")
        return frames if self.frame is None else [self.frame]

    @property
    def times_s(self) -> Floats:
        frames = self.frames
        return self.session.times_s()[frames]

    def image(self, frame: int) -> Floats:
        image = self.result.image(frame)
        return (image + self.result.background).astype(np.float32) if self.absolute else image
