"""A run from start to finish: connect, record, and end in the dark."""

import contextlib
import dataclasses
import os
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from acquisition import control
from acquisition.calibration import choose_calibration, with_dead_times
from acquisition.instruments import Instruments, operating
from acquisition.rig import Rig
from acquisition.scanner import Scanner
from acquisition.stopping import StopRequested, stop_on_signals
from acquisition.store import Mark, Session, SessionError, SessionWriter
from drivers.clock import Clock
from drivers.errors import LinkError

_ANNOUNCE_EVERY_S = 0.2
_PREVIEW_EVERY_S = 1.0
_MOST_GAPS_IN_A_FRAME = 5


class _FrameInterruptedError(Exception):
    """A pause or a new baseline was asked for. The object may change, so the frame is begun again."""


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
    before_frame: Callable[[int | None], None] = lambda _: None,
    on_scan: Callable[[int, float], None] = lambda frame, done: None,
    calibration: Path | None = None,
    guarded: bool = False,
    attach: Callable[[Path], None] = lambda _: None,
) -> Session:
    """Record `baseline` frames and then `frames` more, or until stopped. `on_frame` hears of each once it is safe.

    `before_frame` is told how many frames have followed the last baseline, or None during one. `attach` may add
    to the session's folder before readers can see it.
    """
    SessionWriter.check_unused(path)
    instruments = Instruments(rig, clock, stop)
    with stop_on_signals(stop):
        try:
            with operating(instruments, guarded=guarded):
                chosen = choose_calibration(calibration, rig, instruments.identities)
                provenance = {**provenance, "instruments": instruments.identities}
                if chosen:
                    instruments.rig = with_dead_times(rig, chosen.dead_times_ns)
                    provenance["calibration"] = chosen.model_dump(mode="json")
                if sensors := instruments.spectrometers.items():
                    provenance["sensors"] = {
                        name: dataclasses.asdict(station.driver.sensor) for name, station in sensors
                    }
                scanner = Scanner(instruments, chosen)
                writer = SessionWriter(
                    path, scanner.probe, provenance, unit=scanner.unit, raw=scanner.meter.raw_arrays, attach=attach
                )
                _Run(instruments, scanner, writer, baseline, on_scan).until_done(frames, before_frame, on_frame)
        except StopRequested:
            raise SessionError("stopped while connecting, so nothing was recorded") from None
    return Session(path)


class _Run:
    def __init__(
        self,
        instruments: Instruments,
        scanner: Scanner,
        writer: SessionWriter,
        baseline: int,
        on_scan: Callable[[int, float], None],
    ) -> None:
        self._instruments, self._scanner, self._writer = instruments, scanner, writer
        self._on_scan = on_scan
        self._baseline_frames, self._baseline_stop = baseline, 0
        # Set by the control thread.
        self._paused, self._baselines_wanted = False, [baseline]
        self._status: dict[str, Any] = {}
        self._announced_s = self._previewed_s = 0.0

    def until_done(
        self, frames: int | None, before_frame: Callable[[int | None], None], on_frame: Callable[[int], None]
    ) -> None:
        try:
            with contextlib.ExitStack() as stack:
                try:
                    self._announce(control=str(stack.enter_context(control.listening(self._obey))))
                    self._record(frames, before_frame, on_frame)
                finally:
                    self._instruments.light_off()
        except StopRequested:
            self._close("stopped")
        except BaseException as error:
            with contextlib.suppress(SessionError):  # The first error is the one to report.
                self._close("failed", str(error) or type(error).__name__)
            raise
        else:
            self._close("complete")

    def _record(
        self, frames: int | None, before_frame: Callable[[int | None], None], on_frame: Callable[[int], None]
    ) -> None:
        writer, beyond_baselines, gaps = self._writer, 0, 0
        while (
            self._baselines_wanted
            or writer.n_frames < self._baseline_stop
            or frames is None
            or beyond_baselines < frames
        ):
            try:
                self._prepare()
                pose = writer.n_frames - self._baseline_stop
                before_frame(pose if pose >= 0 else None)
                frame = self._scanner.measure(self._on_step)
            except _FrameInterruptedError:
                self._instruments.shut_light()
            except LinkError as error:
                if (gaps := gaps + 1) > _MOST_GAPS_IN_A_FRAME:
                    raise
                self._bridge_gap(error)
            else:
                beyond_baselines, gaps = beyond_baselines + (pose >= 0), 0
                on_frame(writer.append(frame))

    def _prepare(self) -> None:
        if self._paused:
            self._instruments.light_off()
            start_s = self._scanner.time_s
            self._announce(activity="paused", progress=None)
            try:
                while self._paused:
                    self._instruments.stop.wait(0.02)
                    self._instruments.checkpoint()
            finally:
                self._writer.mark(Mark(start_s, "paused", self._scanner.time_s - start_s))
        while self._baselines_wanted:
            self._writer.begin_baseline(length := self._baselines_wanted.pop(0))
            self._baseline_stop = self._writer.n_frames + length
        self._announce(activity="recording", progress=0)
        self._previewed_s = time.monotonic()

    def _bridge_gap(self, error: LinkError) -> None:
        start_s = self._scanner.time_s
        self._announce(activity="reconnecting", progress=None)
        try:
            self._instruments.reconnect()
        finally:
            self._writer.mark(Mark(start_s, f"gap: {error}", self._scanner.time_s - start_s))

    def _on_step(self, done: float, source_ended: bool) -> None:
        if self._paused or self._baselines_wanted:
            raise _FrameInterruptedError
        if (now_s := time.monotonic()) >= self._announced_s + _ANNOUNCE_EVERY_S:
            self._announce(progress=done)
            self._on_scan(self._writer.n_frames, done)
        if source_ended and now_s >= self._previewed_s + _PREVIEW_EVERY_S:
            self._previewed_s = now_s
            self._writer.show_preview(self._scanner.preview(), done)

    def _obey(self, request: dict[str, Any]) -> None:
        match request["command"]:
            case "pause" | "resume":
                self._paused = request["command"] == "pause"
            case "stop":
                self._instruments.stop.set()
            case "mark":
                self._writer.mark(Mark(self._scanner.time_s, str(request["label"])))
            case "baseline":
                self._baselines_wanted.append(max(1, int(request["frames"] or self._baseline_frames)))

    def _announce(self, **changes: Any) -> None:
        self._status |= changes | {"instruments": self._instruments.states}
        self._announced_s = time.monotonic()
        self._writer.announce(self._status)

    def _close(self, state: str, reason: str = "") -> None:
        self._writer.announce({"instruments": self._instruments.states})
        self._writer.close(state, reason)
