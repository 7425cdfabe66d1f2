"""Lu et al. (2018): a rod in a cylinder at five wavelengths, and two activations in a layered head."""

import numpy as np

from benchmarks import scenes
from benchmarks.papers import common
from recon import metrics

# The paper does not give its phantom's spectrum. This is a dye near 0.01/mm.
DYE = {650: 0.0105, 710: 0.0095, 730: 0.0092, 830: 0.0088, 930: 0.012}
CYLINDER = {"shape": "cylinder", "radius_mm": 12.3, "length_mm": 50}
HEAD_RADIUS_MM, CORTEX_MM = 85, 14
# Table 1: thickness (ours), HbO2, Hb, and mus' at 750 and 850 nm, from the scalp to the white matter.
TISSUES = [(4, 0.0575, 0.0313, 0.74, 0.64), (5, 0.0438, 0.0209, 0.94, 0.84), (1.5, 0.011, 0.0083, 0.3, 0.3)]
TISSUES += [(7, 0.0548, 0.0354, 0.84, 0.6726), (None, 0.0683, 0.0273, 1.19, 1.0107)]


def head_medium(**geometry):
    tissues = [
        {"thickness_mm": thickness, "chromophores": {"HbO2": oxy, "Hb": deoxy}, "musp_per_mm": {750: short, 850: long}}
        for thickness, oxy, deoxy, short, long in TISSUES
    ]
    bulk = {key: value for key, value in tissues.pop().items() if value}
    shape = {"shape": "head", "centre_mm": [0, 0, 0], "radius_mm": HEAD_RADIUS_MM, "depth_mm": 30} | geometry
    return scenes.medium_of(shape, layers=tissues, **bulk)


def on_head(across_mm, along_mm, depth_mm=0):
    """From distances over the scalp, measured from the top of the head."""
    turn, tilt = np.angle(across_mm + 1j * along_mm), np.hypot(across_mm, along_mm) / HEAD_RADIUS_MM
    return (HEAD_RADIUS_MM - depth_mm) * np.column_stack(
        [np.sin(tilt) * np.cos(turn), np.sin(tilt) * np.sin(turn), np.cos(tilt)]
    )


def head_probe(columns, rows):
    """Sources and detectors alternate, 13 mm apart, and pairs up to 48 mm apart are measured."""
    column, row = np.indices((columns, rows)).reshape(2, -1)
    optodes_mm, is_source = (
        on_head(13 * (column - (columns - 1) / 2), 13 * (row - (rows - 1) / 2)),
        (column + row) % 2 == 0,
    )
    return scenes.probe_of(optodes_mm[is_source], optodes_mm[~is_source], [750, 850], lambda apart_mm: apart_mm < 48)


def head_noise(probe):
    return np.interp(probe.separations_mm, [13, 30, 40, 48], [0.0012, 0.0015, 0.0041, 0.0142])


def activations(points_mm):
    """Twice the grey matter's haemoglobin, in two balls of radius 5 mm."""
    centres_mm = on_head(np.array([-16, 16]), np.array([4, -4]), CORTEX_MM)
    return np.outer(TISSUES[3][1:3], (np.linalg.norm(points_mm[:, None] - centres_mm, axis=-1) < 5).any(axis=1))


def rod(points_mm):
    return 1.0 * (np.linalg.norm(points_mm[:, :2] - [0, 7.3], axis=1) < 3)[None]


def noisy(rng, phantom, change, noise, draws):
    light = phantom.light(change)
    baseline = scenes.baseline_of(phantom.at_rest)
    frames = [scenes.readings(light * rng.normal(1, noise, light.shape)) for _ in range(draws)]
    return scenes.readings(baseline * rng.normal(1, noise, baseline.shape)), frames


def rod_experiment(rng, draws):
    medium = scenes.medium_of(CYLINDER, chromophores={"dye": 1.0}, spectra={"dye": DYE})
    probe = scenes.cylinder_probe(list(DYE))
    data = noisy(rng, scenes.Phantom(medium, probe, 1, element_mm=0.65), common.smeared(rod, 0.65), 0.01, draws)

    def figures(model, image):
        lit = abs(model.grid.points_mm[:, 2]) < 12
        image, truth, volumes = image[0, lit], rod(model.grid.points_mm[lit])[0], model.grid.volumes[lit]
        contrasts = [metrics.average_contrast_lu(image, truth, volumes, background) for background in (1, 0)]
        return [*contrasts, metrics.pearson(image, truth, volumes), metrics.psnr_db(1 + image, 1 + truth, volumes)]

    paper = {"tikhonov": "0.72, 0.66, 13.7", "l1-fista": "1.14, 0.73, 13.9", "spectral-l1": ""}
    trials = {
        method: common.attempt(medium, probe, *data, {"method": method}, figures, lambda f: f[2]) for method in paper
    }
    trials["gauss-newton"] = common.attempt(
        medium, probe, data[0], data[1], {"method": "gauss-newton", "linearisations": 2}, figures
    )
    rows = [[method, *trial.cells(), paper.get(method, "")] for method, trial in trials.items()]
    print("The rod, in the lit part of the cylinder.\n")
    scenes.table(["Method", "AC", "AC of the change", "PC", "PSNR (dB)", "Paper: AC, PC, PSNR"], rows)
    points_mm = trials["tikhonov"].model.grid.points_mm
    middle = points_mm[:, 2] == points_mm[abs(points_mm[:, 2]).argmin(), 2]
    images = {"rod: truth": rod(points_mm)} | {method: trial.image for method, trial in trials.items()}
    return {title: (points_mm[middle, :2], image[0, middle]) for title, image in images.items()}


def head_experiment(rng, draws):
    medium, probe = head_medium(element_mm=2.6, voxel_mm=3.3), head_probe(7, 6)
    data = noisy(rng, scenes.Phantom(medium, probe, 1.5), common.smeared(activations, 1.7), head_noise(probe), draws)

    def figures(model, image):
        truth, volumes = common.smeared(activations, 3.3)(model.grid.points_mm), model.grid.volumes
        return [
            metric(image[k], truth[k], volumes)
            for k in (0, 1)
            for metric in (metrics.average_contrast_lu, metrics.pearson)
        ]

    methods = ("tikhonov", "l1-fista", "spectral-l1", "unmix")
    trials = {
        method: common.attempt(medium, probe, *data, {"method": method}, figures, lambda f: f[1]) for method in methods
    }
    print("The layered head. The figures are of the change alone; the paper's include the background.\n")
    scenes.table(
        ["Method", "HbO2 AC", "HbO2 PC", "Hb AC", "Hb PC"], [[method, *t.cells()] for method, t in trials.items()]
    )
    points_mm = trials["tikhonov"].model.grid.points_mm
    cortex = abs(np.linalg.norm(points_mm, axis=1) - (HEAD_RADIUS_MM - CORTEX_MM)) < 1.6
    images = {"truth": activations(points_mm)} | {method: trial.image for method, trial in trials.items()}
    return {f"head: {title}": (points_mm[cortex, :2], image[0, cortex]) for title, image in images.items()}


def main(draws, pictures):
    rng = np.random.default_rng(1)
    common.picture(pictures, "lu", rod_experiment(rng, draws) | head_experiment(rng, draws))


if __name__ == "__main__":
    main(**vars(common.arguments(__doc__)))
