"""The light bench: what each PMT counts, given where the switches are and what the lasers do."""

import math

import numpy as np

from recon.arrays import Floats
from recon.forward.model import ForwardModel
from recon.medium import Medium
from recon.probe import Probe
from simulators.clock import Clock
from simulators.parts import FibreSwitch, LaserHead, Pmt
from simulators.phantom import Simulation

PHANTOM_RINGS = 60  # 10,981 nodes: the images are made on a different, coarser mesh.
_MANY_COUNTS = 1000


class Bench:
    """Lasers, through a selector and a source switch, into a phantom, and out through switches to PMTs.

    Each laser's `power_mw` at construction is the one that gives the settings' weakest rate.
    """

    def __init__(
        self,
        medium: Medium,
        probe: Probe,
        settings: Simulation,
        clock: Clock,
        lasers: list[LaserHead],
        selector: FibreSwitch,
        source_switch: FibreSwitch,
    ) -> None:
        self.clock, self.lasers = clock, lasers
        self._settings, self._selector, self._source_switch = settings, selector, source_switch
        self._wavelengths_nm = probe.wavelengths_nm
        self._model = ForwardModel(medium, probe.sources_mm, probe.detectors_mm, probe.wavelengths_nm, PHANTOM_RINGS)
        self._rng = np.random.default_rng(settings.seed)
        self.source_couplings = self._rng.lognormal(0, settings.coupling_spread, len(probe.sources_mm))
        self.detector_couplings = self._rng.lognormal(0, settings.coupling_spread, len(probe.detectors_mm))
        self.dark_rates_hz = settings.dark_rate_hz * self._rng.uniform(0.5, 1.5, len(probe.detectors_mm))

        self._exitance = self._at_rest = np.array([self._model.exitance(colour) for colour in range(len(lasers))])
        self._change: Floats = np.zeros((len(lasers), len(self._model.mesh.points_mm)))
        source, detector, colour = probe.channels.T
        light = self._at_rest[colour, source, detector] * np.array([laser.power_mw for laser in lasers])[colour]
        self._hz_per_mw = settings.weakest_rate_hz / light.min()

    def set_pose(self, pose: int | None) -> None:
        """Put the inclusions where they are `pose` frames after insertion, or take them out with None."""
        change: Floats = np.zeros_like(self._change)
        if pose is not None:
            change = self._settings.absorption_change_per_mm(self._wavelengths_nm, pose, self._model.mesh.points_mm)
        if not np.array_equal(change, self._change):
            self._exitance = np.array([self._model.exitance(colour, mua) for colour, mua in enumerate(change)])
            self._change = change

    def rate_hz(self, laser: int, source: int, detector: int) -> float:
        """The photons that this laser would send to the detector's PMT each second, with no dark counts."""
        coupling = self.source_couplings[source] * self.detector_couplings[detector]
        return float(self._hz_per_mw * self.lasers[laser].power_mw * coupling * self._exitance[laser, source, detector])

    def counts(self, pmt: Pmt, start_s: float, end_s: float) -> int:
        """A gate that has just ended. Light counts from the moment that the whole path was ready."""
        laser, source, detector = self._selector.selected, self._source_switch.selected, pmt.feed.selected
        dark_hz = self._settings.dark_rate_hz if detector is None else self.dark_rates_hz[detector]
        if laser is None or source is None or detector is None or not self.lasers[laser].armed:
            return self._detected(dark_hz, end_s - start_s, pmt)
        path = (self._selector, self._source_switch, pmt.feed)
        lit_s = min(end_s, max(start_s, self.lasers[laser].lit_from_s, *(switch.settled_at_s for switch in path)))
        lit_hz = dark_hz + self.rate_hz(laser, source, detector)
        return self._detected(dark_hz, lit_s - start_s, pmt) + self._detected(lit_hz, end_s - lit_s, pmt)

    def _detected(self, rate_hz: float, duration_s: float, pmt: Pmt) -> int:
        """Poisson arrivals, of which those within the dead time of a counted one are lost."""
        if duration_s <= 0:
            return 0
        pmt.brightest_hz = max(pmt.brightest_hz, rate_hz)
        crowding = 1 + rate_hz * pmt.dead_time_s
        mean = rate_hz * duration_s / crowding
        if mean < _MANY_COUNTS:
            return int(self._rng.poisson(mean))
        return round(self._rng.normal(mean, math.sqrt(mean) / crowding))  # The limit for a renewal process.
