"""A Thorlabs ITC4000 driving a laser diode. See docs/instruments.md for what it assumes."""

from simulators.bench import Bench
from simulators.emulator import LineEmulator
from simulators.parts import LaserHead

_MOST_AMPERES = 1.0
_SWITCH_ON_DELAY_S = 2.0
_ERRORS = {0: "No error", -113: "Undefined header", -222: "Data out of range", 22: "Interlock circuit is open"}
_FIXED_CHOICES = {"SOUR:FUNC:MODE": "CURR", "SOUR:FUNC:SHAP": "DC", "SOUR:AM:INT:SHAP": "SQU"}
_STATES = {"ON": True, "1": True, "OFF": False, "0": False}


class Itc4000Emulator(LineEmulator):
    command_ending = rb"\n"
    reply_ending = "\n"

    def __init__(self, head: LaserHead, bench: Bench) -> None:
        self.head, self._clock = head, bench.clock
        self._amperes, self._frequency_hz, self._modulating = 0.0, 1000.0, False
        self._errors: list[int] = []

    def execute(self, command: str) -> list[str]:
        header, _, argument = command.upper().partition(" ")
        try:
            if header.endswith("?"):
                return [self._query(f"{header} {argument}".strip())]
            self._set(header, argument.strip())
        except (KeyError, ValueError) as error:
            self._errors = [*self._errors, -113 if isinstance(error, KeyError) else -222][:10]
        return []

    def _query(self, query: str) -> str:
        if query == "SYST:ERR:NEXT?":
            code = self._errors.pop(0) if self._errors else 0
            return f'{code:+},"{_ERRORS[code]}"'
        flowing = self.head.armed and self._clock.now_s() >= self.head.lit_from_s
        return {
            "*IDN?": f"THORLABS,ITC4020,EMU{self.head.wavelength_nm:.0f} (emulated),1.4.0/2.0.3/1.6.0",
            "SOUR:CURR?": f"{self._amperes:E}",
            "SOUR:CURR? MAX": f"{_MOST_AMPERES:E}",
            "MEAS:CURR?": f"{self._amperes * flowing:E}",
            "OUTP1:STAT?": str(int(self.head.armed)),
            "OUTP:PROT:INTL:TRIP?": str(int(self.head.interlock_open)),
            "OUTP:PROT:KEYL:TRIP?": "0",
        }[query]

    def _set(self, header: str, argument: str) -> None:
        head = self.head
        match header:
            case "*CLS":
                self._errors = []
            case "OUTP1:STAT" if _STATES[argument] and head.interlock_open:
                self._errors.append(22)
            case "OUTP1:STAT":
                head.lit_from_s = head.lit_from_s if head.enabled else self._clock.now_s() + _SWITCH_ON_DELAY_S
                head.enabled = _STATES[argument]
            case "SOUR:CURR":
                if not 0 <= float(argument) <= _MOST_AMPERES:
                    raise ValueError(argument)
                self._amperes = float(argument)
                head.power_mw = (
                    max(0, 1000 * self._amperes - head.options["threshold_ma"]) * head.options["slope_mw_per_ma"]
                )
            case "SOUR:AM:STAT":
                self._modulating = _STATES[argument]
            case "SOUR:AM:INT:FREQ":
                self._frequency_hz = float(argument)
            case _ if _FIXED_CHOICES[header] != argument:
                raise ValueError(argument)
        head.modulation_hz = self._frequency_hz if self._modulating else None
