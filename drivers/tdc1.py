"""The S-Fifteen TDC1: four photon counters behind one FPGA gate."""

from drivers.errors import InstrumentError, ReplyError
from drivers.text_driver import TextDriver

_LONGEST_GATE_MS = 65535


class Tdc1Counter(TextDriver):
    baud = 115200
    identity_query = "*IDN?"
    identity_pattern = r".*TDC1.*"

    n_inputs = 4
    _gate_ms = 0
    _gate_end_s = 0.0

    def connect(self) -> str:
        self._link.open()
        self._send("", "ABORT")  # An earlier program may have left it streaming timestamps.
        identity = self._identify()
        self._gate_ms = 0
        self._send("SINGLES")
        self._query("MODE?", "0")
        return identity

    def resynchronise(self) -> None:
        self._identify(extra_s=self._gate_ms / 1000)  # A gate may still be open.
        self._gate_ms = 0

    def start_gate(self, gate_s: float) -> float:
        if not 0.5 < gate_s * 1000 <= _LONGEST_GATE_MS:
            raise InstrumentError(f"its gate runs from 0.001 to {_LONGEST_GATE_MS / 1000} s, not {gate_s:g} s")
        gate_ms = round(gate_s * 1000)
        if gate_ms != self._gate_ms:
            self._send(f"TIME {gate_ms}")
            # The reply is a signed 16-bit number.
            if (confirmed_ms := int(self._query("TIME?", r"-?\d{1,5}")) % 65536) != gate_ms:
                raise ReplyError(f"its gate reads {confirmed_ms} ms when set to {gate_ms} ms")
            self._gate_ms = gate_ms
        self._gate_end_s = self._clock.now_s() + gate_ms / 1000
        self._send("COUNTS?")
        return gate_ms / 1000

    def read_counts(self) -> list[int]:
        gate_s = self._gate_ms / 1000
        reply = self._expect(r"\d{1,12}(\s+\d{1,12}){3}", "COUNTS?", extra_s=gate_s)
        if self._clock.now_s() < self._gate_end_s - 0.1 * gate_s:
            raise ReplyError("counts arrived before the gate had ended, so they belong to an earlier one")
        return [int(count) for count in reply.split()]
