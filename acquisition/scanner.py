"""Measure one frame."""

from collections.abc import Callable

import numpy as np

from acquisition import photons
from acquisition.instruments import Instruments
from acquisition.scan import Step, plan_darks, plan_light
from acquisition.store import Frames, RawArray
from acquisition.store.layout import Array


class Scanner:
    unit = "counts/s"

    def __init__(self, instruments: Instruments) -> None:
        self._instruments, self._rig = instruments, instruments.rig
        self.probe = self._rig.probe()
        self._darks, self._light = plan_darks(self._rig), plan_light(self._rig)
        self._dead_time_s = np.empty(len(self.probe.detectors_mm))
        for name, pmt in self._rig.pmts.items():
            self._dead_time_s[np.array(self._rig.detectors_of(name)) - 1] = pmt.dead_time_ns * 1e-9
        self._gates_done = 0
        self._origin_s = instruments.clock.now_s()

    @property
    def raw_arrays(self) -> dict[str, RawArray]:
        """Floats, because a reading that was not obtained is NaN."""
        channel, detector = {"channel": len(self.probe.channels)}, {"detector": len(self.probe.detectors_mm)}
        return {
            "counts": RawArray(channel, "float64", "counts"),
            "gate_s": RawArray(channel, "float64", "s"),
            "dark_counts": RawArray(detector, "float64", "counts"),
            "dark_gate_s": RawArray(detector, "float64", "s"),
        }

    def measure(self, on_gate: Callable[[float], None]) -> Frames:
        """`on_gate` is told the share of the frame that is done. The frame's time is the middle of its lit part."""
        instruments = self._instruments
        self._gates_done = 0
        if not any(switch.dark_port for switch in self._rig.switches.values()):
            instruments.light_off()
        dark_counts, dark_gate_s = self._run(self._darks, len(self.probe.detectors_mm), on_gate)

        # The PMTs turn away from the first source before any light is let through.
        first = self._light[0].ports
        instruments.move({name: port for name, port in first.items() if self._rig.switches[name].detectors})
        instruments.move({name: port for name, port in first.items() if self._rig.switches[name].sources})
        instruments.light_on()
        start_s = instruments.clock.now_s()
        counts, gate_s = self._run(self._light, len(self.probe.channels), on_gate)
        time_s = (start_s + instruments.clock.now_s()) / 2 - self._origin_s
        instruments.light_on()  # A laser that went out during the frame must not pass for an absorber.
        instruments.move({name: switch.dark_port for name, switch in self._rig.switches.items() if switch.dark_port})

        detector = self.probe.channels[:, 1]
        calibrated = photons.correct(
            counts, gate_s, dark_counts[detector], dark_gate_s[detector], self._dead_time_s[detector]
        )
        raw = {"counts": counts, "gate_s": gate_s, "dark_counts": dark_counts, "dark_gate_s": dark_gate_s}
        return Frames(np.array(time_s), *calibrated, raw)

    def _run(self, steps: list[Step], n_targets: int, on_gate: Callable[[float], None]) -> tuple[Array, Array]:
        counts, gates_s = np.full((2, n_targets), np.nan)
        for step in steps:
            self._instruments.move(step.ports)
            counted = self._instruments.count(self._rig.scan.gate_s)
            for pmt, target in step.targets.items():
                counts[target], gates_s[target] = counted[pmt]
            self._gates_done += 1
            on_gate(self._gates_done / (len(self._darks) + len(self._light)))
        return counts, gates_s
