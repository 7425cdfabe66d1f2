"""Build the simulated twin of a rig: the same drivers then talk to it, at loopback addresses."""

from collections.abc import Callable, Mapping
from typing import Any, Self

from acquisition.formats.errors import FileError
from acquisition.rig import SwitchSpec
from dotrig.setup_files import RigFile
from simulators.bench import Bench
from simulators.clock import Clock
from simulators.emulator import Emulator
from simulators.leoni import LeoniEmulator
from simulators.obis import ObisEmulator
from simulators.parts import FibreSwitch, LaserHead, Pmt
from simulators.server import EmulatorServer
from simulators.tdc1 import Tdc1Emulator

# An operator sets settle_s with something to spare.
_MOVE_SHARE_OF_SETTLING = 0.8


class SimulatedRig:
    """Serves each instrument of `rig` while open. `rig` is then the same rig with the emulators' addresses."""

    def __init__(self, rig: RigFile, clock: Clock, extra_timeout_s: float = 0) -> None:
        self.clock = clock
        self.lasers = {name: LaserHead(spec.wavelength_nm, spec.power_mw) for name, spec in rig.lasers.items()}
        self.switches = {name: _switch(spec, list(rig.lasers)) for name, spec in rig.switches.items()}
        self.pmts = {
            name: Pmt(self._switch_or_fibre(spec.switch, (spec.detector or 1) - 1), spec.dead_time_ns * 1e-9)
            for name, spec in rig.pmts.items()
        }
        selector, source_switch = (self._switch_or_fibre(rig.selector), self._switch_or_fibre(rig.source_switch))
        self.bench = Bench(rig, rig.probe(), rig.simulation, clock, [*self.lasers.values()], selector, source_switch)
        emulators = {name: self._emulator(rig, name) for name in rig.devices}
        self.servers = {name: EmulatorServer(emulator) for name, emulator in emulators.items()}

        def readdressed(table: Mapping[str, Any]) -> dict[str, Any]:
            return {
                name: spec.model_copy(
                    update={"address": self.servers[name].address, "timeout_s": spec.timeout_s + extra_timeout_s}
                )
                for name, spec in table.items()
            }

        tables = ("lasers", "switches", "counters")
        self.rig = rig.model_copy(update={table: readdressed(getattr(rig, table)) for table in tables})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for server in self.servers.values():
            server.close()

    def _switch_or_fibre(self, name: str | None, index: int = 0) -> FibreSwitch:
        return self.switches[name] if name else FibreSwitch.fixed(index)

    def _emulator(self, rig: RigFile, name: str) -> Emulator:
        inputs = {spec.input: self.pmts[pmt] for pmt, spec in rig.pmts.items() if spec.counter == name}
        builders: dict[str, Callable[[], Emulator]] = {
            "obis": lambda: ObisEmulator(self.lasers[name], self.clock),
            "leoni": lambda: LeoniEmulator(self.switches[name], self.clock),
            "tdc1": lambda: Tdc1Emulator(inputs, self.bench),
        }
        if (driver := rig.devices[name].driver) not in builders:
            raise FileError(f"{name} cannot be simulated: there is no emulator for the driver {driver!r}")
        return builders[driver]()


def _switch(spec: SwitchSpec, lasers: list[str]) -> FibreSwitch:
    indices = [lasers.index(name) for name in spec.lasers] or [number - 1 for number in spec.sources or spec.detectors]
    return FibreSwitch(spec.highest_port, dict(enumerate(indices, start=1)), _MOVE_SHARE_OF_SETTLING * spec.settle_s)
