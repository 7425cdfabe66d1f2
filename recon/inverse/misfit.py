"""The noise-weighted data fit, |D (J x − b)|², reduced to the few directions that the rig can see.

Diffusion blurs, so D J has far fewer significant singular values than rows. It is decomposed once, with the
baseline's weights. Each frame's own weights and missing readings then enter exactly, as the covariance of
its coefficients in that basis, so an image never depends on which frames came before it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from recon.arrays import Floats

_SINGULAR_CUTOFF = 3e-4
# Lets a direction that no usable reading sees have a huge variance instead of an infinite one.
_JITTER = 1e-9
_FEWEST_SPARE_READINGS = 10


@dataclass(frozen=True, eq=False)
class Misfit:
    """½ (matrix x − data)ᵀ precision (matrix x − data), for one frame.

    `strengths` are the squared norms of the matrix's rows, which are orthogonal. `column_noise` is the standard
    deviation that noise alone gives each entry of matrixᵀ precision data. `unexplained` is the chi-square that
    no image can remove, and `noise_scale` the factor by which that says the noise was underestimated.
    `typical_precision` is 1 for a frame with the baseline's noise.
    """

    matrix: Floats
    data: Floats
    precision: Floats
    covariance: Floats
    strengths: Floats
    column_noise: Floats
    unexplained: float
    noise_scale: float
    typical_precision: float

    def chi_square(self, x: Floats) -> float:
        """Against the noise as estimated before `noise_scale`, so that a poor model shows."""
        residual = self.matrix @ x - self.data
        return float(self.unexplained + self.noise_scale**2 * residual @ self.precision @ residual)


class Compression:
    """`weighted` is D J with the baseline's `weights`. Any mix of the `gains` columns may be added to b for free."""

    def __init__(self, weighted: Floats, weights: Floats, gains: Floats | None = None) -> None:
        self._weights = weights
        gram = weighted @ weighted.T
        free = np.empty((len(weights), 0)) if gains is None else linalg.orth(weights[:, None] * gains)
        gram -= free @ (free.T @ gram)
        gram -= (gram @ free) @ free.T
        strengths, directions = linalg.eigh(gram, driver="evd")
        kept = strengths > _SINGULAR_CUTOFF**2 * strengths[-1]
        self._strengths = strengths[kept]
        self._matrix = np.asfortranarray(directions[:, kept].T @ weighted)  # The solver gathers columns.
        self._column_norms = np.linalg.norm(self._matrix, axis=0)
        self._basis = np.hstack([directions[:, kept], free])

    def misfit(self, values: Floats, weights: Floats) -> Misfit:
        """The data fit for one frame's b and D."""
        relative = np.divide(weights, self._weights, out=np.zeros_like(weights), where=self._weights > 0)
        basis, whitened = relative[:, None] * self._basis, weights * values
        normal = basis.T @ basis
        normal[np.diag_indices_from(normal)] += _JITTER
        covariance = _inverse(normal)
        coefficients = covariance @ (whitened @ basis)
        unexplained = float(np.sum((whitened - basis @ coefficients) ** 2))

        spare = np.count_nonzero(weights) - len(coefficients)
        inflation = max(1, unexplained / spare) if spare >= _FEWEST_SPARE_READINGS else 1
        # Dropping the gains' rows and columns of a covariance marginalises over them.
        rank = len(self._strengths)
        covariance = covariance[:rank, :rank]
        precision = (normal if rank == len(normal) else _inverse(covariance)) / inflation
        typical_precision = np.average(precision.diagonal(), weights=self._strengths)
        return Misfit(
            matrix=self._matrix,
            data=coefficients[:rank],
            precision=precision,
            covariance=covariance * inflation,
            strengths=self._strengths,
            column_noise=self._column_norms * np.sqrt(typical_precision),
            typical_precision=float(typical_precision),
            unexplained=unexplained,
            noise_scale=float(np.sqrt(inflation)),
        )


def _inverse(positive_definite: Floats) -> Floats:
    factor = linalg.cho_factor(positive_definite, check_finite=False)
    return np.asarray(linalg.cho_solve(factor, np.eye(len(positive_definite)), check_finite=False))
