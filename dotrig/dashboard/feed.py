"""Read a session into snapshots. Nothing here draws, and nothing here talks to an instrument."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from acquisition.store import Reconstruction, Session, SessionError
from dotrig.dashboard.album import Album
from dotrig.dashboard.playhead import Playhead
from dotrig.dashboard.snapshot import Health, Picture, Snapshot
from recon.arrays import Floats
from recon.errors import ReconstructionError
from recon.noise import Baseline
from simulators.phantom import Simulation

_RATE_FRAMES = 8


class Feed:
    def __init__(self, path: Path, playhead: Playhead, service_problem: Callable[[], str] = str) -> None:
        self.session = Session(path)
        self._playhead, self._service_problem = playhead, service_problem
        self._album: Album | None = None
        self._times_s: Floats = np.zeros(0)
        self._last_key: object = None
        simulation = self.session.attributes.get("simulation")
        self._simulation = Simulation.model_validate(simulation) if simulation else None
        self._baseline = functools.lru_cache(2)(lambda span: Baseline(self.session.frames(span.start, span.stop)))
        self._snr_db = functools.lru_cache(1)(self._measure_snr_db)

    def poll(self) -> Snapshot | None:
        """A new snapshot, or None if nothing has changed. Damage shows as a problem, and is never raised."""
        try:
            snapshot = self._read()
        except (SessionError, OSError) as error:
            snapshot = Snapshot(self._health(self._playhead.frame, str(error)), self.session.probe, None, None, None)
        key = repr(snapshot.health), self._album, len(snapshot.history.times_s) if snapshot.history else 0
        if key == self._last_key:
            return None
        self._last_key = key
        return snapshot

    def _read(self) -> Snapshot:
        session = self.session
        session.refresh()
        if len(self._times_s) < session.n_frames:
            self._times_s = np.concatenate([self._times_s, session.times_s(len(self._times_s))])
        folders = session.reconstruction_folders()
        if folders and (self._album is None or self._album.result.folder != folders[-1]):
            self._album = Album(Reconstruction(folders[-1]))
        if self._album:
            self._album.look_for_new(session.n_frames)

        frame = self._playhead.advance(self._times_s, self._newest_to_show(), session.state != "recording")
        picture = self._picture(self._album, frame) if self._album else None
        history = self._album.history(frame, self._times_s) if self._album else None
        snr_db = self._snr_db(frame) if session.n_frames else None
        return Snapshot(self._with_pace(self._health(frame)), session.probe, picture, history, snr_db)

    def _newest_to_show(self) -> int:
        """While the service works, stay with its newest image rather than flash an empty map."""
        last = max(0, self.session.n_frames - 1)
        if not (self._album and self._album.result.is_running() and (baseline := self.session.baseline_for(last))):
            return last
        return min(last, max(self._album.available, default=baseline.stop - 1))

    def _picture(self, album: Album, frame: int) -> Picture:
        result, values, truth = album.result, album.image(frame), None
        limits = album.limits
        if self._simulation and self._simulation.changes_any(result.names) and self.session.baselines:
            pose = frame - self.session.baselines[0].stop
            truth = self._simulation.truth(result.names, pose, result.grid.points_mm) * (pose >= 0)
            limits = album.widen(truth)
        return Picture(result.grid, result.names, result.units, limits, values, truth)

    def _measure_snr_db(self, frame: int) -> Floats | None:
        begun = [baseline for baseline in self.session.baselines if baseline.start <= frame]
        span = (begun[-1:] or self.session.baselines or [range(frame, frame + 1)])[0]
        try:
            baseline = self._baseline(range(span.start, min(span.stop, self.session.n_frames)))
        except ReconstructionError:
            return np.full(len(self.session.probe.channels), np.nan)
        return np.asarray(20 * np.log10(baseline.snr(self.session.frame(frame))))

    def _health(self, frame: int, problem: str = "") -> Health:
        session, album = self.session, self._album
        status, service = session.status(), album.result.status() if album else {}
        if album and album.result.is_running():
            service_state = "running"
        elif self._service_problem() or service.get("state") == "failed":
            service_state = "failed"
        else:
            service_state = {"running": "died", "stopped": "stopped"}.get(service.get("state", ""), "not started")
        reasons = (problem, session.attributes.get("outcome", {}).get("reason"), service.get("reason"))
        in_baseline = next((baseline for baseline in session.baselines if frame in baseline), None)
        return Health(
            mode=self._playhead.mode,
            speed=self._playhead.speed,
            frame=frame,
            n_frames=session.n_frames,
            time_s=float(self._times_s[frame]) if frame < len(self._times_s) else 0.0,
            phase=f"baseline {frame - in_baseline.start + 1}/{len(in_baseline)}" if in_baseline else "",
            rig="died" if session.state == "abandoned" else session.state,
            service=service_state,
            problem=next(filter(None, reasons), self._service_problem()),
            scan_progress=status.get("progress") if session.state == "recording" else None,
            instruments={
                name: "state unknown" if session.state == "abandoned" else state
                for name, state in status.get("instruments", {}).items()
            },
        )

    def _with_pace(self, health: Health) -> Health:
        """Frame rate and lag, from when the frames and their images reached the disk."""
        session, album, last = self.session, self._album, self.session.n_frames - 1
        rate_hz = lag_s = None
        if last > 0:
            first = max(0, last - _RATE_FRAMES)
            moment = session.stored_at if session.state == "recording" else self._times_s.__getitem__
            span_s = float(moment(last) - moment(first))
            rate_hz = (last - first) / span_s if span_s > 0 else None
        newest = min(last, max(album.available, default=-1)) if album else -1
        if album and newest >= 0 and session.state == "recording":
            lag_s = album.result.stored_at(newest) - session.stored_at(newest)
        baseline = session.baseline_for(last)
        return dataclasses.replace(
            health,
            frame_rate_hz=rate_hz,
            lag_frames=last - max(newest, baseline.stop - 1) if baseline else 0,
            lag_s=lag_s,
            figures=album.figures(health.frame) if album else {},
        )
