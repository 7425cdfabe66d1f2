"""Other lists of shapes that are worth fitting: with one fewer, with one more, or with another outline."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from recon.arrays import Floats
from recon.findings.fit import Explanation, Guess
from recon.findings.prior import Prior
from recon.findings.region import Region
from recon.findings.shapes import Shape

# Shapes are neighbours if their centres are within this many times the sum of their radii.
_NEIGHBOURS = 1.7
# Two shapes that share more than this of the smaller are patching one thing up, and are not two inclusions.
_MOST_OVERLAP = 0.25
_ELONGATED = 1.6
_SQUARE_ANGLES = np.arange(4) * np.pi / 8
_HALF_SHRINKS = 0.85  # So that the halves of a shape start apart.


def without(shapes: Sequence[Shape], *numbers: int) -> list[Shape]:
    return [shape for number, shape in enumerate(shapes) if number not in numbers]


def replaced(shapes: Sequence[Shape], number: int, shape: Shape) -> list[Shape]:
    return [*shapes[:number], shape, *shapes[number + 1 :]]


def overlap(shapes: Sequence[Shape]) -> bool:
    pairs = itertools.permutations(shapes, 2)
    return any(second.contains(first.points_mm).mean() > _MOST_OVERLAP for first, second in pairs)


def is_elongated(shape: Shape) -> bool:
    lengths_mm = np.linalg.eigvalsh(shape.stretch_mm)
    return bool(lengths_mm[-1] > _ELONGATED * lengths_mm[-2])


def mergers(shapes: Sequence[Shape], region: Region, prior: Prior) -> Iterator[list[Shape]]:
    """Each has one shape with the centre, spread and absorption of two neighbours."""
    for numbers in itertools.combinations(range(len(shapes)), 2):
        first, second = pair = [shapes[number] for number in numbers]
        is_near = np.linalg.norm(first.centre_mm - second.centre_mm) < _NEIGHBOURS * (
            first.radius_mm + second.radius_mm
        )
        if not (overlap(pair) or (is_near and first.contrasts @ second.contrasts > 0)):
            continue
        if first.family.tilts or second.family.tilts:
            yield without(shapes, numbers[first.family.tilts])
            continue
        amounts = np.array([shape.size * prior.changes(shape.contrasts) for shape in pair])
        masses = np.linalg.norm(amounts / prior.typical_changes, axis=1) + 1e-12
        weights = np.concatenate(
            [np.full(len(s.points_mm), m / len(s.points_mm)) for s, m in zip(pair, masses, strict=True)]
        )
        merged = region.family.around(np.vstack([first.points_mm, second.points_mm]), weights)
        yield [*without(shapes, *numbers), prior.holding(merged, amounts.sum(axis=0))]


def halves(shape: Shape, region: Region, prior: Prior) -> list[Shape]:
    """Of its part within tissue, cut across its longest axis. There are none if too little is within."""
    family = replace(shape.family, outline="round", is_regular=False)
    points_mm = shape.points_mm[region.depth_mm(shape.points_mm) > 0]
    if len(points_mm) < 20:
        return []
    offsets_mm = family.coordinates_mm(points_mm) - family.coordinates_mm(points_mm).mean(axis=0)
    is_ahead = offsets_mm @ np.linalg.eigh(offsets_mm.T @ offsets_mm)[1][:, -1] > 0
    share_inside = 1 if family.tilts else len(points_mm) / len(shape.points_mm)
    amounts = shape.size * share_inside * prior.changes(shape.contrasts) / 2
    sides = points_mm[is_ahead], points_mm[~is_ahead]
    return [prior.holding(family.around(side, np.ones(len(side)), scale=_HALF_SHRINKS), amounts) for side in sides]


def as_rod(shape: Shape, region: Region) -> Shape:
    """Along an ellipsoid's longest axis."""
    lengths_mm, directions = np.linalg.eigh(shape.stretch_mm)
    rods = region.rod_family(shape.centre_mm, directions[:, 2])
    return rods.shape(shape.centre_mm, rods.frame[:, :2].T @ directions[:, :2] * lengths_mm[:2], shape.contrasts)


def as_regular(found: Explanation, number: int) -> tuple[Shape, float]:
    """The shape without its strains, and about how far the cost would fall (the Savage-Dickey ratio)."""
    shape, part = found.shapes[number], found.guess.slices[number]
    strains = shape.family.strains
    covariance = found.parameter_covariance(1)[part, part][strains, strains]
    misfit = shape.form[strains] @ np.linalg.solve(covariance, shape.form[strains])
    narrowing = 2 * np.log(found.guess.expected.sd[part][strains]).sum() - np.linalg.slogdet(covariance)[1]
    form = shape.form.copy()
    form[strains] = 0
    return Shape(replace(shape.family, is_regular=True), form, shape.contrasts), float(narrowing - misfit)


def as_rectangle(found: Explanation, number: int) -> tuple[Shape, float]:
    """The best at a few angles in place of an ellipse, and about how far chi-square would fall."""
    shape = found.shapes[number]
    family = replace(shape.family, outline="square")
    rectangles = [family.shape(shape.centre_mm, shape.stretch_mm, shape.contrasts, angle) for angle in _SQUARE_ANGLES]
    signals = [Guess(found.guess.problem, [*without(found.shapes, number), each]).signal for each in rectangles]
    gains = [_gain(found, signal) for signal in signals]
    return rectangles[np.argmax(gains)], max(gains)


def _gain(found: Explanation, signal: Floats) -> float:
    """For a signal that is much like the present one, once the shapes have followed to first order."""
    change = found.covariance.whiten(signal - found.guess.signal)
    change_left = change - found.spanned @ (change @ found.spanned)
    return float(change_left @ (2 * found.residual - change))
