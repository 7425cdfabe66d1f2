"""First-order solvers. They need only products with A, so they run on any size, but they converge slowly."""

import dataclasses
import math

import numpy as np

from recon.arrays import Floats
from recon.inverse.fit import Fit, FullFit
from recon.inverse.penalty import ElasticNet, KneedNet, Lp, SmoothedL0
from recon.inverse.solution import CHECK_EVERY, GAP_TOLERANCE, Solution, certify

_L0_NARROWING, _L0_STAGES = 0.6, 4


def fista(fit: Fit, penalty: ElasticNet, max_iterations: int = 2000, tolerance: float = GAP_TOLERANCE) -> Solution:
    """Beck and Teboulle's method with backtracking. Its momentum restarts when it points uphill."""
    x = ahead = np.zeros(fit.n_unknowns)
    predicted = predicted_ahead = np.zeros(len(fit.data))
    momentum, curvature = 1.0, fit.squared_norm / 8
    for iteration in range(1, max_iterations + 1):
        descent = fit.correlate(fit.data - predicted_ahead)
        while True:
            new = penalty.proximal(ahead + descent / curvature, 1 / curvature)
            predicted_new = fit.predict(new)
            bent = np.sum((predicted_new - predicted_ahead) ** 2) > curvature * np.sum((new - ahead) ** 2)
            if not bent or curvature >= fit.squared_norm:
                break
            curvature = min(2 * curvature, fit.squared_norm)
        momentum = 1.0 if (ahead - new) @ (new - x) > 0 else momentum
        following = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        carry, momentum = (momentum - 1) / following, following
        ahead, predicted_ahead = new + carry * (new - x), predicted_new + carry * (predicted_new - predicted)
        x, predicted = new, predicted_new
        if iteration % CHECK_EVERY == 0 and certify(fit, penalty, x, iteration, tolerance).converged:
            break
    return certify(fit, penalty, x, iteration, tolerance)


def em(fit: Fit, penalty: ElasticNet, max_iterations: int = 5000, tolerance: float = GAP_TOLERANCE) -> Solution:
    """Cao's expectation-maximisation, which is iterated soft thresholding.

    The step is at the limit that keeps his split of the noise valid (Eq. 18). L1 weights at or above his bound
    (Eq. 27) are known to give an empty image, which is returned at once.
    """
    x, step = np.zeros(fit.n_unknowns), 1 / fit.squared_norm
    if penalty.pull(fit.correlate(fit.data)) <= 1:
        return Solution(x, 0, 0, True)
    for iteration in range(1, max_iterations + 1):
        x = penalty.proximal(x + step * fit.correlate(fit.data - fit.predict(x)), step)
        if iteration % CHECK_EVERY == 0 and certify(fit, penalty, x, iteration, tolerance).converged:
            break
    return certify(fit, penalty, x, iteration, tolerance)


def gradient_projection(
    fit: Fit, penalty: ElasticNet, max_iterations: int = 1000, tolerance: float = GAP_TOLERANCE
) -> Solution:
    """Wang's method: on x ≥ 0 a sparse penalty is smooth. Without a sign, x is the difference of two such parts.

    Barzilai and Borwein's step length takes the place of steepest descent's, which stalls on these problems.
    """
    signs = np.array({"any": [[1.0], [-1.0]], "positive": [[1.0]], "negative": [[-1.0]]}[penalty.sign])
    parts = np.zeros((len(signs), fit.n_unknowns))
    if not isinstance(penalty, SmoothedL0):
        return _project(fit, penalty, signs, parts, max_iterations, tolerance)
    total = 0
    for stage in range(_L0_STAGES):
        narrowed = dataclasses.replace(penalty, width=penalty.width * _L0_NARROWING**stage)
        solution = _project(fit, narrowed, signs, parts, max(1, max_iterations // _L0_STAGES), tolerance)
        parts, total = np.maximum(signs * solution.x, 0), total + solution.iterations
    return dataclasses.replace(solution, iterations=total)


def _project(fit: Fit, penalty: ElasticNet, signs: Floats, parts: Floats, limit: int, tolerance: float) -> Solution:
    convex = not isinstance(penalty, Lp | SmoothedL0)
    x, step = (signs * parts).sum(axis=0), 1 / fit.squared_norm
    residual = fit.predict(x) - fit.data
    stiffest = penalty.ridge * (1 + penalty.stiffening if isinstance(penalty, KneedNet) else 1)
    for iteration in range(1, limit + 1):
        gradient = signs * (fit.correlate(residual) + penalty.ridge * x) + penalty.slope(parts)
        direction = np.maximum(parts - step * gradient, 0) - parts
        move = (signs * direction).sum(axis=0)
        change = fit.predict(move)
        curvature = change @ change + stiffest * move @ move
        length = min(1, -np.vdot(direction, gradient) / curvature) if curvature else 1
        parts, x, residual = parts + length * direction, x + length * move, residual + length * change
        step = min(np.vdot(direction, direction) / curvature, 1e8 / fit.squared_norm) if curvature else step
        if convex:
            if iteration % CHECK_EVERY == 0 and certify(fit, penalty, x, iteration, tolerance).converged:
                break
        elif np.linalg.norm(gradient[(parts > 0) | (gradient < 0)]) <= 100 * tolerance * np.linalg.norm(
            penalty.l1[x != 0]
        ):
            return Solution(x, math.nan, iteration, True)  # A stationary point is all that can be shown.
    return certify(fit, penalty, x, iteration, tolerance) if convex else Solution(x, math.nan, iteration, False)


def sirt(fit: Fit, penalty: ElasticNet, max_iterations: int = 800) -> Solution:
    """Move to the mean of the projections on every reading's hyperplane, until the misfit is down to the noise.

    Stopping is its only regularisation; of the penalty it takes the sign alone.
    """
    assert isinstance(fit, FullFit)
    norms = fit.row_norms()
    emphasis = np.divide(1, norms**2, out=np.zeros_like(norms), where=norms > 0)
    x = fit.correlate(emphasis * norms)
    for _ in range(15):  # The longest stable step, by power iteration.
        x = fit.correlate(emphasis * fit.predict(x / np.linalg.norm(x)))
    step, x = 1.8 / np.linalg.norm(x), np.zeros(fit.n_unknowns)
    for iteration in range(max_iterations):
        residual = fit.data - fit.predict(x)
        if residual @ residual <= fit.n_readings:
            return Solution(x, math.nan, iteration, True)
        x = penalty.allowed(x + step * fit.correlate(emphasis * residual))
    return Solution(x, math.nan, max_iterations, False)
