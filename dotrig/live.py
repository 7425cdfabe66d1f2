"""The demo and the replay: acquisition, the service and a display, each in a process of its own."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from acquisition.replay import paced
from acquisition.stopping import stop_on_signals
from acquisition.store import Reconstruction, Session, SessionWriter
from dotrig.caveats import WarningTally, readable_notes, readable_warnings
from dotrig.children import Child, ChildError

Say = Callable[[str], None]

DEMO_RIG = "ring32"
DEMO_BASELINE_FRAMES = 6
DEMO_SPEED = 160  # Makes ring32's 89 s frame a little over half a second.
_POLL_S = 0.02
_FINISH_BACKLOG_S = 5


@contextlib.contextmanager
def reconstructing(path: Path, *writer_command: object) -> Iterator[Child]:
    """Start a command that writes the session, and the service that follows it. Yields the service."""
    SessionWriter.check_unused(path)
    with Child(*writer_command, "-o", path) as writer:
        writer.wait_for_session(path)
        with Child("recon", path.resolve(), "--follow") as service:
            try:
                yield service
            finally:
                writer.stop()  # The light goes off first.
            service.wait(_FINISH_BACKLOG_S)
    if problem := writer.problem() or service.problem():
        raise ChildError(problem)


def demo(path: Path, frames: int | None, say: Say | None) -> None:
    """With `say`, progress goes there instead of to the dashboard."""
    command = ["acquire", DEMO_RIG, "--simulate", "--speed", DEMO_SPEED, "--baseline", DEMO_BASELINE_FRAMES]
    with reconstructing(path, *command, *(() if frames is None else ("--frames", frames))) as service:
        watch(path, service, say)


def watch(path: Path, service: Child, say: Say | None, speed: float | None = None) -> None:
    """Show a session while its service works: as it grows, or from its start at `speed`."""
    if say is None:
        from dotrig.dashboard.app import Dashboard

        Dashboard(path, speed=speed, service_problem=service.problem).operate(print)
        return
    with stop_on_signals(stop := threading.Event()):
        _narrate(Session(path), service, say, speed, stop)


def _narrate(session: Session, service: Child, say: Say, speed: float | None, stop: threading.Event) -> None:
    """A line for each frame. A note or a warning is said when it first comes, and the warnings again at the end."""
    result, heard, say_once = None, WarningTally(), functools.cache(say)
    for frame in _arrivals(session, stop) if speed is None else paced(session, speed, stop):
        if not session.baseline_for(frame):
            early = not any(frame in baseline for baseline in session.baselines)
            say(f"frame {frame}: {'before the ' * early}baseline")
            continue
        if not (result := _await_image(session, result, frame, service, stop)):
            break
        for note in readable_notes(result, frame):
            say_once(f"Note: {note}")
        say(f"frame {frame}: {describe(result, frame)}")
        for warning in heard.add(frame, readable_warnings(result, frame)):
            say(f"  Warning: {warning}")
    for line in heard.lines():
        say(f"Warning: {line}")


def _await_image(
    session: Session, result: Reconstruction | None, frame: int, service: Child, stop: threading.Event
) -> Reconstruction | None:
    """`result` if it has the frame, or else the newest reconstruction once that does. None if it never will."""
    while not stop.is_set():
        was_running = service.running
        if (result and result.has(frame)) or ((result := session.newest_reconstruction()) and result.has(frame)):
            return result
        if not was_running:
            break
        stop.wait(_POLL_S)
    return None


def describe(result: Reconstruction, frame: int) -> str:
    """The largest change in each quantity, and where it is."""
    parts = []
    for name, unit, values in zip(result.names, result.units, result.image(frame), strict=True):
        peak = np.abs(values).argmax()
        place = ", ".join(f"{coordinate:.0f}" for coordinate in result.points_mm[peak].round() + 0)
        parts.append(f"{name} {values[peak]:+.2g} {unit} at ({place}) mm" if values[peak] else f"{name} unchanged")
    return "image, " + "; ".join(parts)


def _arrivals(session: Session, stop: threading.Event) -> Iterator[int]:
    frame = 0
    while not stop.is_set():
        session.refresh(thorough=False)
        if frame < session.n_frames:
            yield frame
            frame += 1
        elif session.state != "recording":
            return
        else:
            stop.wait(_POLL_S)
