"""One frame's weighted least squares for the gains and the basis's coefficients together, with the gains first."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack

from recon.arrays import Floats, Indices
from recon.inverse.basis import Basis

# Gives a direction that no usable reading sees a huge variance instead of an infinite one, in spite of rounding.
_JITTER = 2e-6


@dataclass(frozen=True, eq=False)
class Posterior:
    """In units of the noise, the covariance is rootᵀ root."""

    mean: Floats
    root: Floats

    @property
    def variances(self) -> Floats:
        return np.asarray(np.einsum("ij,ij->j", self.root, self.root), float)


class NormalEquations:
    """gram = Bᵀ B and moments = Bᵀ data, where B = weights × [gains, unweighted directions]."""

    def __init__(self, basis: Basis, gains: sparse.csr_array, values: Floats, weights: Floats) -> None:
        self.basis = basis
        self.gains = gains
        self.n_gains = gains.shape[1]
        self.weights = weights.copy()
        self.data = weights * values

        relative = np.divide(weights, basis.weights, out=np.zeros_like(weights), where=basis.weights > 0)
        self._directions = relative.astype(np.float32)[:, None] * basis.directions
        self._gains = gains.copy()
        self._gains.data = gains.data * weights.repeat(np.diff(gains.indptr))
        by_gain = self._gains.T.tocsr()
        coupling = by_gain @ self._directions
        of_directions = (self._directions.T @ self._directions).astype(float)
        of_directions[np.diag_indices_from(of_directions)] += _JITTER * max(1, relative.max() ** 2)
        self.gram = np.block([[(by_gain @ self._gains).toarray(), coupling], [coupling.T, of_directions]])
        self.moments = np.concatenate([by_gain @ self.data, self.data @ self._directions])

    @property
    def n_readings(self) -> int:
        return int(np.count_nonzero(self.weights))

    def factor(self, prior_precisions: Floats) -> Floats:
        """The lower Cholesky factor of the Gram matrix with a diagonal prior."""
        matrix = self.gram.T.copy(order="F")
        matrix[np.diag_indices_from(matrix)] += prior_precisions
        return np.asarray(linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False))

    def posterior(self, prior_precisions: Floats) -> Posterior:
        factor = self.factor(prior_precisions)
        mean = linalg.cho_solve((factor, True), self.moments, check_finite=False)
        # This is most of the cost, and variances need no more than single precision.
        root, _ = lapack.strtri(factor.astype(np.float32), lower=True, overwrite_c=True)
        return Posterior(mean, root)

    def residual(self, solution: Floats) -> Floats:
        gains, coefficients = np.split(solution, [self.n_gains])
        fitted = self._gains @ gains + self._directions @ coefficients.astype(np.float32)
        return np.where(self.weights > 0, self.data - fitted, 0)

    def hat_matrix(self, readings: Indices, posterior: Posterior) -> Floats:
        """How far the fit to each of those readings follows each of the others."""
        spread = blas.strmm(1, posterior.root, self._rows(readings).T, lower=True)
        return np.asarray(spread.T @ spread, float)

    def leave_out(self, readings: Indices) -> None:
        rows = self._rows(readings)
        self.gram -= rows.T @ rows
        self.moments -= self.data[readings] @ rows
        self.weights[readings] = 0
        self.data[readings] = 0

    def gains_given(self, coefficients: Floats, prior_precisions: Floats) -> Floats:
        """The likeliest gains once the image is known."""
        n = self.n_gains
        left_over = self.moments[:n] - self.gram[:n, n:] @ coefficients
        factor = linalg.cho_factor(self.gram[:n, :n] + np.diag(prior_precisions), check_finite=False)
        return np.asarray(linalg.cho_solve(factor, left_over, check_finite=False))

    def _rows(self, readings: Indices) -> Floats:
        """Of B. SciPy's own indexing of a few sparse rows takes several times as long."""
        starts = self._gains.indptr[readings]
        lengths = self._gains.indptr[readings + 1] - starts
        entries = np.arange(lengths.sum()) + (starts - lengths.cumsum() + lengths).repeat(lengths)
        rows = np.zeros((len(readings), len(self.moments)))
        rows[np.arange(len(readings)).repeat(lengths), self._gains.indices[entries]] = self._gains.data[entries]
        rows[:, self.n_gains :] = self._directions[readings]
        return rows
