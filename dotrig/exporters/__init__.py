"""Write a session, or its newest reconstruction, in other programs' formats."""

import importlib
import os
import uuid
from pathlib import Path

from acquisition.formats.errors import FileError
from acquisition.store import Session

# Each is imported when it is needed: some of the libraries behind them are slow to load.
_WRITERS = {".npz": ("arrays", "write_npz"), ".png": ("pictures", "write_png")}


def export(
    session: Session | str | os.PathLike[str], file: str | os.PathLike[str], *, frame: int | None = None
) -> Path:
    """The suffix of `file` chooses the format. `frame` picks one image; a picture otherwise shows the last."""
    file = Path(file)
    suffix = next((suffix for suffix in _WRITERS if file.name.lower().endswith(suffix)), None)
    if suffix is None:
        raise FileError(f"cannot export to {file}: its name must end in one of {', '.join(_WRITERS)}")
    session = session if isinstance(session, Session) else Session(session)
    module, function = _WRITERS[suffix]
    write = getattr(importlib.import_module(f"{__name__}.{module}"), function)
    partial = file.with_name(f".{uuid.uuid4().hex}{suffix}")  # A failure leaves an earlier export as it was.
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            write(session, partial, frame)
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(f"cannot write {file}: {error.strerror or error}") from None
    return file
