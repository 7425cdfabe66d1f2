"""An S-Fifteen TDC1, counting singles.

Assumed, for want of documentation: the text of its identity, its state after a reset, and that it ignores a bad
command in silence.
"""

import re

from simulators.bench import Bench
from simulators.emulator import LineEmulator
from simulators.parts import Pmt

_MODES = {"SINGLES": 0, "PAIRS": 1, "TIMESTAMP": 3}


class Tdc1Emulator(LineEmulator):
    """`inputs` holds the PMT on each input, counted from 1."""

    command_ending = rb"[;\n]"
    mode: int
    gate_ms: int

    def __init__(self, inputs: dict[int, Pmt], bench: Bench) -> None:
        self.inputs, self._bench = inputs, bench
        self._reset()

    def execute(self, command: str) -> list[str]:
        match command := command.upper():
            case "*IDN?":
                return ["TDC1 (emulated)"]
            case "*RST":
                self._reset()
            case "MODE?":
                return [str(self.mode)]
            case "TIME?":
                return [str(self.gate_ms - 65536 if self.gate_ms >= 32768 else self.gate_ms)]
            case "COUNTS?" if self.mode == _MODES["SINGLES"]:
                return [" ".join(map(str, self._count()))]
            case _ if command in _MODES:
                self.mode = _MODES[command]
            case _ if (gate := re.fullmatch(r"TIME ?(\d{1,5})", command)) and int(gate[1]) < 65536:
                self.gate_ms = int(gate[1])
        return []

    def _reset(self) -> None:
        self.mode, self.gate_ms = _MODES["SINGLES"], 1000

    def _count(self) -> list[int]:
        start_s = self._bench.clock.now_s()
        end_s = start_s + self.gate_ms / 1000
        self._bench.clock.sleep_until(end_s)
        return [self._bench.counts(self.inputs[k], start_s, end_s) if k in self.inputs else 0 for k in range(1, 5)]
