"""Everything that determines noiseless readings."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import quad


@dataclass(frozen=True, eq=False)
class Scene:
    """`light` is "flat" (2-D), "rods" (3-D, around endless rods) or "solid" (3-D, around bounded inclusions).

    The coefficients have a value for each wavelength, and `changes_per_mm` a row of them for each inclusion.
    Sources shine from one transport length beneath their places, and detectors read the fluence at the surface.
    """

    body: object
    light: str
    spacing_mm: float
    sources_mm: np.ndarray
    detectors_mm: np.ndarray
    channels: np.ndarray
    mua_per_mm: np.ndarray
    musp_per_mm: np.ndarray
    refractive_index: float = 1.4
    inclusions: tuple = ()
    changes_per_mm: np.ndarray = ()

    @property
    def kappa_mm(self):
        return 1 / (3 * self.musp_per_mm)

    @property
    def leakage(self):
        """The flux that leaves the surface for a unit fluence there: 1 / 2A of the Robin condition."""
        critical = np.arcsin(1 / self.refractive_index)

        def transmitted(inside, power):
            outside = np.arcsin(self.refractive_index * np.sin(inside))
            s_polarised = np.sin(inside - outside) / np.sin(inside + outside)
            p_polarised = np.tan(inside - outside) / np.tan(inside + outside)
            return (1 - (s_polarised**2 + p_polarised**2) / 2) * np.sin(inside) * np.cos(inside) ** power

        of_fluence, of_flux = ((power + 1) * quad(transmitted, 0, critical, (power,))[0] for power in (1, 2))
        return of_fluence / (2 * (2 - of_flux))

    def buried_sources_mm(self, band):
        return self.body.beneath(self.sources_mm, 1 / self.musp_per_mm[band])

    def by_channel(self, light):
        """From readings shaped (wavelengths, sources, detectors)."""
        source, detector, band = self.channels.T
        return np.asarray(light)[band, source, detector]
