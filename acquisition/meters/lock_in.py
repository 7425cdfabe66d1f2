"""Lock-in photon counting: each laser blinks at its own frequency, so one gate measures them all."""

import itertools
from typing import cast

import numpy as np

from acquisition.instruments import Instruments
from acquisition.meters import photons
from acquisition.meters.counting import dead_times_s, protect_pmts
from acquisition.scan import Step
from acquisition.store import RawArray
from acquisition.store.layout import Array
from drivers.roles import Timestamper


def demodulate(times_s: Array, frequencies_hz: Array) -> Array:
    """The size of the arrivals' Fourier component at each frequency. It needs no phase, which is not known."""
    phases = (2 * np.pi * (np.outer(frequencies_hz, times_s) % 1)).astype(np.float32)
    return np.asarray(np.hypot(np.cos(phases).sum(axis=1, dtype=float), np.sin(phases).sum(axis=1, dtype=float)))


def separate(amplitudes: Array, counts: Array, gate_s: Array, dead_time_s: Array) -> tuple[Array, Array, Array]:
    """Each laser's photon rate while it is on, with its variance and flags. Amplitudes are shaped (pairs, lasers).

    A rate R that is on half the time gives an amplitude of R × gate / π, and dark counts give none. Dead time makes
    one laser's photons hide another's. That is undone by matching the mean counts in all the on-off states.
    """
    counts, gate_s, dead_time_s = counts[:, None], gate_s[:, None], dead_time_s[:, None]
    seen_hz = np.pi / gate_s * np.sqrt((amplitudes**2 - counts / 2).clip(0))  # Noise lengthens a vector.
    states = np.array(list(itertools.product((0, 1), repeat=amplitudes.shape[1])))
    rates_hz, dark_hz = seen_hz, np.zeros_like(counts)
    dead_share = counts / gate_s * dead_time_s
    for _ in range(12):
        arriving_hz = dark_hz + rates_hz @ states.T
        counted_hz = arriving_hz / (1 + arriving_hz * dead_time_s)
        rates_hz = (rates_hz + seen_hz - counted_hz @ (2 * states - 1) * 2 / len(states)).clip(0)
        dark_hz = (dark_hz + counts / gate_s - counted_hz.mean(axis=1, keepdims=True)).clip(0)
    variance = np.pi**2 * np.maximum(counts, 1) / (2 * gate_s**2 * (1 - dead_share.clip(0, 0.9)) ** 2) + 0 * rates_hz
    return rates_hz, variance, photons.flags_of(rates_hz, variance, 2 * dead_share)


class LockInMeter:
    def __init__(self, instruments: Instruments) -> None:
        self._instruments, self._rig = instruments, instruments.rig
        probe = self._rig.probe()
        self._frequencies_hz = np.array([laser.modulation_hz for laser in self._rig.lasers.values()], float)
        detectors = probe.channels[:: len(self._frequencies_hz), 1]
        self._dead_times_s = dead_times_s(instruments, len(probe.detectors_mm))[detectors]
        pair = {"pair": len(detectors)}
        self.raw_arrays = {
            "amplitudes": RawArray(pair | {"wavelength": len(self._frequencies_hz)}, "float64", "counts"),
            "pair_counts": RawArray(pair, "float64", "counts"),
            "pair_gate_s": RawArray(pair, "float64", "s"),
        }
        self.raw = {name: np.full(tuple(array.dimensions.values()), np.nan) for name, array in self.raw_arrays.items()}

    def measure(self, step: Step) -> None:
        counters = {name: cast(Timestamper, station.driver) for name, station in self._instruments.counters.items()}
        gates_s = {}

        def start(name: str) -> None:
            gates_s[name] = counters[name].start_timestamps(self._rig.scan.gate_s)

        streams = self._instruments.gather(list(counters), start, lambda name: counters[name].read_timestamps())
        pmts = {name: pmt for name, pmt in self._rig.pmts.items() if pmt.counter in streams}
        times_s = {name: streams[pmt.counter][pmt.input - 1] for name, pmt in pmts.items()}
        protect_pmts(self._instruments, {name: len(times_s[name]) / gates_s[pmt.counter] for name, pmt in pmts.items()})
        for name, pair in step.targets.items():
            amplitudes, counts, gate_s = self.raw.values()
            amplitudes[pair] = counts[pair] = gate_s[pair] = np.nan
            if name in pmts:
                amplitudes[pair] = demodulate(times_s[name], self._frequencies_hz)
                counts[pair], gate_s[pair] = len(times_s[name]), gates_s[pmts[name].counter]

    def measure_darks(self) -> None:
        """Steady light has no component at the lasers' frequencies."""

    def readings(self) -> tuple[Array, Array, Array]:
        amplitudes, counts, gate_s = self.raw.values()
        intensity, variance, flags = separate(amplitudes, counts, gate_s, self._dead_times_s)
        return intensity.ravel(), variance.ravel(), flags.ravel()
