"""Commands to a running acquisition: pause, resume, stop, mark, baseline.

They pass as files through a temporary folder that only its owner can enter, on the rig's own computer. The session
names the folder, but being able to read or even write the session gives no control over the lasers.
"""

import contextlib
import json
import logging
import os
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from acquisition.store import Session, SessionError
from acquisition.store.files import write_file

log = logging.getLogger(__name__)

COMMANDS = ("pause", "resume", "stop", "mark", "baseline")
_POLL_S = 0.02
_PATIENCE_S = 5.0
_PREFIX = "dotrig-control-"


def control(
    session: Session | str | os.PathLike[str], command: str, *, label: str = "mark", frames: int | None = None
) -> None:
    """Returns once the acquisition has accepted the command. `label` is for a mark, and `frames` for a baseline."""
    if command not in COMMANDS or (frames is not None and frames < 1):
        raise SessionError(f"the commands are {', '.join(COMMANDS)}, and a baseline needs at least one frame")
    if label != "mark" and command != "mark":
        log.warning("the label has no effect: it is for a mark")
    if frames is not None and command != "baseline":
        log.warning("--frames has no effect: it is for a baseline")
    session = Session(session.path if isinstance(session, Session) else session)
    folder = Path(session.status().get("control", ""))
    if session.state != "recording" or not folder.name.startswith(_PREFIX):
        raise SessionError(f"no acquisition is running in {session.path}")
    request = folder / f"{time.time_ns()}-{uuid.uuid4().hex}.json"
    try:
        if hasattr(os, "getuid") and folder.stat().st_uid != os.getuid():  # Which stops even root.
            raise PermissionError
        write_file(request, json.dumps({"command": command, "label": label, "frames": frames}).encode(), durable=False)
    except OSError:
        raise SessionError(f"only the user who is recording {session.path} can control it, on that computer") from None
    deadline = time.monotonic() + _PATIENCE_S
    while request.exists():
        if time.monotonic() > deadline:
            request.unlink(missing_ok=True)
            raise SessionError(f"the acquisition in {session.path} does not take commands")
        time.sleep(_POLL_S / 2)


@contextlib.contextmanager
def listening(obey: Callable[[dict[str, Any]], None]) -> Iterator[Path]:
    """Pass each request to `obey`, on another thread, while inside. Yields the folder."""
    closing = threading.Event()

    def serve(folder: Path) -> None:
        while not closing.wait(_POLL_S):
            for request in sorted(folder.glob("*.json")):
                with contextlib.suppress(OSError, ValueError, LookupError, TypeError, SessionError):
                    obey(json.loads(request.read_bytes()))
                    request.unlink()  # The acknowledgement. A request that failed is left for its sender to withdraw.

    with tempfile.TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True) as folder:
        thread = threading.Thread(target=serve, args=[Path(folder)], daemon=True)
        thread.start()
        try:
            yield Path(folder)
        finally:
            closing.set()
            thread.join()
