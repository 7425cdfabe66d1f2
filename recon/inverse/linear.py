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
from recon.inverse.basis import Basis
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

# These start from zero. They may stop early, so any other start would show in the image.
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
        self._basis = Basis(jacobian, weights, self.space.scales)
        self._bounds = Bounds.of(options.sign, (lowest / self.space.scales).ravel())
        self._shared = self._gains = gains
        if options.fit_bulk:
            # A uniform change is free of the penalty, as a free gain is. The limits hold only for the sum of the two.
            n_quantities, n_points = jacobian.image_shape
            uniform = jacobian.apply(np.eye(n_quantities).repeat(n_points, axis=1)).T
            self._bulk_units = 1 / abs(uniform).max(axis=0)
            self._shared = gains.joined(uniform * self._bulk_units, is_free=True)
            self._bounds = Bounds.of(options.sign)
        self._flattener = Flattener(self.space) if options.flattens else None
        self._last: Floats | None = None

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
        solution = self._solve_in_sequence(fit, penalty, choice)
        if self._flattener and isinstance(penalty, ElasticNet) and solution.x.any():
            capped = self._flattener.capped(penalty, solution.x, choice.column_noise)
            flat = self._minimise(fit, capped, choice, solution)
            iterations = solution.iterations + flat.iterations
            solution = replace(flat, iterations=iterations, converged=solution.converged and flat.converged)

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

    def _solve_in_sequence(self, fit: Fit, penalty: Penalty, choice: Choice) -> Solution:
        """From the last frame's image, which saves time. Only a solver that converges forgets where it began."""
        solution = None
        if self._last is not None and self._options.solver == "newton" and not self._options.max_iterations:
            solution = self._minimise(fit, penalty, choice, np.where(self._last, self._last, choice.start))
        if solution is None or not solution.converged:
            solution = self._minimise(fit, penalty, choice)
        self._last = solution.x
        return solution

    def _minimise(self, fit: Fit, penalty: Penalty, choice: Choice, start: Floats | Solution | None = None) -> Solution:
        options = self._options
        limit = {"max_iterations": options.max_iterations} if options.max_iterations else {}
        if not limit and not options.ridge and options.solver in _LIKE_A_RIDGE:
            iterations = _LIKE_A_RIDGE[options.solver](fit.squared_norm / choice.ridge)
            limit = {"max_iterations": int(np.clip(iterations, 5, 5000))}
        if options.solver in _COLD_SOLVERS:
            return _COLD_SOLVERS[options.solver](fit, penalty, **limit)

        assert isinstance(penalty, ElasticNet)
        if options.solver == "newton":
            return working_set_newton(fit, penalty, choice.start if start is None else start, **limit)
        rough = working_set_newton(fit, penalty, choice.start)
        return level_set(fit, self.space, options.sign, rough.x, **limit)
