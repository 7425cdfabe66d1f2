"""The coefficient A of the Robin condition, fluence + 2 A D d(fluence)/dn = 0, at a tissue-air surface.

Packages differ in the formula, by some 6 % in fluence, so the medium file selects it.
"""

import math

from scipy.integrate import quad


def robin_coefficient(refractive_index: float, formula: str = "fresnel") -> float:
    """A by the named formula: "fresnel" (Haskell's integrals), "keijzer" or "groenhuis"."""
    return {"fresnel": _fresnel, "keijzer": _keijzer, "groenhuis": _groenhuis}[formula](refractive_index)


def _fresnel(n: float) -> float:
    critical_cosine = math.sqrt(1 - n**-2)

    def reflectance(inside: float) -> float:
        outside = math.sqrt(1 - n**2 * (1 - inside**2))
        s_polarised = (n * inside - outside) / (n * inside + outside)
        p_polarised = (n * outside - inside) / (n * outside + inside)
        return (s_polarised**2 + p_polarised**2) / 2

    def moment(order: int) -> float:
        partly_reflected, _ = quad(lambda c: order * c ** (order - 1) * reflectance(c), critical_cosine, 1)
        return float(critical_cosine**order + partly_reflected)

    return (1 + moment(3)) / (1 - moment(2))


def _keijzer(n: float) -> float:
    normal_reflectance = ((n - 1) / (n + 1)) ** 2
    critical_cosine = math.sqrt(1 - n**-2)
    return (2 / (1 - normal_reflectance) - 1 + critical_cosine**3) / (1 - critical_cosine**2)


def _groenhuis(n: float) -> float:
    reflectance = -1.440 / n**2 + 0.710 / n + 0.668 + 0.0636 * n
    return (1 + reflectance) / (1 - reflectance)
