"""The whole session on one line, with its marks. A click or a drag scrubs."""

from rich.text import Text
from textual import events
from textual.message import Message
from textual.widget import Widget


class Timeline(Widget):
    ALLOW_SELECT = False

    class Scrubbed(Message):
        def __init__(self, frame: int) -> None:
            super().__init__()
            self.frame = frame

    _shown: tuple[int, int, tuple[int, ...]] = (0, 0, ())

    def show(self, frame: int, n_frames: int, marks: list[int]) -> None:
        if self._shown != (shown := (frame, n_frames, tuple(marks))):
            self._shown = shown
            self.refresh()

    def render(self) -> Text:
        (frame, n_frames, marks), width = self._shown, self.size.width
        here, *marked = (round(k / max(1, n_frames - 1) * (width - 1)) for k in (frame, *marks))
        line = Text("".join("●" if x == here else "◆" if x in marked else "━" for x in range(width)), "grey35")
        line.stylize("deep_sky_blue3", 0, here + 1)
        line.highlight_regex("◆", "yellow")
        return line

    def on_mouse_down(self, event: events.MouseEvent) -> None:
        self.post_message(self.Scrubbed(round(event.x / max(1, self.size.width - 1) * (self._shown[1] - 1))))

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if event.button:
            self.on_mouse_down(event)
