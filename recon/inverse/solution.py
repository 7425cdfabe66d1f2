"""What a solver returns, and the test of convergence that those of convex problems share."""

from dataclasses import dataclass

from recon.arrays import Floats
from recon.inverse.fit import Fit
from recon.inverse.penalties import Convex

GAP_TOLERANCE = 1e-4
CHECK_EVERY = 10


@dataclass(frozen=True, eq=False)
class Solution:
    """`gap` is the duality gap, or NaN for a problem with no dual. `converged` is false at the iteration limit."""

    x: Floats
    gap: float
    iterations: int
    converged: bool


def certify(fit: Fit, penalty: Convex, x: Floats, iterations: int, tolerance: float = GAP_TOLERANCE) -> Solution:
    """Converged means that the objective is proven to be within `tolerance`, relatively, of its minimum."""
    residual = fit.data - fit.predict(x)
    correlation = fit.correlate(residual)
    primal_objective = residual @ residual / 2 + penalty(x)
    if penalty.ridge:
        dual = residual
        maximiser = penalty.gradient_of_conjugate(correlation)
        conjugate = float(correlation @ maximiser) - penalty(maximiser)
    else:
        dual = residual / max(1, penalty.dual_norm(correlation))
        conjugate = 0.0
    dual_objective = dual @ fit.data - dual @ dual / 2 - conjugate
    gap = float(primal_objective - dual_objective)
    return Solution(x, gap, iterations, bool(gap <= tolerance * primal_objective))
