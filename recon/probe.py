"""What reconstruction needs to know about where and how the light was measured."""

from typing import Protocol

from recon.arrays import Floats, Indices, Mask


class Probe(Protocol):
    """Optode positions shaped (n, 2 or 3), and a (source, detector, wavelength) index row for each channel."""

    @property
    def sources_mm(self) -> Floats: ...
    @property
    def detectors_mm(self) -> Floats: ...
    @property
    def wavelengths_nm(self) -> Floats: ...
    @property
    def channels(self) -> Indices: ...


class Readings(Protocol):
    """One frame shaped (channels,), or several shaped (frames, channels). An unknown variance is NaN."""

    @property
    def intensity(self) -> Floats: ...
    @property
    def variance(self) -> Floats: ...
    @property
    def usable(self) -> Mask: ...
    @property
    def phase_rad(self) -> Floats | None: ...
