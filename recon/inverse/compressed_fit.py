"""The data fit with one row for each direction of the basis."""

import numpy as np
from scipy.linalg import blas, lapack

from recon.arrays import Floats, Indices
from recon.inverse.evidence import Evidence
from recon.inverse.fit import Fit


class CompressedFit(Fit):
    """With the gains integrated out, the coefficients' precision is L Lᵀ, and A = Lᵀ by_unknownᵀ.

    `precisions` is the diagonal of L Lᵀ, and `largest_strength` is about |A|².
    """

    def __init__(self, evidence: Evidence) -> None:
        equations = evidence.equations
        self._basis = equations.basis
        self.n_unknowns = len(self._basis.scales)
        self.n_readings = max(1, equations.n_readings - evidence.n_free_gains)

        no_prior = np.zeros_like(self._basis.strengths)
        factor = equations.factor(np.concatenate([evidence.gain_precisions, no_prior]))
        whitened = blas.dtrsv(factor, equations.moments, lower=True)
        unexplained = max(0, equations.data @ equations.data - whitened @ whitened)
        self.unexplained = float(unexplained) / evidence.noise_scale**2

        # The gains come first, so the rest of the factor is that of their Schur complement.
        rest = slice(equations.n_gains, None)
        self._factor = np.asfortranarray(factor[rest, rest] / evidence.noise_scale)
        self.data = whitened[rest] / evidence.noise_scale
        self.precisions: Floats = np.einsum("ij,ij->i", self._factor, self._factor)
        self.largest_strength = float(np.max(self.precisions * self._basis.strengths))

    def predict(self, x: Floats) -> Floats:
        return np.asarray(self._basis.coefficients(x) @ self._factor)

    def correlate(self, residual: Floats) -> Floats:
        coefficients = (self._factor @ residual).astype(np.float32)
        return np.asarray(self._basis.by_unknown @ coefficients, float)

    def smooth_image(self, ridge: float) -> Floats:
        """Tikhonov's."""
        matrix = blas.dsyrk(1, self._factor, lower=True)
        matrix[np.diag_indices_from(matrix)] += ridge / self._basis.strengths
        _, coefficients, _ = lapack.dposv(matrix, self._factor @ self.data, lower=True, overwrite_a=True)
        return self._basis.least_norm(coefficients)

    def columns(self, unknowns: Indices, dtype: type = np.float64) -> Floats:
        gathered: Floats = self._basis.by_unknown[unknowns].astype(dtype, copy=False)
        trmm = blas.get_blas_funcs("trmm", dtype=dtype)
        return np.asarray(trmm(1, self._factor, gathered.T, lower=True, trans_a=True, overwrite_b=True).T)
