"""Newton's method on a shortlist of the unknowns, since reading all of A is most of the cost of a step.

The list grows until no unknown outside it would leave zero. The certificate of the part then holds for the whole.
"""

from dataclasses import replace

import numpy as np

from recon.arrays import Floats, Indices
from recon.inverse.fit import CompressedFit, Fit
from recon.inverse.newton import newton
from recon.inverse.penalty import ElasticNet
from recon.inverse.solution import Solution

_LISTED_PER_ACTIVE = 2
# Of |A|² / ridge. Beyond this, rounding would spoil a step in single precision.
_SINGLE_UP_TO = 2e5


def shortlisted_newton(
    fit: Fit, penalty: ElasticNet, start: Floats | Solution, max_iterations: int = 100, tolerance: float = 1e-3
) -> Solution:
    """As `newton`, which it is for problems that a shortlist does not suit."""
    is_mild = fit.spectrum.precision * fit.spectrum.strengths.max() < _SINGLE_UP_TO * penalty.ridge
    if not (isinstance(fit, CompressedFit) and is_mild and penalty.l1.all()):
        return newton(fit, penalty, start, max_iterations, tolerance)

    listed = (start.x if isinstance(start, Solution) else start) != 0
    n_guessed, whole = int(np.count_nonzero(listed)), newton(fit, penalty, start, 0, tolerance)
    while not whole.converged:
        if (steps_left := max_iterations - whole.iterations) == 0:
            return replace(newton(fit, penalty, whole, 0, tolerance), iterations=max_iterations)  # For its own gap.
        pulls = penalty.pulls(whole.correlation)
        count = min(len(pulls), _LISTED_PER_ACTIVE * max(1, n_guessed, int(np.count_nonzero(pulls > 1))))
        listed |= pulls >= np.partition(pulls, -count)[-count]
        chosen = np.flatnonzero(listed)
        so_far = replace(whole, x=whole.x[chosen], correlation=whole.correlation[chosen])
        part = newton(_Part(fit, chosen), penalty.part(chosen), so_far, steps_left, tolerance)

        correlation = fit.correlate(part.dual)
        correlation[chosen] = part.correlation  # Rounded as the steps saw it, which they have made up for.
        x, iterations = penalty.respond(correlation), whole.iterations + part.iterations
        converged = part.converged and not x[~listed].any()
        whole = replace(part, x=x, correlation=correlation, iterations=iterations, converged=converged)
    return whole


class _Part(Fit):
    """Some columns of a fit, close together in memory."""

    dtype = np.float32

    def __init__(self, whole: CompressedFit, unknowns: Indices) -> None:
        self.data, self._columns = whole.data, whole.columns(unknowns, self.dtype)

    def predict(self, x: Floats) -> Floats:
        return np.asarray(x.astype(self.dtype) @ self._columns, float)

    def correlate(self, residual: Floats) -> Floats:
        return np.asarray(self._columns @ residual.astype(self.dtype), float)

    def columns(self, unknowns: Indices) -> Floats:
        return self._columns[unknowns]
