"""A JDS Uniphase SB switch on GPIB. See docs/instruments.md for what it assumes."""

import re

from simulators.bench import Bench
from simulators.emulator import LineEmulator
from simulators.parts import FibreSwitch


class JdsuEmulator(LineEmulator):
    command_ending = rb"[;\r\n]"

    def __init__(self, switch: FibreSwitch, bench: Bench) -> None:
        self.switch, self._clock = switch, bench.clock
        switch.port = 0  # It powers up parked.

    def execute(self, command: str) -> list[str]:
        match command := command.upper():
            case "IDN?":
                return ["JDS Uniphase, SB Switch, 2.00 (emulated)"]
            case "CLOSE?":
                return [str(self.switch.port)]
            case "CNB?":
                return ["4" if self._clock.now_s() >= self.switch.settled_at_s else "0"]
            case "OPC?":
                return ["1"]
        move = re.fullmatch(r"CLOSE +(\d{1,4})", "CLOSE 0" if command == "RESET" else command)
        if move and int(move[1]) <= self.switch.n_ports:
            self.switch.move(int(move[1]), self._clock.now_s())
        return []
