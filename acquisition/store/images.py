"""The reconstructions inside a session. Images may arrive in any order, and each has its own commit."""

import contextlib
import itertools
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.store.files import read_group, write_group, writing
from acquisition.store.layout import CAPACITY, Array, DamageError
from acquisition.store.presence import Presence
from acquisition.store.rows import Rows
from acquisition.store.sentences import Sentences

_GROUP = "reconstructions"
# Written after the image: an image exists once this array's chunk does.
_COMMIT_ARRAY = "figures"
_BY_FRAME = ("images", "sensitivity", _COMMIT_ARRAY)
# The figure that counts an image's warnings, so that their loss shows. The first release did not store it.
_N_WARNINGS = "warnings"
_FIXED_DIMENSIONS = {
    "points_mm": ("point", "coordinate"),
    "volumes": ("point",),
    "cells": ("cell", "corner"),
    "voxel_mm": ("coordinate",),
    "background": ("name", "point"),
}


def reconstruction_folders(session_path: Path) -> list[Path]:
    """In the order of their making, except that the one last worked on comes last."""
    group = session_path / _GROUP
    folders = [path.parent for path in group.glob("*/zarr.json") if path.parent.name.isdecimal()]
    newest = read_group(group).get("newest") if folders else None
    return sorted(folders, key=lambda folder: (folder.name == newest, int(folder.name)))


class Reconstruction:
    """One set of settings, and the images made with it, by frame number.

    Its points are the nodes of triangles (`cells`) in 2-D, and the centres of voxels (`voxel_mm`) in 3-D.
    `background` is each quantity at rest, shaped like an image; NaN where the medium does not say.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        attributes = read_group(folder)
        if missing := {"settings", "names", "units"} - attributes.keys():
            raise DamageError(f"{folder / 'zarr.json'} is damaged: it lacks {', '.join(sorted(missing))}")
        self.settings: dict[str, Any] = attributes["settings"]
        self.names: list[str] = attributes["names"]
        self.units: list[str] = attributes["units"]
        self.points_mm, self.volumes, self.background = map(self._fixed, ("points_mm", "volumes", "background"))
        self.cells = self._fixed("cells") if self.points_mm.shape[1] == 2 else None
        self.voxel_mm = self._fixed("voxel_mm") if self.points_mm.shape[1] == 3 else None
        self._images, self._sensitivity, self._figures = (Rows(folder / name, durable=False) for name in _BY_FRAME)
        self._warnings, self._notes = (Sentences(folder / _COMMIT_ARRAY / name) for name in ("warnings", "notes"))
        self._presence = Presence(folder / _COMMIT_ARRAY)

    def frames(self) -> list[int]:
        """The frames that have an image now."""
        return sorted(self._figures.stored_chunks())

    def has(self, frame: int) -> bool:
        return self._figures.chunk_path(frame).exists()

    def image(self, frame: int) -> Array:
        """The change from baseline, shaped (names, points)."""
        return np.asarray(self._images.read(frame, frame + 1)[0])

    def figures(self, frame: int) -> dict[str, float]:
        """The fit, the parameters and the convergence of one image."""
        values = self._figures.read(frame, frame + 1)[0].tolist()
        return dict(zip(self._figures.attributes["names"], values, strict=True))

    def warnings(self, frame: int) -> tuple[str, ...]:
        """Reasons not to trust one image, as sentences."""
        warnings = self._warnings.read(frame)
        if not warnings and self.figures(frame).get(_N_WARNINGS):
            raise DamageError(f"damage in image {frame}: its warnings are missing from {self.folder}")
        return warnings

    def warned_frames(self) -> list[int]:
        """The frames whose image has a warning."""
        warned = self._warnings.frames()
        return sorted(self._figures.stored_chunks().intersection(warned)) if warned else []

    def notes(self, frame: int | None = None) -> tuple[str, ...]:
        """Sentences on how the images were made: all of them, or those that share a baseline with `frame`."""
        starts = self._notes.frames() if frame is None else [int(self.figures(frame)["baseline"])]
        return tuple(dict.fromkeys(note for start in starts for note in self._notes.read(start)))

    def sensitivity(self, frame: int) -> Array:
        """How well the rig sees each point of a frame's image, from 0 to 1. Below 0.01 it is as good as blind."""
        row = int(self.figures(frame)["baseline"])
        return np.asarray(self._sensitivity.read(row, row + 1)[0])

    def stored_at(self, frame: int) -> float:
        return self._figures.chunk_path(frame).stat().st_mtime

    def is_running(self) -> bool:
        return self._presence.is_claimed()

    def status(self) -> dict[str, Any]:
        return self._presence.status()

    def preview(self) -> dict[str, Array] | None:
        """The `image` of the `frame` that is being scanned, with the share of it that is `done`."""
        return self._presence.preview()

    def _fixed(self, name: str) -> Array:
        return Rows(self.folder / name).read()


class ImageSink(Reconstruction):
    """Adds images. Several processes may do so at once, for different frames, under one ImageWriter.

    Images can be made again, so they are not forced to the disk; after a power cut, bad ones are redone.
    """

    def store(self, frame: int, image: Array, figures: Mapping[str, float], warnings: Sequence[str] = ()) -> None:
        """Of `figures`, those are kept that the reconstruction was begun with."""
        figures = {**figures, _N_WARNINGS: len(warnings)}
        with writing(f"the image of frame {frame} in {self.folder}"):
            self._images.write(frame, image)
            self._warnings.write(frame, warnings, durable=False)
            self._figures.write(frame, [figures.get(name, np.nan) for name in self._figures.attributes["names"]])

    def store_sensitivity(self, baseline_start: int, sensitivity: Array) -> None:
        with writing(f"a sensitivity in {self.folder}"):
            Rows(self._sensitivity.folder).write(baseline_start, sensitivity)

    def store_notes(self, baseline_start: int, notes: Sequence[str]) -> None:
        with writing(f"the notes in {self.folder}"):
            self._notes.write(baseline_start, notes, durable=True)

    def show_preview(self, **arrays: Any) -> None:
        self._presence.show_preview(**arrays)


class ImageWriter:
    """Owns the session's reconstruction with these settings, which it starts if there is none.

    `fixed` holds the points, volumes and background, and the cells or the voxel's size.
    """

    def __init__(
        self,
        session_path: Path,
        settings: Mapping[str, Any],
        fixed: Mapping[str, Array],
        units: Mapping[str, str],
        figure_names: Sequence[str],
    ) -> None:
        attributes = {"settings": json.loads(json.dumps(settings)), "names": [*units], "units": [*units.values()]}
        with writing(f"a reconstruction in {session_path}"):
            same = [folder for folder in reconstruction_folders(session_path) if read_group(folder) == attributes]
            self.folder = same[-1] if same else _create(session_path / _GROUP, fixed, [*figure_names, _N_WARNINGS])
            self._presence = Presence(self.folder / _COMMIT_ARRAY)
            self._presence.claim(f"another process is already reconstructing {session_path} with these settings")
            self._resize(CAPACITY)
            if not same:
                write_group(self.folder, attributes)
            write_group(self.folder.parent, {"newest": self.folder.name})
            self.sink = ImageSink(self.folder)
            self.done = set(filter(self._is_sound, self.sink.frames()))

    def announce(self, status: Mapping[str, Any]) -> None:
        self._presence.announce(status)

    def close(self, n_frames: int) -> None:
        """Trim the arrays to the session's length, for readers that trust their shape."""
        try:
            with writing(f"the end of {self.folder}"):
                self._resize(n_frames)
        finally:
            self._presence.release()

    def _resize(self, length: int) -> None:
        for name in _BY_FRAME:
            Rows(self.folder / name).resize(length)

    def _is_sound(self, frame: int) -> bool:
        try:
            self.sink.image(frame), self.sink.figures(frame), self.sink.warnings(frame)
        except DamageError:
            Rows(self.folder / _COMMIT_ARRAY).chunk_path(frame).unlink()
            return False
        return True


def _create(group: Path, fixed: Mapping[str, Array], figure_names: Sequence[str]) -> Path:
    if not (group / "zarr.json").exists():
        group.mkdir(exist_ok=True)
        write_group(group, {})
    highest = max((int(path.name) for path in group.iterdir() if path.name.isdecimal()), default=0)
    for number in itertools.count(highest + 1):
        with contextlib.suppress(FileExistsError):  # Another process may be doing the same.
            (folder := group / f"{number:04}").mkdir()
            break
    for name, values in fixed.items():
        Rows.store(folder / name, values, _FIXED_DIMENSIONS[name])
    n_names, n_points = fixed["background"].shape
    Rows.create(folder / "images", {"image": CAPACITY, "name": n_names, "point": n_points}, "float32", {})
    Rows.create(folder / "sensitivity", {"image": CAPACITY, "point": n_points}, "float32", {})
    shape = {"image": CAPACITY, "figure": len(figure_names)}
    Rows.create(folder / _COMMIT_ARRAY, shape, "float64", {"names": list(figure_names)})
    return folder
