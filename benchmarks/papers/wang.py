"""Wang et al. (2017): two rods in a 40 mm disc, with 10,000 counts in the weakest channel, on two different meshes."""

import numpy as np

from benchmarks import scenes
from benchmarks.papers import common
from recon import metrics
from recon.forward.mesh import Mesh

BACKGROUND = 0.004
METHODS = ("l1", "lp", "l0", "nl1", "nlp", "nl0", "spectral-l1", "tv")
LINE_MM = np.column_stack([np.linspace(-35, 35, 141), np.zeros(141)])


def rods(apart_mm, left, right):
    def change(points_mm):
        inside = np.linalg.norm(points_mm - np.array([[[-apart_mm / 2, 0]], [[apart_mm / 2, 0]]]), axis=-1) < 6
        return (np.array([left, right]) - BACKGROUND)[None] @ inside

    return change


def main(draws, pictures):
    probe, rng = scenes.ring_probe([675]), np.random.default_rng(1)
    medium = scenes.medium_of({"shape": "disc", "radius_mm": 40}, mua_per_mm=BACKGROUND)
    phantom = scenes.Phantom(medium, probe, 1.58)

    def experiment(change, method, of_profile, hindsight):
        light = phantom.light(common.smeared(change, 0.67))
        gain = 1e4 / light.min()
        baseline = scenes.readings(rng.poisson(gain * scenes.baseline_of(phantom.at_rest)))
        frames = [scenes.readings(rng.poisson(gain * light)) for _ in range(draws)]

        def figures(model, image):
            grid = model.grid
            truth, along = change(grid.points_mm)[0], Mesh(grid.points_mm, grid.cells).interpolation(LINE_MM)[0]
            return [
                of_profile(BACKGROUND + along @ image[0]),
                metrics.rmse_wang(image[0], truth, BACKGROUND, grid.volumes),
                metrics.area_ratio(image[0], truth, grid.volumes),
                metrics.cnr_wang(image[0], grid.volumes),
                metrics.total_error(image[0], truth, BACKGROUND, grid.volumes),
            ]

        options = {"method": method} | ({"sign": "positive"} if method in ("spectral-l1", "tv") else {})
        return common.attempt(
            medium, probe, baseline, frames, options, figures, (lambda f: -f[1]) if hindsight else None
        )

    close = rods(22, 0.008, 0.008)
    trials = {method: experiment(close, method, metrics.spatial_resolution, True) for method in METHODS}
    print("Rods 22 mm apart. The paper has charts and no numbers. Hindsight goes by RMSE, since TE rewards a spike.\n")
    scenes.table(["Method", "SR", "RMSE", "AR", "CNR", "TE"], [[method, *t.cells()] for method, t in trials.items()])

    cases = {
        f"AC {c:g}": (rods(40, c * BACKGROUND, c * BACKGROUND), metrics.absorption_contrast_wang)
        for c in (1.25, 1.5, 2)
    }
    cases |= {
        f"GR {g:g}": (rods(40, 0.008 * (1 - g), 0.008 * (1 + g)), metrics.grey_resolution) for g in (0.1, 0.2, 0.3)
    }
    print("Rods 40 mm apart, with automatic parameters. Each heading is the true value.\n")
    rows = [
        [method, *(experiment(change, method, figure, False).cells()[0] for change, figure in cases.values())]
        for method in METHODS[3:]
    ]
    scenes.table(["Method", *cases], rows)

    points_mm = trials["l1"].model.grid.points_mm
    panels = {"truth": close(points_mm)} | {method: trial.image for method, trial in trials.items()}
    common.picture(pictures, "wang", {title: (points_mm, image[0]) for title, image in panels.items()})


if __name__ == "__main__":
    main(**vars(common.arguments(__doc__)))
