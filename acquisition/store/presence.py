"""Who is writing: an operating-system lock, which a dead writer cannot keep, and a note on what it is doing.

Both files sit inside an array's folder, where Zarr and xarray pass over them in silence.
"""

import contextlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from acquisition.store.files import write_file
from acquisition.store.layout import SessionError

# Long enough to outlast a reader's glance at the lock.
_PATIENCE_S = 0.5


class Presence:
    def __init__(self, folder: Path) -> None:
        self._lock_path = folder / "writer.lock"
        self._status_path = folder / "status.json"
        self._lock = FileLock(self._lock_path, thread_local=False)

    def claim(self, refusal: str) -> None:
        """Become the one writer, or raise SessionError with the message given."""
        try:
            self._lock.acquire(timeout=_PATIENCE_S)
        except Timeout:
            raise SessionError(refusal) from None

    def release(self) -> None:
        self._lock.release()

    def is_claimed(self) -> bool:
        if not self._lock_path.exists():
            return False
        try:
            with FileLock(self._lock_path, timeout=0):
                return False
        except Timeout:
            return True
        except OSError:  # A read-only copy has no writer.
            return False

    def announce(self, status: Mapping[str, Any]) -> None:
        with contextlib.suppress(OSError):  # The note is a courtesy, never a reason to stop.
            write_file(self._status_path, json.dumps(status).encode(), durable=False)

    def status(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self._status_path.read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}
