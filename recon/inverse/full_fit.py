"""The data fit with one row for each reading, for a rig that sees too many directions to compress."""

import numpy as np
from scipy import linalg

from recon.arrays import Floats, Indices
from recon.inverse.evidence import Evidence
from recon.inverse.fit import Fit


class FullFit(Fit):
    """The weighted readings have the covariance I + G Gᵀ, whose inverse root is I − G damping Gᵀ."""

    def __init__(self, evidence: Evidence) -> None:
        equations = evidence.equations
        self._jacobian = equations.basis.jacobian
        self._scales = equations.basis.scales
        self._weights = equations.weights / evidence.noise_scale
        self.n_unknowns = len(self._scales)
        self.n_readings = max(1, equations.n_readings - evidence.n_free_gains)

        self._gains = (equations.gains * self._weights[:, None] * np.sqrt(evidence.gain_variances)).tocsr()
        variances, modes = linalg.eigh((self._gains.T @ self._gains).toarray())
        roots = np.sqrt(1 + variances.clip(0))
        self._damping = modes / (roots * (1 + roots)) @ modes.T
        self.data = self._whiten(equations.data / evidence.noise_scale)

    def predict(self, x: Floats) -> Floats:
        active = np.flatnonzero(x)
        if 20 * len(active) < len(x):
            unweighted = (self._scales * x)[active] @ self._jacobian.columns(active)
        else:
            unweighted = self._jacobian.apply(self._scales * x)
        return self._whiten(self._weights * unweighted)

    def correlate(self, residual: Floats) -> Floats:
        return self._scales * self._jacobian.adjoint(self._weights * self._whiten(residual))

    def columns(self, unknowns: Indices) -> Floats:
        return self._whiten(self._jacobian.columns(unknowns) * self._scales[unknowns, None] * self._weights)

    def row_norms(self) -> Floats:
        """Before the gains are allowed for."""
        return np.asarray(self._weights * self._jacobian.row_norms(self._scales.reshape(self._jacobian.image_shape)))

    def _whiten(self, rows: Floats) -> Floats:
        shared = self._damping @ (self._gains.T @ rows.T)
        return np.asarray(rows - (self._gains @ shared).T)
