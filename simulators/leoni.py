"""A Leoni eol 1xN switch.

Assumed, for want of documentation: it powers up on channel 1, ignores a bad command or channel in silence, and
reports the new channel while still moving.
"""

import re

from simulators.clock import Clock
from simulators.emulator import LineEmulator
from simulators.parts import FibreSwitch


class LeoniEmulator(LineEmulator):
    command_ending = rb"\r\n"

    def __init__(self, switch: FibreSwitch, clock: Clock) -> None:
        self.switch, self._clock = switch, clock

    def execute(self, command: str) -> list[str]:
        match command:
            case "type?":
                return [f"eol 1x{self.switch.n_ports}"]
            case "firmware?":
                return ["v8.09 (emulated)"]
            case "ch?":
                return [str(self.switch.port)]
        if (move := re.fullmatch(r"ch(\d{1,4})", command)) and 1 <= int(move[1]) <= self.switch.n_ports:
            self.switch.move(int(move[1]), self._clock.now_s())
        return []
