"""How many inclusions, and of which outlines: moves are tried until none raises the evidence."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from recon.findings.fit import Explanation, Guess, Problem, explain
from recon.findings.prior import Prior
from recon.findings.region import Region
from recon.findings.scan import Scan
from recon.findings.shapes import Shape

MOST_INCLUSIONS = 6
_MOST_MOVES = 16
# In chi-square: a move must gain this much, and is tried only if it promises that much.
_WORTHWHILE, _PROMISING, _INDISPENSABLE = 0.5, 7.0, 400.0
# Shapes are neighbours if their centres are within this many times the sum of their radii.
_NEIGHBOURS = 2.0
# Two shapes that share more than this of the smaller are patching one thing up, and are not two inclusions.
_MOST_OVERLAP = 0.25
_ELONGATED = 1.6
_SQUARE_ANGLES = np.arange(4) * np.pi / 8


class Search:
    def __init__(self, region: Region, prior: Prior, scan: Scan) -> None:
        self._region, self._prior, self._scan = region, prior, scan

    def run(self, problem: Problem, start: Sequence[Shape]) -> Explanation:
        nothing = Explanation(Guess(problem, []), problem.errors.at_first())
        best = nothing = explain(nothing, [])
        if start:
            first = explain(Explanation(Guess(problem, start), problem.errors.at_first()), start)
            best = first if first.cost < best.cost or len(start) > 1 else best
        for _ in range(_MOST_MOVES):
            if (better := self._improve(best)) is None:
                return best if best.cost < nothing.cost else nothing
            best = better
        best.converged = False
        return best

    def _improve(self, best: Explanation) -> Explanation | None:
        to_beat = np.inf if _overlap(best.shapes) else best.cost - _WORTHWHILE
        for shapes in self._moves(best):
            found = explain(best, shapes, to_beat)
            if found.cost < to_beat and (len(shapes) < len(best.shapes) or not _overlap(found.shapes)):
                return found
        return None

    def _moves(self, best: Explanation) -> Iterator[list[Shape]]:
        shapes, significances = best.shapes, best.significances()

        def without(*numbers: int) -> list[Shape]:
            return [shape for number, shape in enumerate(shapes) if number not in numbers]

        order = np.argsort(significances).tolist()
        if order and significances[order[0]] < _INDISPENSABLE:
            yield without(order[0])
        for first, second in itertools.combinations(range(len(shapes)), 2):
            if merged := self._merged(shapes[first], shapes[second]):
                yield [*without(first, second), merged]

        newcomer, promise = self._scan.best(best)
        has_room = len(shapes) < MOST_INCLUSIONS
        is_glaring = promise > best.residual @ best.residual / 3
        if has_room and promise > _PROMISING and is_glaring:
            yield [*shapes, newcomer]
        for number in reversed(order):
            if other := self._other_outline(best, number):
                yield [*without(number), other]
        if has_room and promise > _PROMISING and not is_glaring:
            yield [*shapes, newcomer]
        for number in reversed(order):
            lengths_mm = np.linalg.eigvalsh(shapes[number].stretch_mm)
            is_suspect = lengths_mm[-1] > _ELONGATED * lengths_mm[0] or promise > _PROMISING
            if has_room and is_suspect and significances[number] > _PROMISING**2:
                yield [*without(number), *_halves(shapes[number])]

    def _merged(self, first: Shape, second: Shape) -> Shape | None:
        """The shape with the size, centre and spread of both, if they are near each other and not opposed."""
        family = self._region.family
        apart_mm = np.linalg.norm(first.centre_mm - second.centre_mm)
        pair = first, second
        if any(shape.family.tilts for shape in pair):
            return max(pair, key=lambda shape: shape.family.tilts) if _overlap(pair) else None
        amounts = np.array([shape.size * self._prior.changes(shape.contrasts) for shape in pair])
        masses = np.linalg.norm(amounts / self._prior.typical_changes, axis=1) + 1e-12
        is_near = apart_mm < _NEIGHBOURS * (first.radius_mm + second.radius_mm)
        if not (_overlap(pair) or (is_near and first.contrasts @ second.contrasts > 0)):
            return None
        shares = masses / masses.sum()
        centre_mm = shares @ [first.centre_mm, second.centre_mm]
        moments = np.zeros((family.rank, family.rank))
        for share, shape in zip(shares, pair, strict=True):
            offset_mm = family.coordinates_mm(shape.centre_mm) - family.coordinates_mm(centre_mm)
            moments += share * (
                shape.stretch_mm @ shape.stretch_mm + (family.rank + 2) * np.outer(offset_mm, offset_mm)
            )
        merged = family.shape(centre_mm, np.linalg.cholesky(moments), first.contrasts)
        return replace(merged, contrasts=self._prior.contrasts(amounts.sum(axis=0) / merged.size))

    def _other_outline(self, best: Explanation, number: int) -> Shape | None:
        """A rectangle for an ellipse or back, if that promises a better fit; or a rod for a long ellipsoid."""
        shape = best.shapes[number]
        if shape.family.tilts:
            return None
        if shape.family.rank == 3:
            lengths_mm, directions = np.linalg.eigh(shape.stretch_mm)
            if lengths_mm[2] < _ELONGATED * lengths_mm[1]:
                return None
            rods = self._region.rod_family(shape.centre_mm, directions[:, 2])
            return rods.shape(
                shape.centre_mm, rods.frame[:, :2].T @ directions[:, :2] * lengths_mm[:2], shape.contrasts
            )

        is_round = shape.family.outline == "round"
        family = replace(shape.family, outline="square" if is_round else "round")
        angles = _SQUARE_ANGLES if is_round else [0]
        others = [family.shape(shape.centre_mm, shape.stretch_mm, shape.contrasts, angle) for angle in angles]
        gains = [_promise(best, [*best.shapes[:number], other, *best.shapes[number + 1 :]]) for other in others]
        return others[np.argmax(gains)] if max(gains) > _WORTHWHILE - 2 * (not is_round) else None


def _promise(best: Explanation, shapes: list[Shape]) -> float:
    """How far chi-square would fall with shapes that are much like the present ones, to first order in the rest."""
    change = best.covariance.whiten(Guess(best.guess.problem, shapes).signal - best.guess.signal)
    followed = change @ best.spanned
    return float(
        2 * (change @ best.residual - followed @ (best.residual @ best.spanned)) - change @ change + followed @ followed
    )


def _halves(shape: Shape) -> list[Shape]:
    family = shape.family if shape.family.tilts else replace(shape.family, outline="round")
    lengths_mm, directions = np.linalg.eigh(shape.stretch_mm)
    step_mm = 0.5 * lengths_mm[-1] * family.frame[:, : family.rank] @ directions[:, -1]
    lengths_mm[-1] *= 0.45
    contrasts = np.arcsinh(np.sinh(shape.contrasts) / 0.9)
    return [family.shape(shape.centre_mm + side * step_mm, directions * lengths_mm, contrasts) for side in (-1, 1)]


def _overlap(shapes: Sequence[Shape]) -> bool:
    for first, second in itertools.permutations(shapes, 2):
        points_mm, _ = first.quadrature(first.form[None])
        if second.contains(points_mm[0]).mean() > _MOST_OVERLAP:
            return True
    return False
