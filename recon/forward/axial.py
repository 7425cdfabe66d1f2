"""Light that spreads in 3-D, in an object that is the same all along z, from flat problems alone.

A Fourier transform along z leaves, for each wavenumber k, the 2-D equation with absorption mua + D k². In the plane
of the optodes the fluence is the integral of those solutions over k > 0, divided by π. A rod's sensitivity is the
same integral of source field × detector field.
"""

import math
from dataclasses import dataclass

import numpy as np

from recon.arrays import Floats

# The step and the end of the sum each cost a reading about e to minus this power.
_ERROR_EXPONENT = 9.0


@dataclass(frozen=True, eq=False)
class Wavenumbers:
    """A reading is the sum of the flat problems' readings at `per_mm`, each times its weight."""

    per_mm: Floats
    weights: Floats


FLAT = Wavenumbers(np.zeros(1), np.ones(1))
"""Light that does not spread along z, as from line sources."""


def spreading(mueff_per_mm: Floats, width_mm: float, nearest_mm: float) -> Wavenumbers:
    """For tissues of these effective attenuations, and pairs from `nearest_mm` apart to the object's whole width.

    This is the midpoint rule in t, where k = a sinh t. Light that has gone r then falls as exp(−a r cosh t), so
    the farthest pair sets the step and the nearest sets the end. A nearer pair only adds terms to the list.
    """
    # Light also leaves through the surface, which attenuates it along z even where nothing absorbs.
    attenuations_per_mm = np.hypot(mueff_per_mm, math.pi / width_mm)
    scale_per_mm, steepest_per_mm = attenuations_per_mm.min(), attenuations_per_mm.max()
    step = math.pi / math.sqrt(_ERROR_EXPONENT * (scale_per_mm * width_mm + _ERROR_EXPONENT / 2) / 2)
    last_per_mm = math.sqrt((steepest_per_mm + _ERROR_EXPONENT / nearest_mm) ** 2 - steepest_per_mm**2)
    t = step * (np.arange(math.ceil(math.asinh(last_per_mm / scale_per_mm) / step)) + 0.5)
    return Wavenumbers(scale_per_mm * np.sinh(t), scale_per_mm * np.cosh(t) * step / math.pi)


def spreading_in(mua_per_mm: Floats, musp_per_mm: Floats, width_mm: float, apart_mm: Floats) -> Wavenumbers:
    """For tissues of these coefficients, and pairs that are so far apart."""
    # Diffusion says nothing useful within a transport length, as where a fibre looks at itself.
    nearest_mm = apart_mm.min(where=apart_mm > 1 / musp_per_mm.max(), initial=width_mm)
    return spreading(np.sqrt(3 * mua_per_mm * (mua_per_mm + musp_per_mm)), width_mm, nearest_mm)
