"""The dashboard's layout and keys."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import ClassVar

from rich.text import Text
from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.message import Message
from textual.widgets import Footer, Static

from dotrig.dashboard.feed import Feed
from dotrig.dashboard.maps import Maps
from dotrig.dashboard.playhead import Playhead
from dotrig.dashboard.snapshot import Snapshot
from dotrig.dashboard.snr import SnrMap
from dotrig.dashboard.status import StatusPanel, headline
from dotrig.dashboard.trace import Plot

_POLL_S = 0.015


class Dashboard(App[None]):
    """Shows the newest frame, or with `speed` plays the session from its start."""

    TITLE = "dotrig"
    CSS_PATH = "dashboard.tcss"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("q,ctrl+c", "quit", "Quit"),
        Binding("space", "toggle_play", "Pause"),
        Binding("left", "step(-1)", "Step", key_display="←→"),
        Binding("right", "step(1)", "Step on", show=False),
        Binding("end", "go_live", "Newest"),
        Binding("minus", "zoom(2)", "Scale", key_display="-+"),
        Binding("plus,equals_sign", "zoom(0.5)", "Narrow the colour scale", show=False),
        Binding("t", "toggle_truth", "Truth"),
    ]

    class Fresh(Message):
        """There is a newer snapshot than the one drawn."""

    def __init__(self, path: Path, *, speed: float | None = None, service_problem: Callable[[], str] = str) -> None:
        super().__init__()
        self.playhead = Playhead(speed)
        self.snapshot: Snapshot | None = None
        self._feed = Feed(path, self.playhead, service_problem)
        self._newest: Snapshot | None = None
        self._closing_down = threading.Event()
        self._with_truth, self._zoom = True, 1.0

    def compose(self) -> ComposeResult:
        yield Static(id="headline")
        yield Static(id="problem")
        yield Maps()
        with Horizontal(id="details"):
            yield SnrMap()
            yield Plot("trace")
            yield StatusPanel()
        yield Footer(compact=True)

    def on_mount(self) -> None:
        self.run_worker(self._read_session, thread=True)

    def on_unmount(self) -> None:
        self._closing_down.set()

    def on_resize(self) -> None:
        self.call_after_refresh(self._draw)

    async def on_dashboard_fresh(self) -> None:
        if self._newest is not self.snapshot:  # Snapshots that came while drawing merge into the last.
            self.snapshot = self._newest
            await self._draw()

    def action_toggle_play(self) -> None:
        self.playhead.toggle()

    def action_step(self, frames: int) -> None:
        self.playhead.seek(self.playhead.frame + frames)

    def action_go_live(self) -> None:
        self.playhead.go_live()

    async def action_zoom(self, factor: float) -> None:
        self._zoom *= factor
        await self._draw()

    async def action_toggle_truth(self) -> None:
        self._with_truth = not self._with_truth
        await self._draw()

    def _read_session(self) -> None:
        while not self._closing_down.is_set():
            if snapshot := self._feed.poll():
                self._newest = snapshot
                self.post_message(self.Fresh())
            self._closing_down.wait(_POLL_S)

    async def _draw(self) -> None:
        if (snapshot := self.snapshot) is None or not self.query(Maps):
            return
        health, picture = snapshot.health, snapshot.picture
        self.query_one("#headline", Static).update(headline(self._feed.session.path.name, health), layout=False)
        problem = self.query_one("#problem", Static)
        if problem.display or health.problem:
            problem.update(Text(health.problem))
            problem.display = bool(health.problem)
        self.query_one(SnrMap).show(snapshot.probe, snapshot.snr_db)
        self.query_one(StatusPanel).show(health)
        if picture and (history := snapshot.history):
            title = f"Largest change ({', '.join(dict.fromkeys(picture.units))})"
            self.query_one(Plot).show(title, picture.names, history.times_s, history.peaks, "s", health.time_s)
        await self.query_one(Maps).show(picture, snapshot.probe, self._with_truth, self._zoom)
