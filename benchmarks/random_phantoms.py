"""Image quality of the default settings over random phantoms, simulated on a finer mesh with the full model.

python benchmarks/random_phantoms.py [COUNT] [SEED]
"""

import sys
from types import SimpleNamespace

import numpy as np
from threadpoolctl import threadpool_limits

from recon.forward.model import ForwardModel
from recon.imager import Imager, Model
from recon.medium import Medium

RADIUS_MM = 40
BASELINE_FRAMES = 20
OPTICS = {"refractive_index": 1.4, "musp_per_mm": 1.0}
SETUPS = {
    "mua, positive": ([750], {"mua_per_mm": 0.005}, "positive"),
    "mua, any sign": ([750], {"mua_per_mm": 0.005}, "any"),
    "HbO2 and Hb": ([730, 830], {"chromophores": {"HbO2": 0.012, "Hb": 0.008}}, "any"),
}


def ring_probe(wavelengths_nm):
    angles = 2 * np.pi * np.arange(32) / 32
    optodes_mm = RADIUS_MM * np.column_stack([np.cos(angles), np.sin(angles)])
    colours = range(len(wavelengths_nm))
    channels = [(s, (s + k) % 32, w) for s in range(32) for k in range(8, 25) for w in colours]
    return SimpleNamespace(
        sources_mm=optodes_mm,
        detectors_mm=optodes_mm,
        wavelengths_nm=np.array(wavelengths_nm, float),
        channels=np.array(channels),
    )


def random_rods(rng, count):
    """(centre, radius) of rods 4 to 10 mm in radius, at least 6 mm apart and 3 mm from the rim."""
    rods = []
    while len(rods) < count:
        radius = rng.uniform(4, 10)
        centre = np.sqrt(rng.uniform()) * (RADIUS_MM - 3 - radius) * np.exp(2j * np.pi * rng.uniform())
        if all(abs(centre - other) > radius + size + 6 for other, size in rods):
            rods.append((centre, radius))
    return rods


def paint(rods, amounts, points_mm):
    image = np.zeros((len(amounts), len(points_mm)))
    for number, (centre, radius) in enumerate(rods):
        quantity = number % len(amounts)
        image[quantity, abs(points_mm @ [1, 1j] - centre) < radius] = amounts[quantity]
    return image


def counted(rng, expected):
    counts = rng.poisson(expected).astype(float)
    return SimpleNamespace(intensity=counts, variance=counts * np.nan, usable=np.ones(counts.shape, bool))


def quality(image, truth, volumes):
    found, target = image > image.max() / 2, truth > 0
    dice = 2 * volumes[found & target].sum() / (volumes[found].sum() + volumes[target].sum())
    return dice, np.corrcoef(image, truth)[0, 1] if image.any() else 0, image.max() / truth.max()


def run(label, count, rng):
    wavelengths_nm, absorption, sign = SETUPS[label]
    geometry = {"shape": "disc", "radius_mm": RADIUS_MM}
    medium = Medium(geometry=geometry, medium=OPTICS | absorption, reconstruction={"sign": sign})
    probe = ring_probe(wavelengths_nm)
    model = Model(medium, probe)
    fine = ForwardModel(medium, probe.sources_mm, probe.detectors_mm, probe.wavelengths_nm, rings=60)
    _, extinction = medium.unknowns(probe.wavelengths_nm)
    background = np.array(list(absorption.get("chromophores", absorption).values()))
    source, detector, colour = probe.channels.T

    def light(change):
        return np.array([fine.exitance(w, mua) for w, mua in enumerate(extinction @ change)])[colour, source, detector]

    at_rest = light(paint([], background, fine.mesh.points_mm))
    figures, ghosts = [], []
    for number in range(count):
        rods = random_rods(rng, 1 + number % 3)
        amounts = background * np.exp(rng.uniform(np.log(0.25), np.log(2)))
        couplings = np.exp(0.2 * rng.standard_normal((2, 32)))
        gain = couplings[0, source] * couplings[1, detector] * 10 ** rng.uniform(3, 5) / at_rest.min()
        imager = Imager(model, counted(rng, np.tile(gain * at_rest, (BASELINE_FRAMES, 1))))
        image = imager.image(counted(rng, gain * light(paint(rods, amounts, fine.mesh.points_mm)))).values
        truth = paint(rods, amounts, model.forward.mesh.points_mm)
        figures += [quality(x, t, model.forward.mesh.volumes) for x, t in zip(image, truth, strict=True) if t.any()]
        ghosts.append(abs(imager.image(counted(rng, gain * at_rest)).values / background[:, None]).max())

    spread = [" / ".join(f"{q:.2f}" for q in column) for column in np.quantile(figures, [0.1, 0.5, 0.9], axis=0).T]
    empty = f"{np.count_nonzero(ghosts)} of {count}, at most {max(ghosts):.1%} of background"
    print(f"| {label} | {' | '.join(spread)} | {empty} |")


if __name__ == "__main__":
    count, seed = (int(word) for word in [*sys.argv[1:], *["60", "1"][len(sys.argv) - 1 :]])
    print("10th / 50th / 90th percentiles\n| Unknowns | Dice | Correlation | Peak / true | Ghosts with no rod |")
    with threadpool_limits(1):
        for label in SETUPS:
            run(label, count, np.random.default_rng(seed))
