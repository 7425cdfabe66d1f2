"""Users' meshes, kept inside the session so that it needs no other file."""

import shutil
from pathlib import Path

from acquisition.store.files import write_group, writing
from acquisition.store.layout import Array, DamageError
from acquisition.store.rows import Rows

_DIMENSIONS = {"points_mm": ("node", "coordinate"), "cells": ("cell", "corner"), "regions": ("cell",)}


def store_mesh(session_path: Path, digest: str, arrays: tuple[Array, Array, Array]) -> None:
    folder = session_path / "meshes" / digest
    if not (folder / "zarr.json").exists():
        with writing(f"a mesh in {session_path}"):
            for (name, dimensions), values in zip(_DIMENSIONS.items(), arrays, strict=True):
                Rows.store(folder / name, values, dimensions)
            write_group(folder.parent, {})
            write_group(folder, {})


def stored_mesh(session_path: Path, digest: str) -> tuple[Array, Array, Array]:
    if not digest.isalnum():
        raise DamageError(f"{session_path} names its mesh {digest!r}, which is no digest")
    points_mm, cells, regions = (Rows(session_path / "meshes" / digest / name).read() for name in _DIMENSIONS)
    return points_mm, cells, regions


def copy_meshes(session_path: Path, other_path: Path) -> None:
    if (session_path / "meshes").exists():
        shutil.copytree(session_path / "meshes", other_path / "meshes")
