"""Minimise misfit(x) + penalty(x) by semismooth Newton steps on the dual.

With A the misfit's matrix, b its data and C their covariance, the dual variable y has one entry for each row of
A, and x follows from it as penalty.respond(Aᵀ y). Each step factorises one small matrix, built from the columns
where x is not zero.

The dual's gradient is g = C y + A x − b, and the duality gap works out as ½ gᵀ C⁻¹ g. The ridge makes the problem
strongly convex, so |x − x*|² ≤ 2 gap / ridge. The solver stops on that bound.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import brentq

from recon.arrays import Floats
from recon.inverse.misfit import Misfit
from recon.inverse.penalty import ElasticNet


@dataclass(frozen=True, eq=False)
class Solution:
    """If `converged`, x is proven to be within the relative tolerance of the exact minimiser."""

    x: Floats
    gap: float
    iterations: int
    converged: bool


def solve(
    misfit: Misfit, penalty: ElasticNet, start: Floats | None = None, tolerance: float = 1e-4, max_iterations: int = 100
) -> Solution:
    """`start` is a guess at the dual variable."""
    matrix, data, covariance = misfit.matrix, misfit.data, misfit.covariance
    negligible_gap = 1e-20 * (data @ misfit.precision @ data)  # An empty image has no relative error.
    dual = np.zeros(len(data)) if start is None else start
    correlation = dual @ matrix
    iterations = 0
    while True:
        x = penalty.respond(correlation)
        active = np.flatnonzero(x)
        columns = matrix[:, active]
        smooth_part = covariance @ dual - data
        gradient = smooth_part + columns @ x[active]
        gap = float(gradient @ misfit.precision @ gradient) / 2
        converged = gap <= max(penalty.ridge * tolerance**2 * (x @ x) / 2, negligible_gap)
        if converged or iterations == max_iterations:
            return Solution(x, gap, iterations, bool(converged))

        hessian = covariance + columns @ columns.T / penalty.ridge
        step = -cho_solve(cho_factor(hessian, check_finite=False), gradient, check_finite=False)
        change = step @ matrix
        length = _step_length(penalty, correlation, change, step @ smooth_part, step @ covariance @ step)
        dual, correlation = dual + length * step, correlation + length * change
        iterations += 1


def _step_length(penalty: ElasticNet, correlation: Floats, change: Floats, slope: float, curvature: float) -> float:
    """The whole step, unless the dual turns upwards before its end."""

    def derivative(length: float) -> float:
        return float(slope + length * curvature + change @ penalty.respond(correlation + length * change))

    if derivative(1) <= 0 or derivative(0) >= 0:
        return 1
    return float(brentq(derivative, 0, 1, rtol=1e-3))
