"""Proximal gradient solvers. They need only products with A, so they run on any size, but they converge slowly."""

import math

import numpy as np

from recon.inverse.fit import Fit
from recon.inverse.penalties import Convex
from recon.inverse.solution import CHECK_EVERY, GAP_TOLERANCE, Solution, certify


def fista(fit: Fit, penalty: Convex, max_iterations: int = 2000, tolerance: float = GAP_TOLERANCE) -> Solution:
    """Beck and Teboulle's method with backtracking. Its momentum restarts when it points uphill."""
    x = ahead = np.zeros(fit.n_unknowns)
    predicted = predicted_ahead = np.zeros(len(fit.data))
    momentum = 1.0
    lipschitz = fit.squared_norm / 8
    for iteration in range(1, max_iterations + 1):
        descent = fit.correlate(fit.data - predicted_ahead)
        while True:
            new = penalty.proximal(ahead + descent / lipschitz, 1 / lipschitz)
            predicted_new = fit.predict(new)
            is_too_long = np.sum((predicted_new - predicted_ahead) ** 2) > lipschitz * np.sum((new - ahead) ** 2)
            if not is_too_long or lipschitz >= fit.squared_norm:
                break
            lipschitz = min(2 * lipschitz, fit.squared_norm)

        if (ahead - new) @ (new - x) > 0:
            momentum = 1.0
        next_momentum = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        extrapolation = (momentum - 1) / next_momentum
        ahead = new + extrapolation * (new - x)
        predicted_ahead = predicted_new + extrapolation * (predicted_new - predicted)
        x, predicted, momentum = new, predicted_new, next_momentum
        if iteration % CHECK_EVERY == 0 and certify(fit, penalty, x, iteration, tolerance).converged:
            break
    return certify(fit, penalty, x, iteration, tolerance)


def em(fit: Fit, penalty: Convex, max_iterations: int = 5000, tolerance: float = GAP_TOLERANCE) -> Solution:
    """Cao's expectation-maximisation, which is iterated soft thresholding.

    The step is at the limit that keeps his split of the noise valid (Eq. 18). L1 weights at or above his bound
    (Eq. 27) are known to give an empty image, which is returned at once.
    """
    x = np.zeros(fit.n_unknowns)
    if penalty.dual_norm(fit.correlate(fit.data)) <= 1:
        return Solution(x, 0, 0, True)
    step = 1 / fit.squared_norm
    for iteration in range(1, max_iterations + 1):
        descent = fit.correlate(fit.data - fit.predict(x))
        x = penalty.proximal(x + step * descent, step)
        if iteration % CHECK_EVERY == 0 and certify(fit, penalty, x, iteration, tolerance).converged:
            break
    return certify(fit, penalty, x, iteration, tolerance)
