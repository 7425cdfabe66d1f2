"""Thorlabs ITC4000 and LDC4000 laser diode controllers, over USBTMC."""

import math

from drivers.clock import Clock
from drivers.errors import InstrumentError, ReplyError
from drivers.link import Link
from drivers.text_driver import TextDriver

_NUMBER = r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?"


class Itc4000Laser(TextDriver):
    """It sets a current, so the rig file gives the diode's threshold and slope. The cooler is left as it is."""

    role = "laser"
    visa = True
    baud = 9600
    line_ending = "\n"
    identity_query = "*IDN?"
    identity_pattern = r"(?i)THORLABS,(ITC|LDC)4.*"

    def __init__(
        self,
        link: Link,
        clock: Clock | None = None,
        *,
        threshold_ma: float,
        slope_mw_per_ma: float,
        max_current_ma: float,
    ) -> None:
        super().__init__(link, clock)
        if not (0 <= threshold_ma < max_current_ma < math.inf and 0 < slope_mw_per_ma < math.inf):
            raise ValueError("threshold_ma must be below max_current_ma, and slope_mw_per_ma above 0")
        self._threshold_ma, self._slope_mw_per_ma, self._max_current_ma = threshold_ma, slope_mw_per_ma, max_current_ma

    def connect(self) -> str:
        self._link.open()
        self._send("OUTP1:STAT OFF")  # Off comes first, before anything that could fail.
        identity = self._identify()
        self.turn_off()
        for command in ("SOUR:FUNC:MODE CURR", "SOUR:FUNC:SHAP DC", "SOUR:AM:STAT OFF"):
            self._set(command)
        return identity

    def set_power(self, power_mw: float) -> None:
        current_ma = self._threshold_ma + power_mw / self._slope_mw_per_ma
        limit_ma = min(self._max_current_ma, 1000 * float(self._query("SOUR:CURR? MAX", _NUMBER)))
        if not (power_mw >= 0 and current_ma <= limit_ma):
            raise InstrumentError(f"{power_mw:g} mW takes {current_ma:g} mA, and its limit is {limit_ma:g} mA")
        self._set(f"SOUR:CURR {current_ma / 1000:.6f}")
        confirmed_ma = 1000 * float(self._query("SOUR:CURR?", _NUMBER))
        if not math.isclose(confirmed_ma, current_ma, abs_tol=0.11):
            raise ReplyError(f"its current reads {confirmed_ma:g} mA when set to {current_ma:g} mA")

    def modulate(self, frequency_hz: float) -> None:
        """The depth is not in the commands that we have seen: set it to 100 % on the front panel."""
        for command in ("SOUR:AM:INT:SHAP SQU", f"SOUR:AM:INT:FREQ {frequency_hz:.10g}", "SOUR:AM:STAT ON"):
            self._set(command)

    def turn_on(self) -> None:
        self._check_protection()
        self._set("OUTP1:STAT ON")

    def turn_off(self) -> None:
        self._send("OUTP1:STAT OFF", "OUTP1:STAT?")
        self._expect("0", "OUTP1:STAT?")

    def is_emitting(self) -> bool:
        self._check_protection()
        # The output reads as on during its switch-on delay, so look at the current too.
        return self._query("OUTP1:STAT?", "[01]") == "1" and float(self._query("MEAS:CURR?", _NUMBER)) > 1e-4

    def _check_protection(self) -> None:
        for circuit, problem in (("INTL", "its interlock is open"), ("KEYL", "its key is locked")):
            if self._query(f"OUTP:PROT:{circuit}:TRIP?", "[01]") == "1":
                raise InstrumentError(problem)

    def _set(self, command: str) -> None:
        """Settings get no reply, so the error queue is the only way to hear a refusal."""
        self._send("*CLS", command, "SYST:ERR:NEXT?")
        error = self._expect(r'[-+]?\d{1,5},\s*".*"', command)
        if int(error.partition(",")[0]):
            raise InstrumentError(f"it refused {command} with {error}")
