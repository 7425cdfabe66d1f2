"""The papers' measures of image quality. Each takes an image and the truth at the same points.

`volumes` weights the points; leave it out on a uniform grid. Where two papers share a name, the author is added.
"""

import numpy as np

from recon.arrays import Floats, Mask


def _mean(values: Floats | Mask, volumes: Floats | None, where: Mask | None = None) -> float:
    weights = np.ones(len(values)) if volumes is None else volumes
    weights = weights if where is None else weights * where
    return float(weights @ values / weights.sum()) if weights.any() else np.nan


def _covariance(a: Floats, b: Floats, volumes: Floats | None, where: Mask | None = None) -> float:
    return _mean((a - _mean(a, volumes, where)) * (b - _mean(b, volumes, where)), volumes, where)


def _ratio(above: float, below: float) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.divide(above, below))


def _contrast_to_noise(image: Floats, region: Mask, volumes: Floats | None) -> float:
    share = _mean(region, volumes)
    noise = share * _covariance(image, image, volumes, region) + (1 - share) * _covariance(
        image, image, volumes, ~region
    )
    return _ratio(_mean(image, volumes, region) - _mean(image, volumes, ~region), np.sqrt(noise))


def found(change: Floats, share: float = 0.5) -> Mask:
    """Where a change is above a share of its maximum."""
    return np.asarray(change > share * max(0, change.max()))


def average_contrast_lu(change: Floats, truth: Floats, volumes: Floats | None = None, background: float = 0) -> float:
    """Lu's AC: the mean of the found region over the true value in the target. 1 is right."""
    return _ratio(background + _mean(change, volumes, found(change)), background + _mean(truth, volumes, found(truth)))


def absorption_contrast_wang(profile: Floats) -> float:
    """Wang's AC: highest over lowest absorption, background included, along a line through the targets."""
    return _ratio(profile.max(), profile.min())


def pearson(image: Floats, truth: Floats, volumes: Floats | None = None) -> float:
    """PC."""
    spreads = _covariance(image, image, volumes) * _covariance(truth, truth, volumes)
    return _ratio(_covariance(image, truth, volumes), np.sqrt(spreads))


def psnr_db(image: Floats, truth: Floats, volumes: Floats | None = None) -> float:
    """Lu's PSNR, whose peak is the image's own."""
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(_ratio(image.max() ** 2, _mean((image - truth) ** 2, volumes))))


def relative_error(image: Floats, truth: Floats, volumes: Floats | None = None) -> float:
    """|image − truth| / |truth|. Wang calls it RMSE and Larusson MSE; both include the background."""
    return float(np.sqrt(_ratio(_mean((image - truth) ** 2, volumes), _mean(truth**2, volumes))))


def rmse_wang(change: Floats, truth: Floats, background: float, volumes: Floats | None = None) -> float:
    return relative_error(change + background, truth + background, volumes)


def area_ratio(change: Floats, truth: Floats, volumes: Floats | None = None) -> float:
    """AR: the found region's size over the true one's."""
    return _ratio(_mean(found(change), volumes), _mean(found(truth), volumes))


def cnr_wang(change: Floats, volumes: Floats | None = None) -> float:
    """Contrast to noise of the region that the image itself shows."""
    return _contrast_to_noise(change, found(change), volumes)


def cnr_yao(change: Floats, truth: Floats, volumes: Floats | None = None) -> float:
    """Contrast to noise of the true region."""
    return _contrast_to_noise(change, found(truth), volumes)


def total_error(change: Floats, truth: Floats, background: float, volumes: Floats | None = None) -> float:
    """Wang's TE, reading his |AR| as |AR − 1|."""
    exponent = rmse_wang(change, truth, background, volumes) + abs(area_ratio(change, truth, volumes) - 1)
    return _ratio(np.exp(exponent), cnr_wang(change, volumes))


def spatial_resolution(profile: Floats) -> float:
    """Wang's SR on a line that is centred between two targets: 0 if they are fully apart, 1 if merged."""
    return _ratio(profile[len(profile) // 2] - profile.min(), np.ptp(profile))


def grey_resolution(profile: Floats) -> float:
    """Wang's GR on such a line, background included: how much higher the second target is, over their sum."""
    first, second = profile[: len(profile) // 2].max(), profile[len(profile) // 2 :].max()
    return _ratio(second - first, second + first)


def ssim(image: Floats, truth: Floats, volumes: Floats | None = None) -> float:
    """Yao's: one window over the whole of both images, each scaled to its maximum."""
    if not image.max() > 0:
        return 0.0
    x, y = image / image.max(), truth / truth.max()
    means = _mean(x, volumes), _mean(y, volumes)
    spreads = _covariance(x, x, volumes) + _covariance(y, y, volumes)
    return _ratio(4 * means[0] * means[1] * _covariance(x, y, volumes), (means[0] ** 2 + means[1] ** 2) * spreads)


def dice(change: Floats, truth: Floats, volumes: Floats | None = None, share: float = 0.5) -> float:
    """The overlap of the found and true regions, from 0 to 1."""
    ours, true = found(change, share), found(truth)
    return _ratio(2 * _mean(ours & true, volumes), _mean(ours, volumes) + _mean(true, volumes))
