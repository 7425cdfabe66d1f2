"""A run from start to finish: connect, record, and end in the dark."""

import contextlib
import itertools
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from acquisition.instruments import Instruments
from acquisition.rig import Rig
from acquisition.scanner import Scanner
from acquisition.stopping import StopRequested, stop_on_signals
from acquisition.store import Session, SessionError, SessionWriter
from drivers.clock import Clock

_ANNOUNCE_EVERY_S = 0.1


def record(
    rig: Rig,
    path: str | os.PathLike[str],
    provenance: Mapping[str, Any],
    *,
    baseline: int,
    frames: int | None,
    clock: Clock,
    stop: threading.Event,
    on_frame: Callable[[int], None],
) -> Session:
    """Record `baseline` frames and then `frames` more, or until stopped. `on_frame` hears of each once it is safe."""
    SessionWriter.check_unused(path)
    instruments = Instruments(rig, clock, stop)
    with stop_on_signals(stop), contextlib.closing(instruments):
        try:
            instruments.connect()
        except StopRequested:
            raise SessionError("stopped while connecting, so nothing was recorded") from None
        scanner = Scanner(instruments)
        provenance = {**provenance, "instruments": instruments.identities}
        writer = SessionWriter(path, scanner.probe, provenance, unit=scanner.unit, raw=scanner.raw_arrays)
        with _closed_with_outcome(writer, instruments):
            try:
                writer.begin_baseline(baseline)
                announce = _announcer(writer, instruments)
                for _ in itertools.count() if frames is None else range(baseline + frames):
                    on_frame(writer.append(scanner.measure(announce)))
            finally:
                instruments.light_off()
    return Session(path)


def _announcer(writer: SessionWriter, instruments: Instruments) -> Callable[[float], None]:
    due_s = 0.0

    def announce(progress: float) -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            due_s = time.monotonic() + _ANNOUNCE_EVERY_S
            writer.announce({"progress": progress, "instruments": instruments.states})

    return announce


@contextlib.contextmanager
def _closed_with_outcome(writer: SessionWriter, instruments: Instruments) -> Iterator[None]:
    def close(state: str, reason: str = "") -> None:
        writer.announce({"instruments": instruments.states})
        writer.close(state, reason)

    try:
        yield
    except StopRequested:
        close("stopped")
    except BaseException as error:
        with contextlib.suppress(SessionError):  # The first error is the one to report.
            close("failed", str(error) or type(error).__name__)
        raise
    else:
        close("complete")
