"""Minimise ½ |A x − b|² + an elastic net, by semismooth Newton steps on the dual.

The dual variable y is the residual b − A x, with one entry for each row of A, and x follows from it as
penalty.respond(Aᵀ y). Each step solves one small system, built from the columns where x is not zero.

The dual's gradient is g = y + A x − b, and the duality gap works out as ½ |g|². The ridge makes the problem strongly
convex, so |x − x*|² ≤ 2 gap / ridge. The solver stops on that bound.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs
from scipy.sparse.linalg import LinearOperator, cg

from recon.arrays import Floats
from recon.inverse.fit import Fit
from recon.inverse.penalty import ElasticNet
from recon.inverse.solution import Solution

_LARGEST_FACTORISED = 3000


@dataclass(frozen=True, eq=False)
class DualSolution(Solution):
    """With y and Aᵀ y, from which another solve can go on."""

    dual: Floats
    correlation: Floats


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
        dual, correlation = start.dual, start.correlation
    else:
        dual, correlation = _first_step(fit, penalty, hessian, start.x if isinstance(start, Solution) else start)
    negligible_gap = 1e-16 * (fit.data @ fit.data)  # An empty image has no relative error.
    iterations = 0
    while True:
        x = penalty.respond(correlation)
        gradient = dual - fit.data + fit.predict(x)
        gap = float(gradient @ gradient) / 2
        converged = gap <= max(penalty.ridge * tolerance**2 * (x @ x) / 2, negligible_gap)
        if converged or iterations == max_iterations:
            return DualSolution(x, gap, iterations, bool(converged), dual, correlation)

        step = -hessian.solve(penalty.give(x), gradient)
        change = fit.correlate(step)
        length = _step_length(
            penalty, correlation, change, *(np.array([gradient, dual - fit.data, step]) @ step).tolist()
        )
        dual, correlation = dual + length * step, correlation + length * change
        iterations += 1


def _first_step(fit: Fit, penalty: ElasticNet, hessian: "_Hessian", guess: Floats | None) -> tuple[Floats, Floats]:
    """Towards the dual that would be exact if each unknown stayed on the same piece of the penalty as in the guess.

    Going all the way would switch on thousands of unknowns wherever the guess is wrong.
    """
    guess = np.zeros(fit.n_unknowns) if guess is None else guess
    give = penalty.give(guess)
    offset = guess - give * (guess + np.sign(guess) * penalty.slope(abs(guess)) / penalty.ridge)
    dual = hessian.solve(give, fit.data - fit.predict(offset))
    correlation, slope = fit.correlate(dual), -float(dual @ fit.data)
    length = _step_length(penalty, 0 * correlation, correlation, slope, slope, float(dual @ dual), exactness=1e-4)
    return length * dual, length * correlation


class _Hessian:
    """I + A diag(give) Aᵀ / ridge, solved from whichever side is smaller."""

    def __init__(self, fit: Fit, ridge: float) -> None:
        self._fit, self._ridge = fit, ridge
        self._syrk, self._posv = get_blas_funcs("syrk", dtype=fit.dtype), get_lapack_funcs("posv", dtype=fit.dtype)
        self._summed: Floats | None = None
        self._matrix: Floats = np.empty(0)

    def solve(self, give: Floats, vector: Floats) -> Floats:
        n_active, n_rows = int(np.count_nonzero(give)), len(vector)
        if not n_active:
            return vector
        if min(n_active, n_rows) > _LARGEST_FACTORISED:
            return self._iterate(give, vector)
        if n_active < n_rows:
            columns = self._columns(give)
            small = self._syrk(1, columns.T, trans=True, lower=True)
            small[np.diag_indices_from(small)] += 1
            amounts = self._posv(small, columns @ vector.astype(self._fit.dtype), lower=True, overwrite_a=True)[1]
            return np.asarray(vector - amounts @ columns)
        # From one step to the next few columns come or go, so the sum is updated rather than redone.
        if self._summed is None or np.count_nonzero(give != self._summed) > n_active:
            self._summed, self._matrix = np.zeros_like(give), np.eye(n_rows, dtype=self._fit.dtype, order="F")
        for sign in (1, -1):
            if len(columns := self._columns(sign * (give - self._summed))):
                self._matrix = self._syrk(sign, columns.T, 1, self._matrix, lower=True, overwrite_c=True)
        self._summed = give
        return np.asarray(self._posv(self._matrix, vector, lower=True)[1], float)

    def _columns(self, weights: Floats) -> Floats:
        """Those with a positive weight, times the root of weight / ridge."""
        chosen = np.flatnonzero(weights > 0)
        roots: Floats = np.sqrt(weights[chosen, None] / self._ridge).astype(self._fit.dtype)
        return self._fit.columns(chosen) * roots if len(chosen) else np.empty(0)

    def _iterate(self, give: Floats, vector: Floats) -> Floats:
        def multiply(y: Floats) -> Floats:
            return y + self._fit.predict(give * self._fit.correlate(y)) / self._ridge

        operator = LinearOperator((len(vector),) * 2, multiply, dtype=float)
        return np.asarray(cg(operator, vector, rtol=1e-2, maxiter=300)[0])


def _step_length(
    penalty: ElasticNet,
    correlation: Floats,
    change: Floats,
    descent: float,
    slope: float,
    curvature: float,
    exactness: float = 0.1,
) -> float:
    """The whole step, unless the dual turns upwards before its end. `descent` is its derivative at the start."""

    def derivative(length: float) -> float:
        return float(slope + length * curvature + change @ penalty.respond(correlation + length * change))

    (low, at_low), (high, at_high) = (0.0, descent), (1.0, derivative(1))
    if at_high <= -0.1 * exactness * descent or descent >= 0:
        return 1
    for _ in range(40):  # False position, kept away from the ends because the derivative has corners.
        length = low + (high - low) * min(0.9, max(0.1, at_low / (at_low - at_high)))
        if abs(value := derivative(length)) < -exactness * descent:
            break
        (low, at_low), (high, at_high) = (
            ((length, value), (high, at_high)) if value < 0 else ((low, at_low), (length, value))
        )
    return length
