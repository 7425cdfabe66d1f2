"""One linear inverse problem, put together from the parts that the options name."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from recon.arrays import Floats, Mask
from recon.forward.grid import Grid
from recon.forward.jacobian import Jacobian
from recon.gains import Gains
from recon.inverse import projection, proximal, splitting
from recon.inverse.basis import COARSE_CUTOFF, FINE_CUTOFF, Basis
from recon.inverse.choice import Choice, choose_penalty
from recon.inverse.compressed_fit import CompressedFit
from recon.inverse.evidence import weigh_evidence
from recon.inverse.fit import Fit
from recon.inverse.full_fit import FullFit
from recon.inverse.level_set import level_set
from recon.inverse.penalties import Bounds, ElasticNet, Penalty
from recon.inverse.plateau import Flattener
from recon.inverse.rules import RULES
from recon.inverse.solution import Solution
from recon.inverse.space import Space
from recon.inverse.working_set import working_set_newton
from recon.options import Options

# The relative error that will do for an image which only shapes the next penalty.
_ROUGH = 0.1
# These start from zero.
_COLD_SOLVERS: dict[str | None, Callable[..., Solution]] = {
    "fista": proximal.fista,
    "em": proximal.em,
    "gradient-projection": projection.gradient_projection,
    "sirt": projection.sirt,
    "admm": splitting.admm,
    "irls": splitting.irls,
}
# Pure L1 converges to spikes, and owes its pictures to stopping early. A solver that has run this many iterations,
# given |A|² / ridge, has fitted about as much detail as the ridge would have allowed.
_LIKE_A_RIDGE: dict[str | None, Callable[[float], float]] = {
    "em": lambda conditioning: conditioning,
    "fista": lambda conditioning: np.sqrt(8 * conditioning),
    "gradient-projection": lambda conditioning: 5 * np.sqrt(conditioning),
    "admm": lambda conditioning: splitting.RHO * conditioning,
    "irls": lambda conditioning: 8,
}


@dataclass(frozen=True, eq=False)
class Estimate:
    """An image shaped (quantities, points), with what each row's gains add to it and which rows are wild."""

    image: Floats
    figures: dict[str, float]
    offsets: Floats
    is_wild: Mask
    gain_variances: Floats


class LinearInverse:
    """`weights` are the baseline's, and `lowest` is the most negative image that can be."""

    def __init__(
        self, jacobian: Jacobian, grid: Grid, weights: Floats, gains: Gains, lowest: Floats, options: Options
    ) -> None:
        self._options = options
        self.space = Space.balanced(grid, jacobian.column_norms(weights), options.depth_compensation)
        cutoff = COARSE_CUTOFF if options.has_full_ridge else FINE_CUTOFF
        self._basis = Basis(jacobian, weights, self.space.scales, cutoff)
        self._bounds = Bounds.of(options.sign, (lowest / self.space.scales).ravel())
        self._shared = self._gains = gains
        if options.fit_bulk:
            # A uniform change is free of the penalty, as a free gain is. The limits hold only for the sum of the two.
            n_quantities, n_points = jacobian.image_shape
            uniform = jacobian.apply(np.eye(n_quantities).repeat(n_points, axis=1)).T
            self._bulk_units = 1 / abs(uniform).max(axis=0)
            self._shared = gains.joined(uniform * self._bulk_units, is_free=True)
            self._bounds = Bounds.of(options.sign)
        self._flattener = Flattener(self.space, self._basis, options.linearisations == 1) if options.flattens else None

    def solve(self, values: Floats, weights: Floats, strength: float = 1, least_noise_scale: float = 1) -> Estimate:
        options = self._options
        is_robust = options.weighting == "noise"  # Without the readings' noise, the faint ones would pass for wild.
        evidence = weigh_evidence(self._basis, self._shared, values, weights, least_noise_scale, is_robust)
        compressed = CompressedFit(evidence)
        fit = compressed if self._basis.is_complete and options.solver != "sirt" else FullFit(evidence)
        choice = choose_penalty(evidence, compressed, self.space, self._bounds, options)

        strength *= options.strength
        if options.rule in RULES and options.penalty not in ("shape", "none"):
            strength *= RULES[options.rule](fit, choice.penalty, functools.partial(self._minimise, choice=choice))
        penalty = choice.penalty.scaled(strength)
        if self._flattener and isinstance(penalty, ElasticNet):
            solution = self._solve_twice(fit, penalty, choice, self._flattener, strength)
        else:
            solution = self._minimise(fit, penalty, choice)

        shared = evidence.equations.gains_given(self._basis.coefficients(solution.x), evidence.gain_precisions)
        n_gains = len(self._gains.kinds)
        image = self.space.image(solution.x)
        if options.fit_bulk:
            image += (shared[n_gains:] * self._bulk_units)[:, None]
        figures = {
            # Against the noise as it was stated, so that a poor model shows.
            "chi_square": evidence.noise_scale**2 * fit.misfit(solution.x) / fit.n_readings,
            "noise_scale": evidence.noise_scale,
            "strength": strength,
            "l1": float(penalty.l1.mean()),
            "ridge": penalty.ridge,
            "gap": solution.gap,
            "iterations": solution.iterations,
            "converged": solution.converged,
        }
        offsets = self._gains.design @ shared[:n_gains]
        is_wild = (weights > 0) & (evidence.equations.weights == 0)
        return Estimate(image, figures, offsets, is_wild, evidence.gain_variances[:n_gains])

    def _solve_twice(
        self, fit: Fit, penalty: ElasticNet, choice: Choice, flattener: Flattener, strength: float
    ) -> Solution:
        first = self._minimise(fit, penalty, choice, tolerance=_ROUGH)
        if not first.x.any():
            return first
        reweighted = flattener.second_penalty(penalty, first.x, choice, strength)
        second = self._minimise(fit, reweighted, replace(choice, start=first.x))
        iterations = first.iterations + second.iterations
        return replace(second, iterations=iterations, converged=first.converged and second.converged)

    def _minimise(self, fit: Fit, penalty: Penalty, choice: Choice, tolerance: float = 1e-3) -> Solution:
        """No solver starts from an earlier frame's image, which would show in one that stops short."""
        options = self._options
        limit = {"max_iterations": options.max_iterations} if options.max_iterations else {}
        if not limit and not options.ridge and options.solver in _LIKE_A_RIDGE:
            iterations = _LIKE_A_RIDGE[options.solver](fit.squared_norm / choice.ridge)
            limit = {"max_iterations": int(np.clip(iterations, 5, 5000))}
        if options.solver in _COLD_SOLVERS:
            return _COLD_SOLVERS[options.solver](fit, penalty, **limit)

        assert isinstance(penalty, ElasticNet)
        if options.solver == "newton":
            return working_set_newton(fit, penalty, choice.start, tolerance=tolerance, **limit)
        rough = working_set_newton(fit, penalty, choice.start)
        return level_set(fit, self.space, options.sign, rough.x, **limit)
