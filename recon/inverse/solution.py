"""What a solver returns, and the test of convergence that those of convex problems share."""

from dataclasses import dataclass

from recon.arrays import Floats
from recon.inverse.fit import Fit
from recon.inverse.penalty import ElasticNet

GAP_TOLERANCE = 1e-4
CHECK_EVERY = 10


@dataclass(frozen=True, eq=False)
class Solution:
    """`gap` is the duality gap, or NaN for a problem with no dual. `converged` is false at the iteration limit."""

    x: Floats
    gap: float
    iterations: int
    converged: bool


def certify(fit: Fit, penalty: ElasticNet, x: Floats, iterations: int, tolerance: float = GAP_TOLERANCE) -> Solution:
    """Converged means that the objective is proven to be within `tolerance`, relatively, of its minimum."""
    residual = fit.data - fit.predict(x)
    correlation = fit.correlate(residual)
    primal = residual @ residual / 2 + penalty(x)
    if penalty.ridge:
        response = penalty.respond(correlation)
        conjugate = float(correlation @ response) - penalty(response)
    else:
        conjugate, residual = 0.0, residual / max(1, penalty.pull(correlation))
    gap = float(primal - (residual @ fit.data - residual @ residual / 2 - conjugate))
    return Solution(x, gap, iterations, bool(gap <= tolerance * primal))
