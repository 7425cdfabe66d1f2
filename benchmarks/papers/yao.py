"""Yao et al. (2015): an L, 15 mm deep, under a 5 by 5 grid. Simulated by finite elements, inverted analytically."""

import numpy as np

from benchmarks import scenes
from benchmarks.papers import common
from recon import metrics

SLICE = {"shape": "halfspace", "x_mm": [-30, 30], "y_mm": [-30, 30], "z_mm": [12.5, 17.5], "voxel_mm": [1, 1, 5]}
PAPER = {"tikhonov": "0.60, 4.56", "gls": "0.76, 6.11", "sr": "0.61, 4.08", "qnnvsr": "0.92, 11.97"}
WEAKEST_SNR_DB = 45  # What the paper reports for its longest pairs. It does not give the scale of its noise.


def letter(points_mm):
    """The paper does not give its size. This fits the 25 mm grid of its photograph."""
    x, y, z = points_mm.T
    upright, foot = (x > -10) & (x < -5) & (abs(y) < 10), (x > -10) & (x < 5) & (y > -10) & (y < -5)
    return 0.01 * ((upright | foot) & (abs(z - 15) < 2.5))[None]


def main(draws, pictures):
    probe, rng = scenes.grid_probe([830]), np.random.default_rng(1)
    medium = scenes.medium_of(SLICE, {"sign": "positive"}, mua_per_mm=0.006, musp_per_mm=0.82)
    phantom = scenes.Phantom(medium, probe, 1, element_mm=1.6)
    light, sigma = phantom.light(common.smeared(letter, 1.6)), phantom.at_rest.min() / 10 ** (WEAKEST_SNR_DB / 20)
    baseline = scenes.readings(rng.normal(scenes.baseline_of(phantom.at_rest), sigma))
    frames = [scenes.readings(rng.normal(light, sigma)) for _ in range(draws)]

    def figures(model, image):
        truth = letter(model.grid.points_mm)[0]
        return [metrics.ssim(image[0], truth), metrics.cnr_yao(image[0], truth)]

    rows, panels = [], {}
    for method in (*PAPER, "spectral-l1", "tv"):
        # The paper's two quadratic methods have no sign.
        options = {"method": method, "sign": "any" if method in ("tikhonov", "gls") else "positive"}
        trial = common.attempt(medium, probe, baseline, frames, options, figures, score=lambda found: found[1])
        rows.append([method, *trial.cells(), PAPER.get(method, "")])
        points_mm = trial.model.grid.points_mm
        panels |= {"truth": (points_mm[:, :2], letter(points_mm)[0]), method: (points_mm[:, :2], trial.image[0])}
    scenes.table(["Method", "SSIM", "CNR", "Paper"], rows)
    common.picture(pictures, "yao", panels)


if __name__ == "__main__":
    main(**vars(common.arguments(__doc__)))
