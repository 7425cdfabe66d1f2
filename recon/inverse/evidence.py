"""A penalty's weights, chosen from one frame's data and never from a known answer.

The constants were set on random phantoms of our own (benchmarks/random_phantoms.py).
"""

import numpy as np

from recon.arrays import Floats
from recon.inverse.fit import Fit, Spectrum
from recon.inverse.penalty import ElasticNet, GroupNet, Lp, SmoothedL0, TotalVariation
from recon.inverse.space import Space
from recon.options import Options

# Of |A|². Below this ridge, model error decides the image, however low the noise.
_RIDGE_FLOOR = 3e-5
# The evidence spreads the change over the whole object. Held to a part of it, the change is that much larger.
CHANGED_SHARE = 0.15
# The L1 weight over the ridge is a threshold, in the image's units. It is this many smooth-image peaks.
_THRESHOLD_IN_PEAKS = 6.0
# Total variation keeps points together in the ridge's place. Its weight is the L1 weight times this length.
_EDGE_LENGTH_MM = 0.3
_RIDGE_LEFT_WITH_EDGES = 0.4
_RIDGES_TRIED = np.logspace(-7, 2, 46)


def likeliest_ridge(spectrum: Spectrum, changed_share: float = 1) -> float:
    """The ridge whose Gaussian prior makes the data most probable (the evidence), above the floor."""
    largest = spectrum.strengths.max()
    expected = spectrum.variances + spectrum.strengths / (largest * _RIDGES_TRIED[:, None])
    surprise = np.sum(np.log(expected) + spectrum.coefficients**2 / expected, axis=1)
    best = int(np.clip(surprise.argmin(), 1, len(surprise) - 2))
    before, at, after = surprise[best - 1 : best + 2]
    # The foot of the parabola through three neighbours, so that the ridge does not jump from frame to frame.
    offset = np.clip((before - after) / max(2 * (before - 2 * at + after), 1e-300), -1, 1)
    likeliest = _RIDGES_TRIED[best] * (_RIDGES_TRIED[1] / _RIDGES_TRIED[0]) ** offset
    # Misfit beyond the known noise is model error, which mimics an image better than noise does.
    floor = _RIDGE_FLOOR * spectrum.precision * spectrum.noise_scale**2
    return float(largest * (changed_share * likeliest + floor))


def smooth_image(spectrum: Spectrum, ridge: float) -> Floats:
    """Tikhonov's, neglecting the small correlations between the coefficients."""
    dual = spectrum.coefficients / (ridge * spectrum.variances + spectrum.strengths)
    return np.asarray(spectrum.by_unknown @ dual.astype(np.float32), float)


def noise_threshold(fit: Fit) -> Floats:
    """L1 weights that leave the image empty if no unknown stands out of the noise.

    Once one does, the weights fall in inverse proportion to its score, so that they do not eat into a strong signal.
    They stay above the noise in fine detail, which would otherwise show as bright specks next to the optodes.
    """
    spectrum, noise = fit.spectrum, fit.spectrum.column_noise
    best_score = np.max(abs(fit.correlate(fit.data)) / noise.clip(1e-6 * noise.max()))
    broad = noise * spectrum.by_chance / max(best_score, spectrum.by_chance)
    return np.asarray(spectrum.by_chance * np.maximum(broad, spectrum.fine_norms * np.sqrt(spectrum.precision)))


def choose_penalty(fit: Fit, space: Space, options: Options) -> tuple[ElasticNet, Floats]:
    """The penalty that the options name, and a rough image that a solver can start from."""
    if options.penalty in ("ridge", "none"):
        ridge = likeliest_ridge(fit.spectrum)
        penalty = ElasticNet(np.zeros(fit.n_unknowns), options.ridge * ridge, options.sign)
        return penalty, penalty.allowed(smooth_image(fit.spectrum, ridge))

    ridge, root_volumes = likeliest_ridge(fit.spectrum, CHANGED_SHARE), space.root_volumes
    smooth = smooth_image(fit.spectrum, ridge)
    peak = max(float(np.max(abs(smooth) / root_volumes)), 1e-100)
    size = peak * root_volumes
    shaping = _THRESHOLD_IN_PEAKS * ridge * size
    net = ElasticNet(np.maximum(shaping, noise_threshold(fit)), options.ridge * ridge, options.sign)
    start, shared = net.allowed(np.where(abs(smooth) > 0.4 * size, smooth, 0)), dict(vars(net))
    match options.penalty:
        case "group":
            return GroupNet(**shared, n_quantities=len(space.scales)), start
        case "lp":
            return Lp(**shared, size=size, p=options.p), start
        case "l0":
            return SmoothedL0(**shared, size=size), start
        case "tv":
            gradient, n_axes = space.gradient()
            shared["ridge"] *= _RIDGE_LEFT_WITH_EDGES
            weight = _EDGE_LENGTH_MM * _THRESHOLD_IN_PEAKS * ridge * peak
            return TotalVariation(**shared, gradient=gradient, n_axes=n_axes, weight=weight), start
    return net, start
