"""The data fit, ½ |A x − b|² with A = D J S and b = D ln(baseline / frame), as every solver sees it.

D weights the readings and S scales the unknowns. Diffusion blurs, so A usually has far fewer significant singular
values than rows. It is decomposed once, with the baseline's weights, and each frame's own weights and missing
readings then enter exactly, in that small basis. An image so never depends on which frames came before it.
"""

import abc
import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from recon.arrays import Floats, Indices
from recon.forward.jacobian import Jacobian
from recon.memory import require_memory

_SINGULAR_CUTOFF = 3e-4
# Directions are sampled in rounds. Past the last, reweighting a frame would cost more than compression saves.
_ROUNDS = (256, 448, 640)
# The last round will do if all that it leaves out is this weak (squared), since the ridge suppresses most of that.
_WEAK_ENOUGH = 1e-4
_OVERSAMPLING = 0.12
# Gives a direction that no usable reading sees a huge variance instead of an infinite one.
_JITTER = 2e-6
_FEWEST_SPARE_READINGS = 10
# Of the largest strength. Weaker directions are fine detail, which a few inclusions leave in the residual.
_FINE_BELOW = 1e-2


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The data along A's leading singular vectors, which is all that choosing a penalty needs.

    `by_unknown` is shaped (unknowns, directions), with orthogonal columns whose squared norms are `strengths`.
    `fine_norms` are the columns' norms in fine detail alone, and are large only next to the optodes.
    `precision` is 1 for a frame with the baseline's noise. `noise_scale` is the factor by which the misfit that no
    image can remove says that the noise was underestimated; A and b already allow for it.
    """

    by_unknown: Floats
    strengths: Floats
    coefficients: Floats
    variances: Floats
    column_norms: Floats
    fine_norms: Floats
    precision: float
    noise_scale: float = 1.0

    @property
    def by_chance(self) -> float:
        """The largest of n normal scores seldom passes sqrt(2 ln n)."""
        return float(np.sqrt(2 * np.log(max(2, len(self.by_unknown)))))

    @property
    def column_noise(self) -> Floats:
        """The standard deviation that noise alone gives each entry of Aᵀ b."""
        return np.asarray(self.column_norms * np.sqrt(self.precision))


class Fit(abc.ABC):
    """`unexplained` is the part of |b|² that was left out of `data` because no image can change it."""

    data: Floats
    spectrum: Spectrum
    n_readings: int
    unexplained: float = 0.0
    dtype: type = np.float64  # Of its columns.

    @abc.abstractmethod
    def predict(self, x: Floats) -> Floats:
        """A x"""

    @abc.abstractmethod
    def correlate(self, residual: Floats) -> Floats:
        """Aᵀ y"""

    @abc.abstractmethod
    def columns(self, unknowns: Indices) -> Floats:
        """Shaped (unknowns, rows)."""

    @property
    def n_unknowns(self) -> int:
        return len(self.spectrum.by_unknown)

    @functools.cached_property
    def transposed(self) -> Floats:
        """All of Aᵀ, for solvers that factorise it."""
        size = self.n_unknowns * len(self.data) * 8 * 3
        require_memory(size, "this solver's dense matrix", "use the newton or fista solver, or raise geometry.voxel_mm")
        return self.columns(np.arange(self.n_unknowns))

    @functools.cached_property
    def squared_norm(self) -> float:
        """A little more than A's largest squared singular value, by power iteration."""
        x = np.asarray(self.spectrum.by_unknown[:, -1], float)
        for _ in range(15):
            x = self.correlate(self.predict(x / np.linalg.norm(x)))
        return float(1.02 * np.linalg.norm(x))

    def chi_square(self, x: Floats) -> float:
        """For each reading, against the noise as it was before `noise_scale`, so that a poor model shows."""
        residual = self.predict(x) - self.data
        return float(self.spectrum.noise_scale**2 * (self.unexplained + residual @ residual) / self.n_readings)


class Problem:
    """What all the frames of one baseline share. Any mix of the `free` columns may be added to the data at no cost."""

    def __init__(
        self, jacobian: Jacobian, weights: Floats, scales: Floats, free: Floats | None = None, compress: bool = True
    ) -> None:
        self.jacobian, self.weights, self.scales = jacobian, weights, scales.ravel()
        self.free = np.empty((len(weights), 0)) if free is None else linalg.orth(weights[:, None] * free)
        complete = self._decompose(_ROUNDS if compress else _ROUNDS[:1])
        self.compressed = complete and compress
        self.column_norms = np.linalg.norm(self.by_unknown, axis=1).astype(float)
        if not complete:
            self.column_norms = jacobian.column_norms(weights).ravel() * self.scales
        smooth = 1 - (1 + self.strengths / (_FINE_BELOW * self.strengths[-1])) ** -2.0
        smooth_squares = np.einsum("ud,ud,d->u", self.by_unknown, self.by_unknown, smooth, dtype=float)
        self.fine_norms = np.sqrt((self.column_norms**2 - smooth_squares).clip(0))
        self.basis = np.hstack([self.free, self.directions]).astype(np.float32)

    def fit(self, values: Floats, weights: Floats) -> Fit:
        """For one frame's log ratios and weights."""
        relative = np.divide(weights, self.weights, out=np.zeros_like(weights), where=self.weights > 0)
        return (CompressedFit if self.compressed else FullFit)(self, relative, weights * values)

    def _decompose(self, rounds: tuple[int, ...]) -> bool:
        """A randomised singular value decomposition. Says whether it found every direction that matters."""
        most = min(int(np.count_nonzero(self.weights)) - self.free.shape[1], len(self.scales))
        rng, scales = np.random.default_rng(0), self.scales.astype(np.float32)
        found, back = np.empty((len(self.weights), 0)), np.empty((0, len(scales)), np.float32)
        for wanted in rounds:
            wanted = max(1, min(wanted, most))
            probes = rng.standard_normal((wanted - len(back), len(scales)), np.float32) * scales
            new, known = (self.jacobian.apply(probes) * self.weights).T, np.hstack([self.free, found])
            for _ in range(2):  # Once is not enough where little is left of the new directions.
                new = linalg.qr(new - known @ (known.T @ new), mode="economic", check_finite=False)[0]
            found = np.hstack([found, new])
            back = np.vstack([back, self.jacobian.adjoint(new.T * self.weights) * scales])
            gram = sum((part := columns.astype(float)) @ part.T for columns in np.array_split(back, 8, axis=1))
            strengths, rotation = linalg.eigh(gram, driver="evd", check_finite=False)
            kept = strengths >= _SINGULAR_CUTOFF**2 * strengths[-1]
            if complete := bool(wanted >= most or kept.mean() < 1 - _OVERSAMPLING):
                break
        self.strengths, self.directions = strengths[kept], found @ rotation[:, kept]
        self.by_unknown = back.T @ rotation[:, kept].astype(np.float32)
        return complete or bool(strengths[0] < _WEAK_ENOUGH * strengths[-1])


class CompressedFit(Fit):
    """With the reweighted basis's Gram matrix factorised as L Lᵀ, A = Lᵀ (singular values × right vectors)."""

    def __init__(self, problem: Problem, relative: Floats, weighted: Floats) -> None:
        basis = relative.astype(np.float32)[:, None] * problem.basis
        gram = (basis.T @ basis).T.astype(float)  # NumPy's BLAS may use every core, and LAPACK wants columns.
        gram.flat[:: len(gram) + 1] += _JITTER * max(1, relative.max() ** 2)
        factor = linalg.cholesky(gram, lower=True, overwrite_a=True, check_finite=False)
        whitened = blas.dtrsv(factor, weighted.astype(np.float32) @ basis, lower=True)
        unexplained = max(0, float(weighted @ weighted - whitened @ whitened))
        spare = np.count_nonzero(relative) - len(whitened)
        scale = np.sqrt(max(1, unexplained / spare)) if spare >= _FEWEST_SPARE_READINGS else 1

        # The free columns come first, so what remains of the factor has them fitted out.
        n_free = problem.free.shape[1]
        self._factor, self._by_unknown = np.asfortranarray(factor[n_free:, n_free:] / scale), problem.by_unknown
        self.data, self.unexplained = whitened[n_free:] / scale, unexplained / scale**2
        self.n_readings = max(1, int(np.count_nonzero(relative)) - n_free)
        inverse, _ = lapack.dtrtri(self._factor, lower=True)
        self.spectrum = Spectrum(
            by_unknown=problem.by_unknown,
            strengths=problem.strengths,
            coefficients=self.data @ inverse,
            variances=np.einsum("ij,ij->j", inverse, inverse),
            column_norms=problem.column_norms,
            fine_norms=problem.fine_norms,
            precision=float(
                np.einsum("ij,ij,i->", self._factor, self._factor, problem.strengths) / problem.strengths.sum()
            ),
            noise_scale=float(scale),
        )

    def predict(self, x: Floats) -> Floats:
        active = np.flatnonzero(x)
        if 4 * len(active) < len(x):
            return np.asarray(x[active] @ self._by_unknown[active] @ self._factor)
        return np.asarray(x.astype(np.float32) @ self._by_unknown @ self._factor)

    def correlate(self, residual: Floats) -> Floats:
        return np.asarray(self._by_unknown @ (self._factor @ residual).astype(np.float32), float)

    def columns(self, unknowns: Indices, dtype: type = np.float64) -> Floats:
        gathered, trmm = self._by_unknown[unknowns].astype(dtype, copy=False), blas.get_blas_funcs("trmm", dtype=dtype)
        return np.asarray(trmm(1, self._factor, gathered.T, lower=True, trans_a=True, overwrite_b=True).T)


class FullFit(Fit):
    """One row for each reading, for a rig that sees too many directions to compress."""

    def __init__(self, problem: Problem, relative: Floats, weighted: Floats) -> None:
        self._jacobian, self._scales, self._weights = problem.jacobian, problem.scales, relative * problem.weights
        self._free = linalg.orth(relative[:, None] * problem.free) if problem.free.size else problem.free
        self.data = self._without_free(weighted)
        self.n_readings = max(1, int(np.count_nonzero(relative)) - self._free.shape[1])
        precision = max(float(np.mean(relative[problem.weights > 0] ** 2)), _JITTER)
        self.spectrum = Spectrum(
            by_unknown=problem.by_unknown,
            strengths=problem.strengths,
            coefficients=(relative * self.data) @ problem.directions / precision,
            variances=np.full(len(problem.strengths), 1 / precision),
            column_norms=problem.column_norms,
            fine_norms=problem.fine_norms,
            precision=precision,
        )

    def predict(self, x: Floats) -> Floats:
        active = np.flatnonzero(x)
        if 20 * len(active) < len(x):
            return np.asarray(x[active] @ self.columns(active))
        return self._without_free(self._weights * self._jacobian.apply(self._scales * x))

    def correlate(self, residual: Floats) -> Floats:
        return self._scales * self._jacobian.adjoint(self._weights * self._without_free(residual))

    def columns(self, unknowns: Indices) -> Floats:
        return self._without_free(self._jacobian.columns(unknowns) * self._scales[unknowns, None] * self._weights)

    def row_norms(self) -> Floats:
        return np.asarray(self._weights * self._jacobian.row_norms(self._scales.reshape(self._jacobian.image_shape)))

    def _without_free(self, rows: Floats) -> Floats:
        return rows - rows @ self._free @ self._free.T if self._free.size else rows
