"""Work out how the rig and the service are doing, from what they have left in the session."""

import dataclasses

from acquisition.store import Session
from dotrig.dashboard.album import Album
from dotrig.dashboard.playhead import Playhead
from dotrig.dashboard.snapshot import Health
from recon.arrays import Floats

_RATE_FRAMES = 8


def health_of(session: Session, album: Album | None, playhead: Playhead, times_s: Floats, problem: str) -> Health:
    frame, status, service = playhead.frame, session.status(), album.result.status() if album else {}
    if album and album.result.is_running():
        service_state = "running"
    elif service.get("state") == "failed" or (problem and not album):
        service_state = "failed"
    else:
        service_state = {"running": "died", "stopped": "stopped"}.get(service.get("state", ""), "not started")
    reasons = (session.attributes.get("outcome", {}).get("reason"), service.get("reason"), problem)
    in_baseline = next((baseline for baseline in session.baselines if frame in baseline), None)
    instruments = status.get("instruments", {})
    return Health(
        mode=playhead.mode,
        speed=playhead.speed,
        frame=frame,
        n_frames=session.n_frames,
        time_s=float(times_s[frame]) if frame < len(times_s) else 0.0,
        phase=f"baseline {frame - in_baseline.start + 1}/{len(in_baseline)}" if in_baseline else "",
        rig={"abandoned": "died", "recording": status.get("activity", "recording")}.get(session.state, session.state),
        service=service_state,
        problem=next(filter(None, reasons), ""),
        scan_progress=status.get("progress") if session.state == "recording" else None,
        instruments=dict.fromkeys(instruments, "state unknown") if session.state == "abandoned" else instruments,
    )


def with_pace(health: Health, session: Session, album: Album | None, times_s: Floats) -> Health:
    """Add the fit and its warnings, and the frame rate and lag, from when frames and images reached the disk."""
    last, rate_hz, lag_s = session.n_frames - 1, None, None
    if last > 0:
        first = max(0, last - _RATE_FRAMES)
        span_s = (
            session.stored_at(last) - session.stored_at(first) if health.is_live else times_s[last] - times_s[first]
        )
        rate_hz = (last - first) / float(span_s) if span_s > 0 else None
    newest = min(last, max(album.available, default=-1)) if album else -1
    if album and newest >= 0 and health.is_live:
        lag_s = album.result.stored_at(newest) - session.stored_at(newest)
    baseline = session.baseline_for(last)
    warnings, notes = album.caveats(health.frame) if album else ((), ())
    return dataclasses.replace(
        health,
        frame_rate_hz=rate_hz,
        lag_frames=last - max(newest, baseline.stop - 1) if baseline else 0,
        lag_s=lag_s,
        figures=album.figures(health.frame) if album else {},
        warnings=warnings,
        notes=notes,
    )
