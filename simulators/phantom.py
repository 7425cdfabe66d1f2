"""The [simulation] table of a rig file: the phantom, and the flaws that the bench hides from the software."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from recon import spectra
from recon.arrays import Floats
from recon.medium import Positive, Table

NotNegative = Annotated[float, Field(ge=0, strict=True)]


class Inclusion(Table):
    """A rod along z. It can circle the origin and pulse, with periods counted in frames."""

    centre_mm: tuple[float, float]
    radius_mm: Positive
    change: Annotated[dict[str, float], Field(min_length=1)]
    orbit_frames: Positive | None = None
    pulse_frames: Positive | None = None

    @field_validator("change")
    @classmethod
    def _known_quantities(cls, change: dict[str, Any]) -> dict[str, Any]:
        if unknown := change.keys() - {"mua", *spectra.UNITS}:
            raise ValueError(f"cannot change {', '.join(unknown)}; choose from mua, {', '.join(spectra.UNITS)}")
        return change

    def profile(self, pose: int, points_mm: Floats) -> Floats:
        """The share of `change` at each point, `pose` frames after it was put in."""
        centre = complex(*self.centre_mm) * np.exp(2j * math.pi * pose / (self.orbit_frames or math.inf))
        strength = (1 + math.cos(2 * math.pi * pose / (self.pulse_frames or math.inf))) / 2
        return np.asarray(strength * (abs(points_mm[:, 0] + 1j * points_mm[:, 1] - centre) < self.radius_mm))


class Simulation(Table):
    seed: Annotated[int, Field(ge=0)] = 0
    weakest_rate_hz: Positive = 40_000
    coupling_spread: NotNegative = 0.2
    dark_rate_hz: NotNegative = 200
    inclusions: list[Inclusion] = []

    def changes_any(self, names: Sequence[str]) -> bool:
        return any(name in inclusion.change for inclusion in self.inclusions for name in names)

    def truth(self, names: Sequence[str], pose: int, points_mm: Floats) -> Floats:
        """The change in each named quantity, shaped (names, points)."""
        image = np.zeros((len(names), len(points_mm)))
        for inclusion in self.inclusions:
            image += np.outer([inclusion.change.get(name, 0) for name in names], inclusion.profile(pose, points_mm))
        return image

    def absorption_change_per_mm(self, wavelengths_nm: Floats, pose: int, points_mm: Floats) -> Floats:
        """Shaped (wavelengths, points)."""
        change = np.tile(self.truth(["mua"], pose, points_mm), (len(wavelengths_nm), 1))
        if names := [name for name in spectra.UNITS if any(name in rod.change for rod in self.inclusions)]:
            change += spectra.extinction(names, wavelengths_nm) @ self.truth(names, pose, points_mm)
        return change
