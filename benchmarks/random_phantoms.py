"""Image quality with default settings, over random phantoms: position, size, contrast, noise, and none at all."""

import argparse
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from benchmarks import scenes
from recon import metrics
from recon.imager import Imager
from recon.model import Model

DISC = {"shape": "disc", "radius_mm": 40}
SLICE = {"shape": "halfspace", "x_mm": [-30, 30], "y_mm": [-30, 30], "z_mm": [9, 15], "voxel_mm": [1, 1, 6]}
CYLINDER = {"shape": "cylinder", "radius_mm": 12.3, "length_mm": 50}


@dataclass
class Setup:
    """Inclusions are rods along z, cut off at `z_mm`, that stay within `reach_mm` of the axis."""

    medium: object
    probe: object
    reach_mm: float
    radii_mm: tuple
    most_rods: int = 3
    z_mm: tuple = (-np.inf, np.inf)
    truth_mesh: tuple = ()


SETUPS = {
    "ring, mua": lambda: Setup(scenes.medium_of(DISC, mua_per_mm=0.005), scenes.ring_probe([750]), 37, (5, 13)),
    "ring, HbO2 and Hb": lambda: Setup(
        scenes.medium_of(DISC, chromophores={"HbO2": 0.012, "Hb": 0.008}), scenes.ring_probe([730, 830]), 37, (5, 13)
    ),
    "reflectance slice": lambda: Setup(
        scenes.medium_of(SLICE, {"sign": "positive"}, mua_per_mm=0.008),
        scenes.grid_probe([800]),
        22,
        (4, 10),
        z_mm=(9, 15),
        truth_mesh=(("element_mm", 2.33),),
    ),
    "cylinder": lambda: Setup(
        scenes.medium_of(CYLINDER, {"sign": "positive"}, mua_per_mm=0.01),
        scenes.cylinder_probe([750]),
        11,
        (3, 5),
        most_rods=1,
        z_mm=(-8, 8),
        truth_mesh=(("element_mm", 1.2),),
    ),
}


def random_change(rng, setup, count, amounts):
    """A function from points to an image, for oval rods that do not touch. They take turns at the quantities."""
    rods = []
    while len(rods) < count:
        rods = []
        for radius in rng.uniform(*setup.radii_mm, count):
            centre = np.sqrt(rng.uniform()) * (setup.reach_mm - radius) * np.exp(2j * np.pi * rng.uniform())
            if all(abs(centre - other) > radius + size + 5 for other, size in rods):
                rods.append((centre, radius))
    turns, squeezes = np.exp(1j * np.pi * rng.uniform(size=count)), rng.uniform(1, 2.5, count)

    def change(points_mm):
        image = np.zeros((len(amounts), len(points_mm)))
        z_mm = points_mm[:, 2] if points_mm.shape[1] == 3 else 0
        in_depth = np.where((z_mm > setup.z_mm[0] + 0.1) & (z_mm < setup.z_mm[1] - 0.1), 1, 0.5)
        in_depth *= (z_mm > setup.z_mm[0] - 0.1) & (z_mm < setup.z_mm[1] + 0.1)  # A node on a face is half inside.
        for number, (centre, radius) in enumerate(rods):
            quantity = number % len(amounts)
            offset = (points_mm[:, :2] @ [1, 1j] - centre) * turns[number]
            inside = np.hypot(offset.real, squeezes[number] * offset.imag) < radius
            image[quantity] += amounts[quantity] * in_depth * inside
        return image

    return change


def trials(setup, model, count, rng):
    """Each is a baseline, a frame with rods, a frame without, and the true image."""
    phantom = scenes.Phantom(setup.medium, setup.probe, **dict(setup.truth_mesh))
    source, detector, _ = setup.probe.channels.T
    for number in range(count):
        contrast = np.exp(rng.uniform(np.log(0.25), np.log(2)))
        change = random_change(rng, setup, 1 + number % setup.most_rods, contrast * model.background[:, 0])
        couplings = rng.lognormal(0, 0.2, (2, 1 + max(source.max(), detector.max())))
        gain = couplings[0, source] * couplings[1, detector] * 10 ** rng.uniform(3, 5) / phantom.at_rest.min()
        expected = scenes.baseline_of(phantom.at_rest), phantom.light(change), phantom.at_rest
        yield *(scenes.readings(rng.poisson(gain * light)) for light in expected), change(model.grid.points_mm)


def quality(image, truth, grid):
    """Dice, correlation, the peak, and the largest artefact 5 mm or more away; both over the true peak."""
    volumes, far = grid.volumes, KDTree(grid.points_mm[truth > 0]).query(grid.points_mm)[0] > 5
    correlation = metrics.pearson(image, truth, volumes) if image.any() else 0
    return (
        metrics.dice(image, truth, volumes),
        correlation,
        *np.array([image[~far].max(), abs(image[far]).max()]) / truth.max(),
    )


def run(label, count, seed, method):
    setup = SETUPS[label]()
    model = Model(setup.medium.with_options({"method": method}), setup.probe)
    figures, ghosts = [], []
    for baseline, frame, empty, truth in trials(setup, model, count, np.random.default_rng(seed)):
        imager = Imager(model, baseline)
        pairs = zip(imager.image(frame).values, truth, strict=True)
        figures += [quality(image, true, model.grid) for image, true in pairs if true.any()]
        ghosts.append(abs(imager.image(empty).values / model.background).max())
    spreads = [" / ".join(f"{q:.2f}" for q in column) for column in np.quantile(figures, [0.1, 0.5, 0.9], axis=0).T]
    return [label, count, *spreads, f"{np.count_nonzero(ghosts)}, at most {max(ghosts):.1%} of background"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=60, help="phantoms for each ring; a third as many in 3-D")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--method", default="spectral-l1")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        counts = {label: arguments.count // (1 if label.startswith("ring") else 3) for label in SETUPS}
        rows = [run(label, count, arguments.seed, arguments.method) for label, count in counts.items()]
    print("10th / 50th / 90th percentiles\n")
    scenes.table(
        ["Rig", "Phantoms", "Dice", "Correlation", "Peak / true", "Artefact / true", "Empty ones with a ghost"], rows
    )
