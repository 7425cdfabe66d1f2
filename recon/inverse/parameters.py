"""Penalty weights, chosen from one frame's data and never from a known answer.

The constants were set on random phantoms of our own (benchmarks/random_phantoms.py).
"""

import numpy as np

from recon.arrays import Floats
from recon.inverse.misfit import Misfit
from recon.inverse.penalty import ElasticNet

# Of |D J|². Below this ridge, model error decides the image, however low the noise.
_RIDGE_FLOOR = 5e-5
# The L1 weight over the ridge is a threshold, in the image's units. It is this many smooth-image peaks.
_THRESHOLD_IN_PEAKS = 4.0
# The evidence spreads the change over the whole object. Held to a part of it, the change is that much larger.
_CHANGED_SHARE = 0.3
_RIDGES_TRIED = np.logspace(-8, 2, 201)


def likeliest_ridge(misfit: Misfit, changed_share: float = 1) -> float:
    """The ridge whose Gaussian prior makes the data most probable (the evidence), above the floor."""
    ridges = _RIDGES_TRIED * misfit.strengths.max()
    expected = misfit.covariance.diagonal() + misfit.strengths / ridges[:, None]
    surprise = np.sum(np.log(expected) + misfit.data**2 / expected, axis=1)
    # Misfit beyond the known noise is model error, which mimics an image better than noise does.
    floor = _RIDGE_FLOOR * misfit.strengths.max() * misfit.typical_precision * misfit.noise_scale**2
    return float(changed_share * ridges[surprise.argmin()] + floor)


def smooth_dual(misfit: Misfit, ridge: float) -> Floats:
    """The dual variable of the Tikhonov image, neglecting the small correlations in the covariance."""
    return misfit.data / (misfit.covariance.diagonal() + misfit.strengths / ridge)


def noise_threshold(misfit: Misfit) -> Floats:
    """L1 weights that leave the image empty if no unknown stands out of the noise.

    The largest of n normal scores seldom passes sqrt(2 ln n). Once one does, the weights fall in inverse
    proportion to it, so that they do not eat into a strong signal.
    """
    seen = misfit.column_noise > 0
    scores = abs(misfit.precision @ misfit.data @ misfit.matrix)[seen] / misfit.column_noise[seen]
    by_chance = np.sqrt(2 * np.log(len(scores)))
    return np.asarray(misfit.column_noise * by_chance**2 / max(scores.max(), by_chance))


def sparse_penalty(misfit: Misfit, root_volumes: Floats, sign: str) -> ElasticNet:
    """For unknowns scaled by `root_volumes`, so that both sums are integrals and the mesh does not matter."""
    ridge = likeliest_ridge(misfit, _CHANGED_SHARE)
    smooth_peak = abs(smooth_dual(misfit, ridge) @ misfit.matrix / root_volumes).max() / ridge
    shaping = _THRESHOLD_IN_PEAKS * smooth_peak * ridge * root_volumes
    return ElasticNet(np.maximum(shaping, noise_threshold(misfit)), ridge, sign)


def smooth_penalty(misfit: Misfit, root_volumes: Floats, sign: str) -> ElasticNet:
    """Tikhonov's penalty: the ridge alone."""
    return ElasticNet(np.zeros_like(root_volumes), likeliest_ridge(misfit), sign)
