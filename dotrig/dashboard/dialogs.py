"""The dashboard's forms, and its help."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from rich.table import Table
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Grid, VerticalScroll
from textual.screen import ModalScreen
from textual.widgets import Button, Checkbox, Input, Label, Select, Static

Field = tuple[str, str | bool | tuple[str, Iterable[str]]]


class Form(ModalScreen[dict[str, Any] | None]):
    """Each field has a label and a first value: text, a tick, or a choice with its options. Enter accepts."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "dismiss(None)", "Cancel")]

    def __init__(self, title: str, fields: Mapping[str, Field], accept: str) -> None:
        super().__init__()
        self._heading, self._fields, self._accept = title, fields, accept

    def compose(self) -> ComposeResult:
        with Grid(classes="dialog") as dialog:
            dialog.border_title, dialog.border_subtitle = self._heading, "Tab moves, Esc cancels"
            for name, (label, first) in self._fields.items():
                yield Label(label)
                if isinstance(first, tuple):
                    yield Select.from_values(first[1], value=first[0], allow_blank=False, compact=True, id=name)
                elif isinstance(first, bool):
                    yield Checkbox(value=first, compact=True, id=name)
                else:
                    yield Input(first, compact=True, id=name)
            yield Label()
            yield Button(self._accept, variant="primary", compact=True)

    def on_input_submitted(self) -> None:
        self.on_button_pressed()

    def on_button_pressed(self) -> None:
        self.dismiss({name: self.query_one(f"#{name}").value for name in self._fields})  # type: ignore[attr-defined]


class Help(ModalScreen[None]):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape,question_mark,q", "dismiss", "Close")]

    def __init__(self, keys: list[tuple[str, str]]) -> None:
        super().__init__()
        self._keys = keys

    def compose(self) -> ComposeResult:
        table, half = Table.grid(padding=(0, 1)), (len(self._keys) + 1) // 2
        for left, right in zip(self._keys[:half], [*self._keys[half:], ("", "")], strict=False):
            table.add_row(Text(left[0], "bold orange1"), left[1], Text(f"  {right[0]}", "bold orange1"), right[1])
        with VerticalScroll(classes="dialog help") as dialog:
            dialog.border_title, dialog.border_subtitle = "Keys", "Esc closes"
            yield Static(table)
            yield Static(
                "\nYellow: source. Green: detector. Pale: both. Dark grey: unseen.\n"
                "Pink in the SNR map: a reading that gets no weight.\n"
                "White outline: a finding. Grey outline: one of another frame."
            )
