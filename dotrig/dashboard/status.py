"""The state of the rig and the service, in words."""

from rich.text import Text
from textual.widgets import Static

from dotrig.dashboard.snapshot import Health, Snapshot

_ALARM, _LIGHT, _GOOD, _FAINT = "bold white on red3", "bold yellow", "green", "grey58"
_STYLES = {
    "recording": _GOOD,
    "running": _GOOD,
    "on": _LIGHT,
    "warming up": _LIGHT,
    "paused": _LIGHT,
    "reconnecting": _ALARM,
    "died": _ALARM,
    "failed": _ALARM,
    "state unknown": _ALARM,
}


class StatusPanel(Static):
    def __init__(self) -> None:
        super().__init__(classes="panel")
        self.border_title = "State"

    def show(self, health: Health) -> None:
        scan = "" if health.scan_progress is None else f" {health.scan_progress:4.0%}"
        rows = [
            ("Rig", Text.assemble(_state(health.rig), (scan, _FAINT))),
            ("Service", _state(health.service)),
            ("Rate", Text(_rate(health.frame_rate_hz))),
            (
                "Lag",
                Text(
                    f"{health.lag_frames} frames" + ("" if health.lag_s is None else f", {health.lag_s * 1000:.0f} ms")
                ),
            ),
            ("Fit", _fit(health.figures)),
        ]
        # Trouble and light first, since a small terminal has room for only a few.
        urgency = {_ALARM: 0, _LIGHT: 1}
        instruments = sorted(health.instruments.items(), key=lambda item: urgency.get(_STYLES.get(item[1], ""), 2))
        room = max(1, self.size.height - len(rows))
        shown = instruments if len(instruments) <= room else instruments[: room - 1]
        rows += [(name, _state(state)) for name, state in shown]
        if hidden := [state for _, state in instruments[len(shown) :]]:
            trouble = next((state for state in hidden if _STYLES.get(state) == _ALARM), "ok")
            rows.append((f"{len(hidden)} more", _state(trouble)))
        width = max(len(label) for label, _ in rows)
        lines = (Text.assemble((f"{label:<{width}} ", _FAINT), value) for label, value in rows)
        self.update(Text("\n").join(lines), layout=False)


def headline(name: str, snapshot: Snapshot) -> Text:
    health = snapshot.health
    mode = {"live": "LIVE" if health.is_live else "END", "paused": "PAUSED"}.get(health.mode)
    mode = mode or (f"PLAYING ×{health.speed:g}" if health.speed else "PLAYING")
    where = f"frame {health.frame} of {health.n_frames}" if health.n_frames else "waiting for the first frame"
    marks = [f"◆ {' '.join(mark.label.split())}" for frame, mark in snapshot.marks if frame == health.frame]
    method = ""
    if snapshot.picture:
        parts = snapshot.picture.result.settings["parts"]
        method = parts["method"] + (f" ×{parts['strength']:g}" if parts["strength"] != 1 else "")
    words = filter(None, (where, f"{health.time_s:.1f} s", health.phase, *marks, method, name))
    return Text.assemble((f" {mode} ", "bold reverse"), " ", " · ".join(words))


def _state(state: str) -> Text:
    return Text(state, _STYLES.get(state, ""))


def _rate(rate_hz: float | None) -> str:
    if not rate_hz:
        return "-"
    return f"{rate_hz:.3g} frames/s" if rate_hz >= 0.5 else f"{1 / rate_hz:.3g} s a frame"


def _fit(figures: dict[str, float]) -> Text:
    if not figures:
        return Text("-")
    if not figures["converged"]:
        return Text("not converged", _ALARM)
    return Text(f"χ² {figures['chi_square']:.3g}, {figures['excluded']:.0f} unusable")
