"""Zarr arrays that are chunked along their first axis only, with a checksum on every chunk.

Zarr writes the metadata. The chunks, which are plain little-endian bytes and a CRC-32C, are written and read here:
Zarr does not force them to the disk, fills in a missing one without a word, and takes a millisecond for each.
"""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np

from acquisition.store.files import write_file
from acquisition.store.layout import Array, DamageError

_BLOCK_BYTES = 2**20


class Rows:
    def __init__(self, folder: Path, *, durable: bool = True) -> None:
        self.folder, self._durable = folder, durable
        try:
            self._document = document = json.loads((folder / "zarr.json").read_bytes())
            self.attributes: dict[str, Any] = document["attributes"]
            self.dimensions: dict[str, int] = dict(zip(document["dimension_names"], document["shape"], strict=True))
            self.dtype = np.dtype(document["data_type"]).newbyteorder("<")
            self._chunk_shape = tuple(map(int, document["chunk_grid"]["configuration"]["chunk_shape"]))
            self.rows_per_chunk = self._chunk_shape[0]
            as_written = [codec["name"] for codec in document["codecs"]] == ["bytes", "crc32c"]
            if not (as_written and self.dtype.kind in "fiu" and min(self._chunk_shape) > 0):
                raise ValueError("it is not encoded as dotrig writes it")
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise DamageError(f"{folder} is missing or damaged: {error}") from None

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
        # Slow to import, and readers do not need it.
        from zarr import create_array
        from zarr.buffer import default_buffer_prototype
        from zarr.codecs import Crc32cCodec

        length, *row = (max(1, size) for size in dimensions.values())
        rows_per_chunk = _BLOCK_BYTES // (np.dtype(dtype).itemsize * math.prod(row)) if in_blocks else 1
        array = create_array(
            {},
            shape=tuple(dimensions.values()),
            chunks=(max(1, min(length, rows_per_chunk)), *row),
            dtype=dtype,
            fill_value=np.nan if np.dtype(dtype).kind == "f" else 0,
            compressors=Crc32cCodec(),
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=list(dimensions),
            attributes=dict(attributes),
        )
        (metadata,) = array.metadata.to_buffer_dict(default_buffer_prototype()).values()
        folder.mkdir(parents=True, exist_ok=True)
        write_file(folder / "zarr.json", metadata.to_bytes(), durable=True)
        return cls(folder)

    @classmethod
    def store(cls, folder: Path, values: Array, dimensions: tuple[str, ...], **attributes: Any) -> None:
        """Create an array that holds `values`."""
        shape = dict(zip(dimensions, values.shape, strict=True))
        cls.create(folder, shape, values.dtype, attributes, in_blocks=True).write_all(values)

    def chunk_path(self, row: int) -> Path:
        return self.folder / (f"c.{row // self.rows_per_chunk}" + ".0" * (len(self._chunk_shape) - 1))

    def stored_chunks(self) -> set[int]:
        numbers = (path.name.split(".")[1] for path in self.folder.glob("c.*"))
        return {int(number) for number in numbers if number.isdecimal()}

    def write(self, row: int, values: Any) -> None:
        """The whole chunk that begins at `row`."""
        data = np.asarray(values, self.dtype).reshape(self._chunk_shape).tobytes()
        write_file(self.chunk_path(row), data + google_crc32c.value(data).to_bytes(4, "little"), durable=self._durable)

    def write_all(self, values: Array) -> None:
        for first in range(0, len(values), self.rows_per_chunk):
            block = values[first : first + self.rows_per_chunk]
            self.write(first, np.pad(block, [(0, self.rows_per_chunk - len(block)), *[(0, 0)] * (block.ndim - 1)]))

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        """Raises DamageError, naming the rows, if a chunk is missing or fails its checksum."""
        stop = next(iter(self.dimensions.values())) if stop is None else stop
        first = start - start % self.rows_per_chunk
        chunks = [self._chunk(row) for row in range(first, stop, self.rows_per_chunk)]
        rows = np.concatenate(chunks) if chunks else np.empty((0, *self._chunk_shape[1:]), self.dtype)
        return rows[start - first : stop - first]

    def resize(self, length: int) -> None:
        """Change the length that other readers see, without touching a chunk."""
        self._document["shape"][0] = length
        write_file(self.folder / "zarr.json", json.dumps(self._document, indent=1).encode(), durable=True)

    def _chunk(self, first: int) -> Array:
        path, size = self.chunk_path(first), math.prod(self._chunk_shape) * self.dtype.itemsize
        try:
            content = path.read_bytes()
        except OSError as error:
            problem = "is missing" if isinstance(error, FileNotFoundError) else f"cannot be read ({error.strerror})"
        else:
            if len(content) == size + 4 and google_crc32c.value(content[:size]).to_bytes(4, "little") == content[size:]:
                return np.frombuffer(content, self.dtype, math.prod(self._chunk_shape)).reshape(self._chunk_shape)
            problem = "fails its checksum"
        axis, length = next(iter(self.dimensions.items()))
        last = min(first + self.rows_per_chunk, length) - 1
        rows = f"{axis} {first}" if last <= first else f"{axis}s {first} to {last}"
        raise DamageError(f"damage in {rows}: {path} {problem}")
