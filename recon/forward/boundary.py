"""The coefficient A of the Robin condition, fluence + 2 A D d(fluence)/dn = 0, at a tissue-air surface.

Packages differ in the formula, by some 6 % in fluence, so the medium file selects it.
"""

import math

import numpy as np


def robin_coefficient(refractive_index: float, formula: str = "fresnel") -> float:
    """A by the named formula: "fresnel" (Haskell's integrals), "keijzer" or "groenhuis"."""
    return {"fresnel": _fresnel, "keijzer": _keijzer, "groenhuis": _groenhuis}[formula](refractive_index)


def _fresnel(n: float) -> float:
    # Gauss-Legendre over the cosine outside, in which the integrands are smooth. Beyond it, reflection is total.
    nodes, weights = np.polynomial.legendre.leggauss(40)
    outside, critical_cosine = (nodes + 1) / 2, math.sqrt(1 - n**-2)
    inside = np.sqrt(1 - (1 - outside**2) / n**2)
    s_polarised = (n * inside - outside) / (n * inside + outside)
    p_polarised = (n * outside - inside) / (n * outside + inside)
    reflected = (s_polarised**2 + p_polarised**2) / 2 * weights / 2 * outside / (n**2 * inside)

    def moment(order: int) -> float:
        return float(critical_cosine**order + order * inside ** (order - 1) @ reflected)

    return (1 + moment(3)) / (1 - moment(2))


def _keijzer(n: float) -> float:
    normal_reflectance = ((n - 1) / (n + 1)) ** 2
    critical_cosine = math.sqrt(1 - n**-2)
    return (2 / (1 - normal_reflectance) - 1 + critical_cosine**3) / (1 - critical_cosine**2)


def _groenhuis(n: float) -> float:
    reflectance = -1.440 / n**2 + 0.710 / n + 0.668 + 0.0636 * n
    return (1 + reflectance) / (1 - reflectance)
