"""One linear inverse problem, put together from the parts that the options name."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from recon.arrays import Floats
from recon.forward.grid import Grid
from recon.forward.jacobian import Jacobian
from recon.inverse import proximal, splitting
from recon.inverse.evidence import CHANGED_SHARE, choose_penalty, likeliest_ridge
from recon.inverse.fit import Fit, Problem
from recon.inverse.penalty import ElasticNet
from recon.inverse.plateau import Flattener
from recon.inverse.rules import RULES
from recon.inverse.shortlist import shortlisted_newton
from recon.inverse.solution import Solution
from recon.inverse.space import Space
from recon.options import Options

FIGURES = ("chi_square", "noise_scale", "excluded", "strength", "l1", "ridge", "gap", "iterations", "converged")
_COLD_SOLVERS: dict[str | None, Callable[..., Solution]] = {
    "fista": proximal.fista,
    "em": proximal.em,
    "gradient-projection": proximal.gradient_projection,
    "sirt": proximal.sirt,
    "admm": splitting.admm,
    "irls": splitting.irls,
}
# Pure L1 converges to spikes, and owes its pictures to stopping early. A solver that has run this many iterations,
# given |A|² / ridge, has fitted about as much detail as the ridge would have allowed.
_LIKE_A_RIDGE: dict[str | None, Callable[[float], float]] = {
    "em": lambda conditioning: conditioning,
    "fista": lambda conditioning: np.sqrt(8 * conditioning),
    "gradient-projection": lambda conditioning: 5 * np.sqrt(conditioning),
    "admm": lambda conditioning: splitting.COUPLING * conditioning,
    "irls": lambda conditioning: 8,
}


@dataclass(frozen=True, eq=False)
class Image:
    """The change from baseline, shaped (quantities, points), and one number for each of FIGURES."""

    values: Floats
    figures: dict[str, float]
    warnings: tuple[str, ...] = ()


class LinearInverse:
    """`weights` are the baseline's. `gains` are columns that the data may hold any amount of."""

    def __init__(self, jacobian: Jacobian, grid: Grid, weights: Floats, gains: Floats, options: Options) -> None:
        self._jacobian, self._options, self._gains = jacobian, options, gains
        self.space = Space.balanced(grid, jacobian.column_norms(weights), options.depth_compensation)
        n_quantities, n_points = jacobian.image_shape
        self._bulk = jacobian.apply(np.eye(n_quantities).repeat(n_points, axis=1)).T if options.fit_bulk else None
        free = gains if self._bulk is None else np.hstack([self._bulk / abs(self._bulk).max(axis=0), gains])
        self.problem = Problem(
            jacobian, weights, self.space.scales, free if free.size else None, options.solver != "sirt"
        )
        self._last: Floats | None = None
        has_domes = options.penalty == "l1" and options.ridge > 0 and options.solver != "irls"
        self._flattener = Flattener(self.space) if options.plateau and has_domes else None

    def solve(self, values: Floats, weights: Floats, strength: float = 1) -> Image:
        options, fit = self._options, self.problem.fit(values, weights)
        penalty, rough = choose_penalty(fit, self.space, options)
        start = rough if self._last is None else np.where(self._last, self._last, rough)
        strength *= options.strength
        if options.rule in RULES and options.penalty not in ("shape", "none"):
            strength *= RULES[options.rule](fit, penalty, functools.partial(self._minimise, start=rough))
        penalty = penalty if strength == 1 else penalty.scaled(strength)
        solution = self._minimise(fit, penalty, start)
        self._last = solution.x
        if self._flattener and solution.x.any():
            kneed = self._flattener.with_knees(penalty, solution.x, fit.spectrum)
            flat = self._minimise(fit, kneed, solution)
            solution = Solution(
                flat.x, flat.gap, solution.iterations + flat.iterations, solution.converged and flat.converged
            )

        image = self.space.image(solution.x)
        if self._bulk is not None:
            left_over = weights * (values - self._jacobian.apply(image.ravel()))
            amounts, *_ = np.linalg.lstsq(weights[:, None] * np.hstack([self._bulk, self._gains]), left_over)
            image = image + amounts[: len(image), None]
        figures = {
            "chi_square": fit.chi_square(solution.x),
            "noise_scale": fit.spectrum.noise_scale,
            "strength": strength,
            "l1": float(penalty.l1.mean()),
            "ridge": penalty.ridge,
            "gap": solution.gap,
            "iterations": solution.iterations,
            "converged": solution.converged,
        }
        return Image(image, figures)

    def _minimise(self, fit: Fit, penalty: ElasticNet, start: Floats | Solution) -> Solution:
        options = self._options
        limit = {"max_iterations": options.max_iterations} if options.max_iterations else {}
        if not (limit or options.ridge) and options.solver in _LIKE_A_RIDGE:
            conditioning = fit.squared_norm / likeliest_ridge(fit.spectrum, CHANGED_SHARE)
            limit = {"max_iterations": int(np.clip(_LIKE_A_RIDGE[options.solver](conditioning), 5, 5000))}
        if options.solver in _COLD_SOLVERS:  # These may stop early, so a warm start would show in the image.
            return _COLD_SOLVERS[options.solver](fit, penalty, **limit)
        if options.solver == "newton":
            return shortlisted_newton(fit, penalty, start, **limit)
        from recon.inverse.level_set import level_set  # SciPy's optimisers are slow to import.

        return level_set(fit, self.space, options.sign, shortlisted_newton(fit, penalty, start).x, **limit)
