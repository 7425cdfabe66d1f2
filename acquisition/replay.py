"""Play a recording back at its own pace."""

import functools
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator

from acquisition.store import Session, SessionWriter, copy_meshes

log = logging.getLogger(__name__)

_REPLACED_ON_COPY = {"outcome", "software", "created"}


def paced(session: Session, speed: float, stop: threading.Event) -> Iterator[int]:
    """Each frame's number when its time comes, at `speed` times the recorded clock; 0 means no waiting."""
    times_s, start_s = session.times_s(), time.monotonic()
    for frame, time_s in enumerate(times_s):
        due_s = start_s + (time_s - times_s[0]) / speed if speed else start_s
        if stop.wait(max(0, due_s - time.monotonic())):
            return
        yield frame


def stream_copy(
    session: Session, path: str | os.PathLike[str], speed: float, stop: threading.Event, on_frame: Callable[[int], None]
) -> Session:
    """Write the recording into a new session frame by frame, as a rig would."""
    if session.state == "recording":
        log.warning(
            "%s is still growing; the copy ends with the %d frames that it has now", session.path, session.n_frames
        )
    elif session.state in ("failed", "abandoned"):
        log.warning("the run in %s did not end in good order, which the copy will not show", session.path)
    if session.reconstruction_folders():
        log.warning("the copy gets the frames and no images; `dotrig recon` makes those again")
    provenance = {key: value for key, value in session.attributes.items() if key not in _REPLACED_ON_COPY}
    provenance["replayed_from"] = session.path.name
    writer = SessionWriter(
        path,
        session.probe,
        provenance,
        unit=session.intensity_unit,
        raw=session.raw_arrays,
        attach=functools.partial(copy_meshes, session.path),
    )
    baselines = {baseline.start: len(baseline) for baseline in session.baselines}
    try:
        writer.mark(*session.marks)
        for frame in paced(session, speed, stop):
            if frame in baselines:
                writer.begin_baseline(baselines[frame])
            on_frame(writer.append(session.frames(frame, frame + 1, raw=True)[0]))
    except BaseException as error:
        writer.close("failed", str(error) or type(error).__name__)
        raise
    writer.close("complete" if writer.n_frames == session.n_frames else "stopped")
    return Session(path)
