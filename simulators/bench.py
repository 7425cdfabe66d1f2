"""The light bench: how much light is where, given where the switches are and what the lasers do."""

from dataclasses import dataclass

import numpy as np

from recon.arrays import Floats
from recon.forward.model import forward_model
from recon.medium import Medium
from recon.probe import Probe
from simulators.clock import Clock
from simulators.parts import FibreSwitch, LaserHead
from simulators.phantom import Simulation

# The phantom is meshed this much finer than the images are: 10,981 nodes for a disc.
_FINENESS_2D, _FINENESS_3D = 1.58, 1.2
_MONITOR_HZ_PER_MW = 5e4
_DEAD_COUPLING = 1e-5


@dataclass(frozen=True, eq=False)
class Light:
    """What reaches a sensor: photons a second at each wavelength from `from_s` on, and dark counts all the time."""

    rates_hz: Floats
    dark_hz: float
    from_s: float


class Bench:
    """Lasers or a lamp, through a selector and a source switch, into a phantom, and out through switches to sensors.

    Without a selector all the lasers are combined, and without lasers there is a lamp. Each laser's `power_mw` at
    construction is the one that gives the settings' weakest rate.
    """

    def __init__(
        self,
        medium: Medium,
        probe: Probe,
        settings: Simulation,
        clock: Clock,
        lasers: list[LaserHead],
        selector: FibreSwitch | None,
        source_switch: FibreSwitch,
    ) -> None:
        self.clock, self.lasers, self.wavelengths_nm = clock, lasers, probe.wavelengths_nm
        self._settings, self._selector, self._source_switch = settings, selector, source_switch
        self._optics = medium.medium
        fineness = _FINENESS_2D if medium.geometry.shape == "disc" else _FINENESS_3D
        self._model = forward_model(medium, probe.sources_mm, probe.detectors_mm, probe.wavelengths_nm, fineness)
        self._seeds = np.random.SeedSequence(settings.seed)
        rng = self.new_rng()
        self.source_couplings = rng.lognormal(0, settings.coupling_spread, len(probe.sources_mm))
        self.detector_couplings = rng.lognormal(0, settings.coupling_spread, len(probe.detectors_mm))
        self.dark_rates_hz = settings.dark_rate_hz * rng.uniform(0.5, 1.5, len(probe.detectors_mm))
        for couplings, dead in (
            (self.source_couplings, settings.dead_sources),
            (self.detector_couplings, settings.dead_detectors),
        ):
            couplings[np.isin(np.arange(1, len(couplings) + 1), dead)] = _DEAD_COUPLING

        self._change: Floats = np.zeros((len(self.wavelengths_nm), len(self._model.nodes_mm)))
        at_rest = np.array([abs(self._model.light(colour)) for colour in range(len(self.wavelengths_nm))])
        self._exitance = self._as_plugged(at_rest)
        source, detector, colour = probe.channels.T
        self._hz_per_mw = (
            settings.weakest_rate_hz / (at_rest[colour, source, detector] * self._powers_mw()[colour]).min()
        )

    def new_rng(self) -> np.random.Generator:
        """Each instrument has its own, so that a run repeats whatever order their threads wake in."""
        return np.random.default_rng(self._seeds.spawn(1)[0])

    def set_pose(self, pose: int | None) -> None:
        """Put the inclusions where they are `pose` frames after insertion, or take them out with None."""
        change: Floats = np.zeros_like(self._change)
        if pose is not None:
            change = self._settings.absorption_per_mm(self._optics, self.wavelengths_nm, pose, self._model.nodes_mm)
        if not np.array_equal(change, self._change):
            self._exitance = self._as_plugged(np.array([abs(self._model.light(*entry)) for entry in enumerate(change)]))
            self._change = change

    def rates_hz(self, source: int, detector: int) -> Floats:
        """The photons that each wavelength would send to the detector's sensor in a second, were it lit."""
        coupling = self.source_couplings[source] * self.detector_couplings[detector]
        return np.asarray(self._hz_per_mw * coupling * self._powers_mw() * self._exitance[:, source, detector])

    def light_at(self, feed: FibreSwitch | None) -> Light:
        """Behind a detector switch, or with None at the monitor's tap."""
        path = [switch for switch in (self._selector, feed and self._source_switch, feed) if switch]
        source, detector = self._source_switch.selected, feed.selected if feed else None
        dark_hz = self._settings.dark_rate_hz if detector is None else float(self.dark_rates_hz[detector])
        lit = [
            laser.armed and (not self._selector or self._selector.selected == k) for k, laser in enumerate(self.lasers)
        ]
        if feed is None:
            rates_hz = _MONITOR_HZ_PER_MW * self._powers_mw()
        elif source is None or detector is None:
            rates_hz = np.zeros(len(self.wavelengths_nm))
        else:
            rates_hz = self.rates_hz(source, detector)
        warming = (laser.lit_from_s for laser, is_lit in zip(self.lasers, lit, strict=True) if is_lit)
        ready_s = max([0.0, *warming, *(switch.settled_at_s for switch in path)])
        return Light(rates_hz * lit if lit else rates_hz, dark_hz, ready_s)

    def _powers_mw(self) -> Floats:
        drift = np.exp(self._settings.drift_per_hour * self.clock.now_s() / 3600)
        return np.asarray(
            drift * np.array([laser.power_mw for laser in self.lasers] or np.ones_like(self.wavelengths_nm))
        )

    def _as_plugged(self, exitance: Floats) -> Floats:
        for axis, swaps in ((1, self._settings.swapped_sources), (2, self._settings.swapped_detectors)):
            places = np.arange(exitance.shape[axis])
            for first, second in swaps:
                places[[first - 1, second - 1]] = places[[second - 1, first - 1]]
            exitance = exitance.take(places, axis)
        return exitance
