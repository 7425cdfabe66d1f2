"""A rig's instruments as one machine: connect, light, move, count, and go dark."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from acquisition.rig import Rig
from acquisition.stopping import StopRequested
from drivers.catalogue import DRIVERS
from drivers.clock import Clock
from drivers.errors import InstrumentError, ReplyError
from drivers.roles import Counter, Instrument, Laser, Switch
from drivers.serial_link import SerialLink

T = TypeVar("T")

_ATTEMPTS = 3
_WAIT_SLICE_S = 0.05


class Instruments:
    """Every error names its instrument. A wait on a switch or a counter gives up as soon as `stop` is set."""

    def __init__(self, rig: Rig, clock: Clock, stop: threading.Event) -> None:
        self.rig, self.clock, self._stop = rig, clock, stop
        self.identities: dict[str, str] = {}
        self.states = dict.fromkeys(rig.devices, "not connected")
        self._lasers: dict[str, Laser] = {name: self._driver(name) for name in rig.lasers}
        self._switches: dict[str, Switch] = {name: self._driver(name) for name in rig.switches}
        self._counters: dict[str, Counter] = {name: self._driver(name) for name in rig.counters}
        self._all: dict[str, Instrument] = {**self._lasers, **self._switches, **self._counters}
        self._ports: dict[str, int] = {}

    def connect(self) -> None:
        """Raises one InstrumentError that lists every instrument that failed."""
        failures = []
        for name in self._all:
            try:
                with self._blaming(name):
                    self.identities[name] = self._all[name].connect()
                    self._configure(name)
                    self.states[name] = "off" if name in self._lasers else "ready"
            except InstrumentError as error:
                failures.append(str(error))
        if failures:
            raise InstrumentError("\n".join(failures))

    def light_on(self) -> None:
        """Returns once every laser emits. A laser that is on already is only checked."""
        for name, laser in self._lasers.items():
            if self.states[name] != "on":
                self.checkpoint()
                self.states[name] = "warming up"
                self._retried(name, laser.turn_on)
        for name, laser in self._lasers.items():
            deadline_s = self.clock.now_s() + self.rig.lasers[name].warm_up_s
            while not self._retried(name, laser.is_emitting):
                with self._blaming(name):
                    if self.states[name] == "on":
                        raise InstrumentError("it has stopped emitting")
                    if self.clock.now_s() > deadline_s:
                        raise InstrumentError(f"no light after warm_up_s = {self.rig.lasers[name].warm_up_s:g}")
                self.wait_until(self.clock.now_s() + 2 * _WAIT_SLICE_S)
            self.states[name] = "on"

    def light_off(self) -> None:
        """Try every laser, whatever the others do. Raises InstrumentError for those that may still be on."""
        problems = {}
        lasers = {name: laser for name, laser in self._lasers.items() if name in self.identities}
        # One quick try each comes first, so that a silent laser does not keep the next one waiting for long.
        for action in ("turn_off", "connect", "connect"):  # Connecting afresh turns a laser off too.
            for name, laser in list(lasers.items()):
                try:
                    getattr(laser, action)()
                except Exception as error:  # Even a driver's bug must not leave the other lasers on.
                    self.states[name], problems[name] = "state unknown", error
                else:
                    self.states[name] = "off"
                    del lasers[name]
        if lasers:
            raise InstrumentError(
                "\n".join(
                    f"{self._label(name)} MAY STILL BE ON; turn it off by hand: {problems[name]}" for name in lasers
                )
            )

    def move(self, ports: dict[str, int]) -> None:
        """Move the switches together, and wait for the slowest to settle."""
        moving = {name: port for name, port in ports.items() if self._ports.get(name) != port}
        settled_s = self.clock.now_s()
        for name, port in moving.items():
            with self._blaming(name):
                self._switches[name].start_move(port)
        for name, port in moving.items():
            switch = self._switches[name]
            self._retried(name, switch.finish_move, restart=functools.partial(switch.start_move, port))
            self._ports[name], self.states[name] = port, f"port {port}"
            settled_s = max(settled_s, self.clock.now_s() + self.rig.switches[name].settle_s)
        self.wait_until(settled_s)

    def count(self, gate_s: float) -> dict[str, tuple[int, float]]:
        """Each PMT's count and true gate."""
        gates_s: dict[str, float] = {}

        def start(name: str) -> None:
            gates_s[name] = self._counters[name].start_gate(gate_s)

        for name in self._counters:
            self._retried(name, functools.partial(start, name))
        counts = {
            name: self._retried(name, counter.read_counts, restart=functools.partial(start, name))
            for name, counter in self._counters.items()
        }
        return {name: (counts[pmt.counter][pmt.input - 1], gates_s[pmt.counter]) for name, pmt in self.rig.pmts.items()}

    def checkpoint(self) -> None:
        if self._stop.is_set():
            raise StopRequested

    def wait_until(self, time_s: float) -> None:
        self.checkpoint()
        while (now_s := self.clock.now_s()) < time_s:
            self.clock.sleep_until(min(time_s, now_s + _WAIT_SLICE_S))
            self.checkpoint()

    def close(self) -> None:
        for instrument in self._all.values():
            instrument.close()

    def _driver(self, name: str) -> Any:
        spec = self.rig.devices[name]
        driver = DRIVERS[spec.role][spec.driver]
        link = SerialLink(spec.address, driver.baud, spec.timeout_s)
        if name not in self.rig.lasers:  # A talk with a laser is always finished: it may be the one that turns it off.
            link.checkpoint = self.checkpoint
        return driver(link, self.clock)

    def _configure(self, name: str) -> None:
        if name in self._lasers:
            self._lasers[name].set_power(self.rig.lasers[name].power_mw)
        elif name in self._switches:
            needed, present = self.rig.switches[name].highest_port, self._switches[name].n_ports
            if needed > present:
                raise InstrumentError(f"it has {present} ports, but the rig file uses port {needed}")
        else:
            needed = max((pmt.input for pmt in self.rig.pmts.values() if pmt.counter == name), default=0)
            if needed > self._counters[name].n_inputs:
                raise InstrumentError(f"it has {self._counters[name].n_inputs} inputs, but a PMT is on input {needed}")

    def _retried(self, name: str, action: Callable[[], T], restart: Callable[[], object] = lambda: None) -> T:
        """After a bad reply: resynchronise, `restart` what the reply belonged to, and try again."""

        def again() -> T:
            self._all[name].resynchronise()
            restart()
            return action()

        with self._blaming(name):
            for attempt in (action, *[again] * (_ATTEMPTS - 2)):
                with contextlib.suppress(ReplyError):
                    return attempt()
            return again()

    @contextlib.contextmanager
    def _blaming(self, name: str) -> Iterator[None]:
        try:
            yield
        except InstrumentError as error:
            self.states[name] = "failed"
            raise type(error)(f"{self._label(name)}: {error}") from None

    def _label(self, name: str) -> str:
        spec = self.rig.devices[name]
        return f"{spec.role} {name} at {spec.address}"
