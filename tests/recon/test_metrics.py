"""Each against a value worked out by hand."""

import numpy as np
import pytest

from recon import metrics

TRUTH = np.array([0.0, 0, 2, 2, 0, 0, 0, 0])
IMAGE = np.array([0.0, 0, 3, 2, 2, 0, 1, 0])


def test_figures_of_an_image():
    assert metrics.dice(IMAGE, TRUTH) == pytest.approx(0.8)
    assert metrics.area_ratio(IMAGE, TRUTH) == pytest.approx(1.5)
    assert metrics.average_contrast_lu(IMAGE, TRUTH) == pytest.approx(7 / 6)
    assert metrics.average_contrast_lu(IMAGE, TRUTH, background=2) == pytest.approx(13 / 12)
    assert metrics.relative_error(IMAGE, TRUTH) == pytest.approx(np.sqrt(6 / 8))
    assert metrics.rmse_wang(IMAGE, TRUTH, 1) == pytest.approx(0.5)
    assert metrics.pearson(IMAGE, TRUTH) == pytest.approx(np.corrcoef(IMAGE, TRUTH)[0, 1])
    assert metrics.psnr_db(IMAGE, TRUTH) == pytest.approx(10 * np.log10(12))
    assert metrics.cnr_yao(IMAGE, TRUTH) == pytest.approx(2 / np.sqrt(0.5))
    assert metrics.cnr_wang(IMAGE) == pytest.approx((7 / 3 - 0.2) / np.sqrt(1 / 12 + 0.1))
    assert metrics.total_error(IMAGE, TRUTH, 1) == pytest.approx(np.e / metrics.cnr_wang(IMAGE))
    assert metrics.ssim(IMAGE, TRUTH) == pytest.approx(0.96 * 0.25 / (1.25 / 9 + 3 / 16))


def test_figures_of_a_profile():
    profile = np.array([4.0, 6, 5, 10, 4])
    assert metrics.absorption_contrast_wang(profile) == 2.5
    assert metrics.spatial_resolution(profile) == pytest.approx(1 / 6)
    assert metrics.grey_resolution(profile) == 0.25


def test_a_volume_counts_as_so_many_points():
    volumes = np.array([1, 2, 3, 1, 2, 1, 1, 4])
    for metric in (metrics.dice, metrics.pearson, metrics.ssim, metrics.cnr_yao, metrics.relative_error):
        assert metric(IMAGE, TRUTH, volumes) == pytest.approx(metric(IMAGE.repeat(volumes), TRUTH.repeat(volumes)))
