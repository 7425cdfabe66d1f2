"""What acquisition asks of each kind of instrument. Every method raises InstrumentError when it fails."""

from typing import Protocol


class Instrument(Protocol):
    def connect(self) -> str:
        """Open the link, check what is on it, put it in a known state, and return its identity."""

    def resynchronise(self) -> None:
        """After a ReplyError: discard whatever is still on its way, so that it answers no later question."""

    def close(self) -> None:
        """Release the port. Safe to repeat, and safe before `connect`."""


class Laser(Instrument, Protocol):
    """Dark after `connect`, whatever it was doing before."""

    def set_power(self, power_mw: float) -> None: ...

    def turn_on(self) -> None:
        """Ask for light, which may follow later: see `is_emitting`."""

    def turn_off(self) -> None:
        """Return only once the laser confirms that it is off."""

    def is_emitting(self) -> bool: ...


class Switch(Instrument, Protocol):
    """Ports count from 1. Starting and finishing are apart, so that several switches can move at once."""

    @property
    def n_ports(self) -> int: ...

    def start_move(self, port: int) -> None: ...

    def finish_move(self) -> None:
        """Return once the switch reports the port. Its optics may still be settling."""


class Counter(Instrument, Protocol):
    @property
    def n_inputs(self) -> int: ...

    def start_gate(self, gate_s: float) -> float:
        """Begin counting, and return the gate's true length, which the instrument may have rounded."""

    def read_counts(self) -> list[int]:
        """Wait for the gate to end, and return the count on each input."""
