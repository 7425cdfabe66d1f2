"""Turn another system's recording into a session."""

import os
from pathlib import Path
from typing import Any

from acquisition.formats.errors import FileError
from acquisition.formats.snirf import read_snirf
from acquisition.store import Session, SessionWriter, write_session
from dotrig.setup_files import load_medium, medium_tables
from recon.medium import Medium

_READERS = {".snirf": read_snirf}
_DEFAULT_BASELINE_FRAMES = 20


def import_recording(
    file: str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    medium: Medium | str | os.PathLike[str] | None = None,
    baseline: slice | None = None,
    length_unit: str | None = None,
) -> Session:
    """`baseline` is a slice of frames: by default the first 20, or the first half of a shorter recording.

    `length_unit` (m, cm or mm) overrides the one that the file states.
    """
    file = Path(file)
    SessionWriter.check_unused(path)
    provenance: dict[str, Any] = {"imported_from": file.name}
    if medium is not None:
        provenance["medium"] = medium_tables(medium if isinstance(medium, Medium) else load_medium(medium))
    if not file.is_file():
        raise FileError(f"there is no file {file}")
    if file.suffix.lower() not in _READERS:
        raise FileError(f"cannot import {file}: its name must end in {' or '.join(_READERS)}")
    recording = _READERS[file.suffix.lower()](file, length_unit)
    baselines = [_baseline_frames(baseline, len(recording.frames.time_s), file)]
    return write_session(
        path, recording.probe, recording.frames, provenance, unit="a.u.", baselines=baselines, marks=recording.marks
    )


def _baseline_frames(wanted: slice | None, n_frames: int, file: Path) -> range:
    if wanted is None:
        return range(max(1, min(_DEFAULT_BASELINE_FRAMES, n_frames // 2)))
    frames = range(n_frames)[wanted]
    if not frames or frames.step != 1 or (wanted.stop or 0) > n_frames:
        written = ":".join("" if end is None else str(end) for end in (wanted.start, wanted.stop))
        raise FileError(f"the baseline {written} is not a run of frames within the {n_frames} of {file}")
    return frames
