"""Circles, ovals and squares as the cross-sections of rods; spheres, ellipsoids and cubes; and where they go."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

SHAPES = ("round", "oval", "square")
_GAP_MM = 5
_NEGATIVE_SHARE = 1 / 6
# Changes, over the background. Within a phantom they are alike, because Dice looks at what is above half of the peak.
_RISES = (0.5, 2)
_ALIKE = (0.85, 1.15)
FALLS = (0.5, 0.75)


@dataclass(frozen=True)
class Inclusion:
    """`diameter_mm` is that of the circle or sphere of equal size, and `change` is by the name of the quantity.

    It is bounded along `axes`: two for a rod, three for a solid. `angle` turns it in the plane of the first two.
    `scattering` multiplies the background's.
    """

    centre_mm: tuple
    diameter_mm: float
    change: dict = field(default_factory=dict)
    shape: str = "round"
    axes: tuple = (0, 1)
    angle: float = 0.0
    elongation: float = 1.0
    scattering: float = 1.0

    @property
    def half_sides_mm(self):
        radius_mm, dimension = self.diameter_mm / 2, len(self.axes)
        if self.shape == "square":
            size = np.pi * radius_mm**2 if dimension == 2 else 4 / 3 * np.pi * radius_mm**3
            return np.full(dimension, size ** (1 / dimension) / 2)
        return radius_mm * np.array([self.elongation, 1, 1])[:dimension] / self.elongation ** (1 / dimension)

    def contains(self, points_mm):
        return self.section_contains(points_mm[..., self.axes])

    def section_contains(self, points_mm):
        """For points with a coordinate for each of `axes`."""
        return self._holds((points_mm - np.take(self.centre_mm, self.axes)) @ self._rotation / self.half_sides_mm)

    def voxels(self, across):
        """A lattice of its own, along `axes`: the centroid and the size of the part of each voxel that is inside."""
        dimension = len(self.axes)
        centres = (_lattice(across, dimension) + 0.5) * 2 / across - 1
        samples = centres[:, None] + ((_lattice(4, dimension) + 0.5) / 4 - 0.5) * 2 / across
        inside = self._holds(samples)
        samples, inside = samples[inside.any(axis=1)], inside[inside.any(axis=1)]
        centroids = (samples * inside[..., None]).sum(axis=1) / inside.sum(axis=1, keepdims=True)
        points_mm = (centroids * self.half_sides_mm) @ self._rotation.T + np.take(self.centre_mm, self.axes)
        return points_mm, inside.mean(axis=1) * np.prod(2 * self.half_sides_mm / across)

    def _holds(self, scaled):
        return np.linalg.norm(scaled, np.inf if self.shape == "square" else 2, axis=-1) < 1

    @property
    def _rotation(self):
        rotation = np.eye(len(self.axes))
        rotation[:2, :2] = [[np.cos(self.angle), -np.sin(self.angle)], [np.sin(self.angle), np.cos(self.angle)]]
        return rotation


def _lattice(count, dimension):
    return np.array(list(itertools.product(range(count), repeat=dimension)))


def random_inclusions(rng, rig, count):
    """They lie in the rig's field of view, do not touch, and take turns at the quantities."""
    placed = None
    while placed is None:
        placed = _place(rng, rig, [_random_shape(rng, rig) for _ in range(count)])
    names = rng.permutation(list(rig.background)).tolist()
    level = np.exp(rng.uniform(*np.log(_RISES)))
    inclusions = []
    for inclusion, name in zip(placed, itertools.cycle(names)):
        rise, fall = np.clip(level * rng.uniform(*_ALIKE), *_RISES), rng.uniform(*FALLS)
        contrast = -fall if rng.uniform() < _NEGATIVE_SHARE else rise
        inclusions.append(replace(inclusion, change={name: float(contrast * rig.background[name])}))
    return tuple(inclusions)


def _random_shape(rng, rig):
    shape = SHAPES[rng.integers(len(SHAPES))]
    return Inclusion(
        centre_mm=(0.0, 0.0, 0.0),
        diameter_mm=2 * rng.uniform(*rig.radii_mm),
        shape=shape,
        axes=(0, 1, 2) if rig.light == "solid" else rig.body.axes,
        angle=rng.uniform(0, np.pi),
        elongation=rng.uniform(1.3, 2) if shape == "oval" else 1.0,
    )


def _place(rng, rig, shapes):
    """None if there seems to be no room for them all."""
    placed, taken = [], []
    for shape in shapes:
        around_mm, _ = shape.voxels(12)
        for _ in range(200):
            centre_mm = rng.uniform(*np.transpose(rig.centres_mm))
            filled_mm = around_mm + np.take(centre_mm, shape.axes)
            if rig.has_room(filled_mm) and all(tree.query(filled_mm)[0].min() > _GAP_MM for tree in taken):
                break
        else:
            return None
        placed.append(replace(shape, centre_mm=tuple(centre_mm.tolist())))
        taken.append(KDTree(filled_mm))
    return placed
