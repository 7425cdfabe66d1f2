"""Files and Zarr groups on disk, written so that a crash or a reader never meets half a file."""

import contextlib
import json
import os
import time
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from acquisition.store.layout import DamageError, SessionError

_RENAME_ATTEMPTS = 20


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
