"""A rig's instruments as one machine: connect, light, move, and go dark."""

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from acquisition.guard import guarding
from acquisition.rig import Rig
from acquisition.stations import Station
from acquisition.stopping import StopRequested
from drivers.clock import Clock
from drivers.errors import InstrumentError, ReplyError
from drivers.roles import Counter, Laser, Modulated, Spectrometer, Switch

T = TypeVar("T")

_WAIT_SLICE_S = 0.05
_RECONNECT_EVERY_S = 0.25
_MOST_LOST_IN_A_ROW = 5


class Instruments:
    """Every error names its instrument. A wait on a sensor gives up as soon as `stop` is set."""

    def __init__(self, rig: Rig, clock: Clock, stop: threading.Event) -> None:
        self.rig, self.clock, self.stop = rig, clock, stop
        self.lasers = {name: Station[Laser](name, spec, clock) for name, spec in rig.lasers.items()}
        self.switches = {name: Station[Switch](name, spec, clock) for name, spec in rig.switches.items()}
        self.counters = {name: Station[Counter](name, spec, clock) for name, spec in rig.counters.items()}
        self.spectrometers = {
            name: Station[Spectrometer](name, spec, clock) for name, spec in rig.spectrometers.items()
        }
        self.all: dict[str, Station[Any]] = {**self.lasers, **self.switches, **self.counters, **self.spectrometers}
        # A talk with a laser or a switch is always finished: it may be the one that shuts the light off.
        for name in (*self.counters, *self.spectrometers):
            self.all[name].link.checkpoint = self.checkpoint
        self._ports: dict[str, int] = {}
        self._lost_in_a_row = dict.fromkeys(self.all, 0)

    @property
    def identities(self) -> dict[str, str]:
        return {name: station.identity for name, station in self.all.items() if station.identity}

    @property
    def states(self) -> dict[str, str]:
        return {name: station.state for name, station in self.all.items()}

    def connect(self) -> None:
        """Leaves the rig dark. Raises one InstrumentError that lists every instrument that failed."""
        self._ports, failures = {}, []
        for name, station in self.all.items():
            try:
                station.connect()
                station.retried(functools.partial(self._configure, name))
            except InstrumentError as error:
                failures.append(str(error))
        if failures:
            raise InstrumentError("\n".join(failures))

    def reconnect(self) -> None:
        """After a LinkError: go as dark as can be, then keep trying for scan.reconnect_s."""
        with contextlib.suppress(InstrumentError):
            self.light_off()
        deadline = time.monotonic() + self.rig.scan.reconnect_s
        while True:
            try:
                return self.connect()
            except InstrumentError:
                if time.monotonic() > deadline:
                    raise
            self.stop.wait(_RECONNECT_EVERY_S)
            self.checkpoint()

    def set_power(self, name: str, power_mw: float) -> None:
        laser, limit_mw = self.lasers[name], self.rig.lasers[name].max_power_mw
        if not 0 < power_mw <= limit_mw:  # This form also rejects NaN.
            raise InstrumentError(f"{laser.label}: {power_mw:g} mW is outside the rig's limit of {limit_mw:g} mW")
        laser.retried(functools.partial(laser.driver.set_power, power_mw))

    def light_on(self) -> None:
        """Returns once every laser emits. A laser that is on already is only checked."""
        for laser in self.lasers.values():
            if laser.state != "on":
                self.checkpoint()
                laser.state = "warming up"
                laser.retried(laser.driver.turn_on)
        for name, laser in self.lasers.items():
            deadline_s = self.clock.now_s() + self.rig.lasers[name].warm_up_s
            while not laser.retried(laser.driver.is_emitting):
                with laser.blamed():
                    if laser.state == "on":
                        raise InstrumentError("it has stopped emitting")
                    if self.clock.now_s() > deadline_s:
                        raise InstrumentError(f"no light after warm_up_s = {self.rig.lasers[name].warm_up_s:g}")
                self.wait_until(self.clock.now_s() + 2 * _WAIT_SLICE_S)
            laser.state = "on"

    def light_off(self) -> None:
        """Try every laser, whatever the others do, and any dark port. Raises InstrumentError if light may remain."""
        remaining = {
            name: station for name, station in self.all.items() if name in (*self.lasers, *self.rig.dark_ports)
        }
        remaining = {name: station for name, station in remaining.items() if station.identity}
        problems = {}
        # One quick try each comes first, so that a silent laser does not keep the next one waiting for long.
        for afresh in (False, True, True):
            for name, station in list(remaining.items()):
                try:
                    if afresh:
                        station.connect()
                    self._darken(name)
                    del remaining[name]
                except Exception as error:  # Even a driver's bug must not leave the other lasers on.
                    station.state, problems[name] = "state unknown", str(error).removeprefix(f"{station.label}: ")
        warning = "{}: THE LIGHT MAY STILL BE ON; turn it off by hand ({})"
        if alarming := [name for name in remaining if name in self.lasers or self.rig.lamp]:
            raise InstrumentError("\n".join(warning.format(self.all[name].label, problems[name]) for name in alarming))

    def move(self, ports: Mapping[str, int]) -> None:
        """Move the switches together, and wait for the slowest to settle."""
        moving = {name: port for name, port in ports.items() if self._ports.get(name) != port}
        settled_s = self.clock.now_s()
        for name, port in moving.items():
            self._ports.pop(name, None)
            with self.switches[name].blamed():
                self.switches[name].driver.start_move(port)
        for name, port in moving.items():
            switch = self.switches[name]
            switch.retried(switch.driver.finish_move, restart=functools.partial(switch.driver.start_move, port))
            self._ports[name], switch.state = port, f"port {port}"
            settled_s = max(settled_s, self.clock.now_s() + self.rig.switches[name].settle_s)
        self.wait_until(settled_s)

    def open_light(self, ports: Mapping[str, int]) -> None:
        """From the dark to these ports. The sensors turn away first, and only then is light let through."""
        self.move({name: port for name, port in ports.items() if name not in self.rig.dark_ports})
        self.move({name: port for name, port in ports.items() if name != self.rig.selector})
        self.move(ports)
        self.light_on()

    def shut_light(self) -> None:
        """For a moment, as for dark counts: by a dark port if there is one, which spares the lasers a cycle."""
        if self.rig.dark_ports:
            self.move(self.rig.dark_ports)
        else:
            self.light_off()

    def gather(self, names: list[str], start: Callable[[str], object], read: Callable[[str], T]) -> dict[str, T]:
        """Start every sensor, then read each. One whose replies stay bad is left out, unless that keeps happening."""
        started, results = [], {}
        for name in names:
            with self._tolerating(name):
                self.all[name].retried(functools.partial(start, name))
                started.append(name)
        for name in started:
            with self._tolerating(name):
                results[name] = self.all[name].retried(functools.partial(read, name), functools.partial(start, name))
                self._lost_in_a_row[name], self.all[name].state = 0, "ready"
        return results

    def checkpoint(self) -> None:
        if self.stop.is_set():
            raise StopRequested

    def wait_until(self, time_s: float) -> None:
        self.checkpoint()
        while (now_s := self.clock.now_s()) < time_s:
            self.clock.sleep_until(min(time_s, now_s + _WAIT_SLICE_S))
            self.checkpoint()

    @contextlib.contextmanager
    def _tolerating(self, name: str) -> Iterator[None]:
        try:
            yield
        except ReplyError:
            self._lost_in_a_row[name] += 1
            if self._lost_in_a_row[name] >= _MOST_LOST_IN_A_ROW:
                raise

    def _darken(self, name: str) -> None:
        if name in self.lasers:
            self.lasers[name].driver.turn_off()
            self.lasers[name].state = "off"
            return
        switch, port = self.switches[name], self.rig.dark_ports[name]
        self._ports.pop(name, None)  # So the next move waits for it to settle.
        switch.driver.start_move(port)
        switch.driver.finish_move()
        switch.state = f"port {port}"

    def _configure(self, name: str) -> None:
        if name in self.lasers:
            laser, spec = self.lasers[name], self.rig.lasers[name]
            laser.driver.set_power(spec.power_mw)
            if spec.modulation_hz and isinstance(laser.driver, Modulated):
                laser.driver.modulate(spec.modulation_hz)
            laser.state = "off"
        elif name in self.switches:
            needed, present = self.rig.switches[name].highest_port, self.switches[name].driver.n_ports
            if present is not None and needed > present:
                raise InstrumentError(f"it has {present} ports, but the rig file uses port {needed}")
            if name in self.rig.dark_ports:
                self._darken(name)
        elif name in self.counters:
            needed = max((pmt.input for pmt in self.rig.pmts.values() if pmt.counter == name), default=0)
            if needed > (present := self.counters[name].driver.n_inputs):
                raise InstrumentError(f"it has {present} inputs, but a PMT is on input {needed}")


@contextlib.contextmanager
def operating(instruments: Instruments, *, guarded: bool) -> Iterator[Instruments]:
    """Connected inside, and dark and released afterwards. If `guarded`, dark even if this process is killed."""
    rig = instruments.rig
    lights = [
        dict(spec, name=name, role=spec.role)
        for name, spec in rig.devices.items()
        if name in (*rig.lasers, *rig.dark_ports)
    ]
    with guarding(lights) if guarded else contextlib.nullcontext():
        try:
            try:
                instruments.connect()
                yield instruments
            finally:
                if (
                    not all(laser.state in ("off", "state unknown") for laser in instruments.lasers.values())
                    or rig.lamp
                ):
                    instruments.light_off()
        finally:
            for station in instruments.all.values():
                station.driver.close()
