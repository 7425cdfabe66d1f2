"""Minimise ½ |A x − b|² + an elastic net, by semismooth Newton steps on the dual.

The dual variable y is the residual b − A x, with one entry for each row of A, and x is the gradient of the penalty's
conjugate at Aᵀ y. Each step solves one small system, built from the columns where x is free to move.

The dual's gradient is g = y + A x − b, and the duality gap works out as ½ |g|². The ridge makes the problem strongly
convex, so |x − x*|² ≤ 2 gap / ridge. The solver stops on that bound.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, cg

from recon.arrays import Floats
from recon.inverse.fit import Fit
from recon.inverse.penalties import ElasticNet
from recon.inverse.solution import Solution

_LARGEST_FACTORISED = 3000
# A line search ends once the slope is down to this share of the first. The first step's must be nearly exact.
_FLAT, _FLAT_AT_FIRST = 0.1, 1e-2
# Of |b|². An empty image has no relative error.
_NEGLIGIBLE_GAP = 1e-16


@dataclass(frozen=True, eq=False)
class DualSolution(Solution):
    """With y and Aᵀ y, from which another solve can go on."""

    dual: Floats
    correlation: Floats


@dataclass(frozen=True, eq=False)
class _Dual:
    """A point or a step in the dual: y, and Aᵀ y."""

    y: Floats
    correlation: Floats

    def moved(self, step: "_Dual", length: float) -> "_Dual":
        return _Dual(self.y + length * step.y, self.correlation + length * step.correlation)


def newton(
    fit: Fit,
    penalty: ElasticNet,
    start: Floats | Solution | None = None,
    max_iterations: int = 100,
    tolerance: float = 1e-3,
) -> DualSolution:
    """Converged means that x is proven to be within `tolerance`, relatively, of the minimiser.

    `start` is a guess at x, or the solution for the same fit and a slightly different penalty.
    """
    hessian = _Hessian(fit, penalty.ridge)
    if isinstance(start, DualSolution):
        dual = _Dual(start.dual, start.correlation)
    else:
        guess = start.x if isinstance(start, Solution) else start
        dual = _first_step(fit, penalty, hessian, guess)
    negligible_gap = _NEGLIGIBLE_GAP * (fit.data @ fit.data)
    iterations = 0
    while True:
        x = penalty.gradient_of_conjugate(dual.correlation)
        gradient = dual.y - fit.data + fit.predict(x)
        gap = float(gradient @ gradient) / 2
        allowed_gap = penalty.ridge * tolerance**2 * (x @ x) / 2
        converged = bool(gap <= max(allowed_gap, negligible_gap))
        if converged or iterations == max_iterations:
            return DualSolution(x, gap, iterations, converged, dual.y, dual.correlation)

        direction = -hessian.solve(penalty.generalised_derivative(x), gradient)
        step = _Dual(direction, fit.correlate(direction))
        length = _step_length(fit, penalty, dual, step, float(gradient @ direction), _FLAT)
        dual = dual.moved(step, length)
        iterations += 1


def _first_step(fit: Fit, penalty: ElasticNet, hessian: "_Hessian", guess: Floats | None) -> _Dual:
    """Towards the dual that would be exact if each unknown stayed on the same piece of the penalty as in the guess.

    Going all the way would switch on thousands of unknowns wherever the guess is wrong.
    """
    guess = np.zeros(fit.n_unknowns) if guess is None else guess
    derivative = penalty.generalised_derivative(guess)
    correlation_at_guess = penalty.ridge * guess + np.sign(guess) * penalty.slope(abs(guess))
    intercept = guess - derivative * correlation_at_guess / penalty.ridge
    direction = hessian.solve(derivative, fit.data - fit.predict(intercept))
    step = _Dual(direction, fit.correlate(direction))
    origin = _Dual(np.zeros_like(step.y), np.zeros_like(step.correlation))
    length = _step_length(fit, penalty, origin, step, -float(direction @ fit.data), _FLAT_AT_FIRST)
    return origin.moved(step, length)


def _step_length(fit: Fit, penalty: ElasticNet, dual: _Dual, step: _Dual, first_slope: float, flat: float) -> float:
    """The whole step, unless the dual objective turns upwards before its end."""
    offset = float((dual.y - fit.data) @ step.y)
    curvature = float(step.y @ step.y)
    known = {0.0: first_slope}

    def slope(length: float) -> float:
        if length not in known:
            x = penalty.gradient_of_conjugate(dual.correlation + length * step.correlation)
            known[length] = offset + length * curvature + float(step.correlation @ x)
        return known[length]

    def slope_unless_flat(length: float) -> float:
        is_flat = length < 1 and abs(slope(length)) < -flat * first_slope
        return 0 if is_flat else slope(length)

    if first_slope >= 0 or slope(1) <= -flat / 10 * first_slope:
        return 1
    return float(brentq(slope_unless_flat, 0, 1, disp=False))


class _Hessian:
    """I + A diag(derivative) Aᵀ / ridge, solved from whichever side is smaller."""

    def __init__(self, fit: Fit, ridge: float) -> None:
        self._fit = fit
        self._ridge = ridge
        self._syrk = get_blas_funcs("syrk", dtype=fit.dtype)
        self._posv = get_lapack_funcs("posv", dtype=fit.dtype)
        self._summed: Floats | None = None
        self._matrix: Floats = np.empty(0)

    def solve(self, derivative: Floats, vector: Floats) -> Floats:
        n_active = int(np.count_nonzero(derivative))
        if not n_active:
            return vector
        if min(n_active, len(vector)) > _LARGEST_FACTORISED:
            return self._by_conjugate_gradients(derivative, vector)
        if n_active < len(vector):
            return self._by_woodbury(derivative, vector)

        # From one step to the next few columns come or go, so the sum is updated rather than redone.
        if self._summed is None or np.count_nonzero(derivative != self._summed) > n_active:
            self._summed = np.zeros_like(derivative)
            self._matrix = np.eye(len(vector), dtype=self._fit.dtype, order="F")
        for sign in (1, -1):
            columns = self._columns(sign * (derivative - self._summed))
            if len(columns):
                self._matrix = self._syrk(sign, columns.T, 1, self._matrix, lower=True, overwrite_c=True)
        self._summed = derivative
        _, solution, _ = self._posv(self._matrix, vector, lower=True)
        return np.asarray(solution, float)

    def _by_woodbury(self, derivative: Floats, vector: Floats) -> Floats:
        columns = self._columns(derivative)
        small = self._syrk(1, columns.T, trans=True, lower=True)
        small[np.diag_indices_from(small)] += 1
        projected = columns @ vector.astype(self._fit.dtype)
        _, amounts, _ = self._posv(small, projected, lower=True, overwrite_a=True)
        return np.asarray(vector - amounts @ columns)

    def _by_conjugate_gradients(self, derivative: Floats, vector: Floats) -> Floats:
        def multiply(y: Floats) -> Floats:
            return y + self._fit.predict(derivative * self._fit.correlate(y)) / self._ridge

        operator = LinearOperator((len(vector),) * 2, multiply, dtype=float)
        solution, _ = cg(operator, vector, rtol=1e-2, maxiter=300)
        return np.asarray(solution)

    def _columns(self, weights: Floats) -> Floats:
        """Those with a positive weight, times the root of weight / ridge."""
        chosen = np.flatnonzero(weights > 0)
        if not len(chosen):
            return np.empty(0)
        roots: Floats = np.sqrt(weights[chosen, None] / self._ridge).astype(self._fit.dtype)
        return self._fit.columns(chosen) * roots
