"""The reconstructions inside a session. Images may arrive in any order, and each has its own commit."""

import contextlib
import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.store.files import Rows, read_group, write_group, writing
from acquisition.store.layout import CAPACITY, Array, DamageError
from acquisition.store.presence import Presence

_GROUP = "reconstructions"
# Written after the image: an image exists once this array's chunk does.
_COMMIT_ARRAY = "figures"


@dataclass(frozen=True, eq=False)
class Grid:
    """Points shaped (n, 2 or 3), the area or volume that each stands for, and the triangles or tetrahedra."""

    points_mm: Array
    volumes: Array
    cells: Array


def reconstruction_folders(session_path: Path) -> list[Path]:
    published = (path.parent for path in (session_path / _GROUP).glob("*/zarr.json"))
    return sorted((folder for folder in published if folder.name.isdigit()), key=lambda folder: int(folder.name))


class Reconstruction:
    """One set of settings, and the images made with it, by frame number."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        attributes = read_group(folder)
        self.settings: dict[str, Any] = attributes["settings"]
        self.names: list[str] = attributes["names"]
        self.units: list[str] = attributes["units"]
        self.grid = Grid(*(Rows(folder / name).read() for name in ("points_mm", "volumes", "cells")))
        self._images, self._figures = Rows(folder / "images"), Rows(folder / _COMMIT_ARRAY)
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

    def stored_at(self, frame: int) -> float:
        return self._figures.chunk_path(frame).stat().st_mtime

    def is_running(self) -> bool:
        return self._presence.is_claimed()

    def status(self) -> dict[str, Any]:
        return self._presence.status()


class ImageWriter:
    """Resumes the session's newest reconstruction if it has these settings, and otherwise starts another.

    Images can be made again, so they are not forced to the disk; after a power cut, bad ones are redone.
    """

    def __init__(
        self,
        session_path: Path,
        settings: Mapping[str, Any],
        grid: Grid,
        units: Mapping[str, str],
        figure_names: Sequence[str],
    ) -> None:
        self._figure_names = list(figure_names)
        attributes = {"settings": json.loads(json.dumps(settings)), "names": [*units], "units": [*units.values()]}
        with writing(f"a reconstruction in {session_path}"):
            newest = reconstruction_folders(session_path)[-1:]
            resuming = bool(newest) and read_group(newest[0]) == attributes
            self.folder = newest[0] if resuming else self._create(session_path / _GROUP, grid, len(units))
            self._presence = Presence(self.folder / _COMMIT_ARRAY)
            self._presence.claim(f"another process is already reconstructing {session_path} with these settings")
            self._images = Rows(self.folder / "images", writable=True, durable=False)
            self._figures = Rows(self.folder / _COMMIT_ARRAY, writable=True, durable=False)
            self._resize(CAPACITY)
            self.done = self._figures.stored_chunks()
            if not resuming:
                write_group(self.folder, attributes)
            self._drop_damaged()

    def store(self, frame: int, image: Array, figures: Mapping[str, float]) -> None:
        with writing(f"the image of frame {frame} in {self.folder}"):
            self._images.write(frame, image)
            self._figures.write(frame, [figures[name] for name in self._figure_names])
        self.done.add(frame)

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
        self._images.resize(length)
        self._figures.resize(length)

    def _drop_damaged(self) -> None:
        for frame in sorted(self.done):
            try:
                self._images.read(frame, frame + 1)
                self._figures.read(frame, frame + 1)
            except DamageError:
                self._figures.chunk_path(frame).unlink()
                self.done.remove(frame)

    def _create(self, group: Path, grid: Grid, n_names: int) -> Path:
        group.mkdir(exist_ok=True)
        write_group(group, {})
        highest = max((int(path.name) for path in group.iterdir() if path.name.isdigit()), default=0)
        for number in itertools.count(highest + 1):
            with contextlib.suppress(FileExistsError):  # Another process may be doing the same.
                (folder := group / f"{number:04}").mkdir()
                break
        Rows.store(folder / "points_mm", grid.points_mm, ("point", "coordinate"), units="mm")
        Rows.store(folder / "volumes", grid.volumes, ("point",), units=f"mm^{grid.points_mm.shape[1]}")
        Rows.store(folder / "cells", grid.cells.astype(np.int32), ("cell", "corner"))
        shape = {"image": CAPACITY, "name": n_names, "point": len(grid.points_mm)}
        Rows.create(folder / "images", shape, "float32", {})
        shape = {"image": CAPACITY, "figure": len(self._figure_names)}
        Rows.create(folder / _COMMIT_ARRAY, shape, "float64", {"names": self._figure_names})
        return folder
