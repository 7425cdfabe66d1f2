"""Zarr arrays and JSON documents on disk, written so that a crash or a reader never meets half a file."""

import contextlib
import json
import os
import time
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec
from zarr.core.buffer import Buffer
from zarr.storage import LocalStore

from acquisition.store.layout import Array, DamageError, SessionError

_RENAME_ATTEMPTS = 20
_BLOCK_BYTES = 2**20


@contextlib.contextmanager
def writing(what: str) -> Iterator[None]:
    """Turn a refusal by the disk into a SessionError that says what was being written."""
    try:
        yield
    except OSError as error:
        raise SessionError(f"cannot write {what}: {error.strerror or error}") from error


def write_file(path: Path, content: bytes, *, durable: bool) -> None:
    """Replace `path` in one step. If `durable`, return only once it would survive a power cut."""
    partial = path.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        _rename(partial, path)
    except OSError:
        partial.unlink(missing_ok=True)
        raise
    if durable:
        sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _rename(source: Path, target: Path) -> None:
    # Windows refuses while a reader or a virus scanner has the target open.
    for _ in range(_RENAME_ATTEMPTS - 1):
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(0.01)
    source.replace(target)


def write_group(folder: Path, attributes: Mapping[str, Any]) -> None:
    """Publish a group, or replace its attributes. Zarr's own call would first publish an empty one."""
    document = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    write_file(folder / "zarr.json", json.dumps(document, indent=1).encode(), durable=True)


def read_group(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "zarr.json").read_bytes())["attributes"])
    except (ValueError, KeyError, TypeError) as error:
        raise DamageError(f"{folder / 'zarr.json'} is damaged: {error}") from None


class _AtomicStore(LocalStore):
    durable = True

    async def set(self, key: str, value: Buffer) -> None:
        write_file(self.root / key, value.to_bytes(), durable=self.durable)


class Rows:
    """A Zarr array that is chunked along its first axis only, with a checksum on every chunk."""

    def __init__(self, folder: Path, *, writable: bool = False, durable: bool = True) -> None:
        self.folder = folder
        self._store = _AtomicStore(folder, read_only=not writable)
        self._store.durable = durable
        self._array = self._open()

    @classmethod
    def create(
        cls,
        folder: Path,
        dimensions: Mapping[str, int],
        dtype: Any,
        attributes: Mapping[str, Any],
        *,
        in_blocks: bool = False,
    ) -> "Rows":
        """An empty array with one row in each chunk, or about a megabyte if it is written `in_blocks`."""
        length, *row = (max(1, size) for size in dimensions.values())
        rows_per_chunk = _BLOCK_BYTES // (np.dtype(dtype).itemsize * int(np.prod(row))) if in_blocks else 1
        folder.mkdir(parents=True)
        zarr.create_array(
            _AtomicStore(folder),
            shape=tuple(dimensions.values()),
            chunks=(max(1, min(length, rows_per_chunk)), *row),
            dtype=dtype,
            fill_value=np.nan if np.dtype(dtype).kind == "f" else 0,
            compressors=Crc32cCodec(),
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=list(dimensions),
            attributes=dict(attributes),
        )
        return cls(folder, writable=True)

    @classmethod
    def store(cls, folder: Path, values: Array, dimensions: tuple[str, ...], **attributes: Any) -> None:
        """Create an array that holds `values`."""
        shape = dict(zip(dimensions, values.shape, strict=True))
        cls.create(folder, shape, values.dtype, attributes, in_blocks=True).write(slice(None), values)

    @property
    def rows_per_chunk(self) -> int:
        return self._array.chunks[0]

    @property
    def attributes(self) -> dict[str, Any]:
        return dict(self._array.attrs)

    @property
    def dimensions(self) -> dict[str, int]:
        names = self._array.metadata.to_dict()["dimension_names"]
        assert isinstance(names, tuple | list)
        return dict(zip(map(str, names), self._array.shape, strict=True))

    @property
    def dtype(self) -> str:
        return str(self._array.dtype)

    def chunk_path(self, row: int) -> Path:
        return self.folder / (f"c.{row // self.rows_per_chunk}" + ".0" * (self._array.ndim - 1))

    def stored_chunks(self) -> set[int]:
        return {int(path.name.split(".")[1]) for path in self.folder.glob("c.*")}

    def write(self, rows: int | slice, values: Any) -> None:
        self._array[rows] = values

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        """Raises DamageError, naming the rows, where Zarr would fill in a missing chunk without a word."""
        stop = self._array.shape[0] if stop is None else stop
        if stop > self._array.shape[0]:
            self._array = self._open()  # An open array keeps the shape that it was opened with.
        size = self.rows_per_chunk
        firsts = range(start - start % size, stop, size)
        if all(self.chunk_path(first).exists() for first in firsts):
            with contextlib.suppress(ValueError):
                return np.asarray(self._array[start:stop])
        for first in firsts:
            self._check_chunk(first)
        raise DamageError(f"{self.folder} cannot be decoded")

    def resize(self, length: int) -> None:
        """Change the length without touching a chunk. Zarr's own call would visit each one that it drops."""
        document = json.loads((self.folder / "zarr.json").read_bytes())
        document["shape"][0] = length
        write_file(self.folder / "zarr.json", json.dumps(document, indent=1).encode(), durable=True)
        self._array = self._open()

    def _check_chunk(self, first: int) -> None:
        path, last = self.chunk_path(first), min(first + self.rows_per_chunk, self._array.shape[0]) - 1
        axis = next(iter(self.dimensions))
        rows = f"{axis} {first}" if last <= first else f"{axis}s {first} to {last}"
        if not path.exists():
            raise DamageError(f"damage in {rows}: {path} is missing")
        try:
            self._array[first]
        except ValueError:
            raise DamageError(f"damage in {rows}: {path} fails its checksum") from None

    def _open(self) -> "zarr.Array[Any]":
        try:
            array = zarr.open_array(self._store, mode="r" if self._store.read_only else "r+", zarr_format=3)
        except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
            raise DamageError(f"{self.folder} is missing or damaged: {error}") from None
        return array.with_config({"write_empty_chunks": True})
