"""Newton's method on a working set of the unknowns, since reading all of A is most of the cost of a step.

The set grows until no unknown outside it would leave zero. The certificate of the part then holds for the whole.
"""

from dataclasses import replace

import numpy as np

from recon.arrays import Floats, Indices
from recon.inverse.compressed_fit import CompressedFit
from recon.inverse.fit import Fit
from recon.inverse.newton import newton
from recon.inverse.penalties import ElasticNet
from recon.inverse.solution import Solution

_MEMBERS_PER_ACTIVE = 2
# Of |A|² / ridge. Beyond this, rounding would spoil a step in single precision.
_SINGLE_PRECISION_UP_TO = 2e5


def working_set_newton(
    fit: Fit, penalty: ElasticNet, start: Floats | Solution, max_iterations: int = 100, tolerance: float = 1e-3
) -> Solution:
    """As `newton`, which it is for problems that a working set does not suit."""
    if not isinstance(fit, CompressedFit) or not _suits(fit, penalty):
        return newton(fit, penalty, start, max_iterations, tolerance)

    guess = start.x if isinstance(start, Solution) else start
    is_member = guess != 0
    n_guessed = int(np.count_nonzero(is_member))
    whole = newton(fit, penalty, start, 0, tolerance)
    while not whole.converged:
        steps_left = max_iterations - whole.iterations
        if not steps_left:
            with_own_gap = newton(fit, penalty, whole, 0, tolerance)
            return replace(with_own_gap, iterations=max_iterations)

        violations = penalty.violations(whole.correlation)
        n_active = max(1, n_guessed, int(np.count_nonzero(violations > 1)))
        count = min(len(violations), _MEMBERS_PER_ACTIVE * n_active)
        is_member |= violations >= np.partition(violations, -count)[-count]
        members = np.flatnonzero(is_member)
        so_far = replace(whole, x=whole.x[members], correlation=whole.correlation[members])
        part = newton(_Part(fit, members), penalty.restricted(members), so_far, steps_left, tolerance)

        correlation = fit.correlate(part.dual)
        correlation[members] = part.correlation  # Rounded as the steps saw it, which they have made up for.
        x = penalty.gradient_of_conjugate(correlation)
        iterations = whole.iterations + part.iterations
        converged = part.converged and not x[~is_member].any()
        whole = replace(part, x=x, correlation=correlation, iterations=iterations, converged=converged)
    return whole


def _suits(fit: CompressedFit, penalty: ElasticNet) -> bool:
    return bool(penalty.l1.all()) and fit.largest_strength < _SINGLE_PRECISION_UP_TO * penalty.ridge


class _Part(Fit):
    """Some columns of a fit, close together in memory."""

    dtype = np.float32

    def __init__(self, whole: CompressedFit, unknowns: Indices) -> None:
        self.data = whole.data
        self.n_unknowns = len(unknowns)
        self._columns = whole.columns(unknowns, self.dtype)

    def predict(self, x: Floats) -> Floats:
        return np.asarray(x.astype(self.dtype) @ self._columns, float)

    def correlate(self, residual: Floats) -> Floats:
        return np.asarray(self._columns @ residual.astype(self.dtype), float)

    def columns(self, unknowns: Indices) -> Floats:
        return self._columns[unknowns]
