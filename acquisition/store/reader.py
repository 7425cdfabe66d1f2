"""Read a session, finished or still growing."""

import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.store.files import read_group
from acquisition.store.images import Reconstruction, reconstruction_folders
from acquisition.store.layout import (
    COMMIT_ARRAY,
    FORMAT_VERSION,
    PHASE_ARRAY,
    Array,
    DamageError,
    Frames,
    Mark,
    Probe,
    RawArray,
    SessionError,
)
from acquisition.store.presence import Presence
from acquisition.store.rows import Rows

_CALIBRATED = (COMMIT_ARRAY, "intensity", "variance", "flags")
_LOOK_EVERY_S = 0.2


class Session:
    """A view of a session as it was at the last `refresh`. It changes nothing, and never shows part of a frame."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.attributes = self._read_attributes()
        self.probe = self._read_probe()
        self._arrays = {name: Rows(self.path / name) for name in (*_CALIBRATED, *self.attributes["raw"])}
        self._presence = Presence(self.path / COMMIT_ARRAY)
        self._block: tuple[range, Frames] | None = None
        self.n_frames = max(self._arrays[COMMIT_ARRAY].stored_chunks(), default=-1) + 1
        self.state, self._looked_s = "recording", 0.0
        self.refresh()

    def refresh(self, *, thorough: bool = True) -> None:
        """Take in new frames, and update `state`: recording, abandoned, or the outcome that the writer stored.

        Unless `thorough`, it is cheap enough to poll: anything but a new frame may take a moment to show.
        """
        quiet = not self._arrays[COMMIT_ARRAY].chunk_path(self.n_frames).exists()
        if self.state != "recording" or (quiet and not thorough and time.monotonic() < self._looked_s + _LOOK_EVERY_S):
            return
        self._looked_s = time.monotonic()
        # In this order, nothing is missed: a writer commits, then closes, then lets go of the lock.
        has_writer = self._presence.is_claimed()
        while self._arrays[COMMIT_ARRAY].chunk_path(self.n_frames).exists() and "outcome" not in self.attributes:
            self.n_frames += 1
        self.attributes = self._read_attributes()
        if outcome := self.attributes.get("outcome"):
            self.state, self.n_frames = outcome["state"], outcome["frames"]
        elif not has_writer:
            self.state = "abandoned"

    @property
    def baselines(self) -> list[range]:
        return [range(start, stop) for start, stop in self.attributes["baselines"]]

    def baseline_for(self, frame: int) -> range | None:
        """The baseline that a frame is compared with: the last one begun, unless the frame is part of it."""
        begun = [baseline for baseline in self.baselines if baseline.start <= frame]
        return begun[-1] if begun and frame >= begun[-1].stop else None

    @property
    def marks(self) -> list[Mark]:
        return [Mark(**mark) for mark in self.attributes["marks"]]

    @property
    def is_simulated(self) -> bool:
        return "simulation" in self.attributes or bool(self.attributes.get("simulated"))

    @property
    def raw_arrays(self) -> dict[str, RawArray]:
        arrays = {name: self._arrays[name] for name in self.attributes["raw"]}
        return {
            name: RawArray(dict(list(rows.dimensions.items())[1:]), rows.dtype.name, rows.attributes["units"])
            for name, rows in arrays.items()
        }

    @property
    def intensity_unit(self) -> str:
        return str(self._arrays["intensity"].attributes["units"])

    def status(self) -> dict[str, Any]:
        """What the writer last said that it was doing."""
        return self._presence.status()

    def preview(self) -> dict[str, Array] | None:
        """The `frame` that is being scanned: its readings so far, and the share of them that is `done`."""
        return self._presence.preview()

    def stored_at(self, frame: int) -> float:
        """When a frame reached the disk, in seconds since the epoch."""
        return self._arrays[COMMIT_ARRAY].chunk_path(frame).stat().st_mtime

    def times_s(self, start: int = 0, stop: int | None = None) -> Array:
        return self._arrays[COMMIT_ARRAY].read(*self._span(start, stop))

    def frames(self, start: int = 0, stop: int | None = None, *, raw: bool = False) -> Frames:
        """Frames start to stop − 1. Raises DamageError, naming the frame, if a stored chunk is bad."""
        span = self._span(start, stop)
        times_s, intensity, variance, flags = (self._arrays[name].read(*span) for name in _CALIBRATED)
        uncalibrated = {
            name: self._arrays[name].read(*span) for name in self.attributes["raw"] if raw or name == PHASE_ARRAY
        }
        return Frames(times_s, intensity, variance, flags, uncalibrated)

    def frame(self, index: int) -> Frames:
        self._span(index, index + 1)
        if self._block is None or index not in self._block[0]:
            size = self._arrays["intensity"].rows_per_chunk
            block = range(index - index % size, min(index - index % size + size, self.n_frames))
            self._block = block, self.frames(block.start, block.stop)
        return self._block[1][index - self._block[0].start]

    def reconstruction_folders(self) -> list[Path]:
        """Oldest first. Cheap enough to poll."""
        return reconstruction_folders(self.path)

    def reconstructions(self) -> list[Reconstruction]:
        """Oldest first."""
        return [Reconstruction(folder) for folder in reconstruction_folders(self.path)]

    def newest_reconstruction(self) -> Reconstruction | None:
        folders = reconstruction_folders(self.path)
        return Reconstruction(folders[-1]) if folders else None

    def _span(self, start: int, stop: int | None) -> tuple[int, int]:
        stop = self.n_frames if stop is None else stop
        if not 0 <= start <= stop <= self.n_frames:
            raise SessionError(f"{self.path} has {self.n_frames} frames, so {start}:{stop} is out of range")
        return start, stop

    def _read_attributes(self) -> dict[str, Any]:
        if not self.path.exists():
            raise SessionError(f"there is no session at {self.path}")
        attributes = read_group(self.path) if (self.path / "zarr.json").is_file() else {}
        version = attributes.get("format_version")
        if attributes.get("format") != "dotrig" or not isinstance(version, int):
            raise SessionError(f"{self.path} is not a dotrig session; `dotrig import` makes one from a recording")
        if version > FORMAT_VERSION:
            raise SessionError(
                f"{self.path} has format version {version}, and this dotrig reads up to version {FORMAT_VERSION}; "
                "upgrade dotrig"
            )
        if missing := {"raw", "baselines", "marks"} - attributes.keys():
            raise DamageError(f"{self.path / 'zarr.json'} is damaged: it lacks {', '.join(sorted(missing))}")
        if not all(isinstance(name, str) and name.isidentifier() for name in attributes["raw"]):
            raise DamageError(f"{self.path / 'zarr.json'} is damaged: {attributes['raw']} are not names of arrays")
        return attributes

    def _read_probe(self) -> Probe:
        def read(name: str) -> Array:
            return Rows(self.path / name).read()

        return Probe(
            sources_mm=read("source_mm"),
            detectors_mm=read("detector_mm"),
            wavelengths_nm=read("wavelength_nm"),
            bandwidths_nm=read("bandwidth_nm"),
            channels=np.column_stack([read(f"channel_{axis}") for axis in ("source", "detector", "wavelength")]),
        )
