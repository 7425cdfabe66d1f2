"""How many inclusions, and of which outlines: moves are tried until none raises the evidence."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from recon.findings import moves
from recon.findings.fit import Explanation, Guess, Problem, explain
from recon.findings.region import Region
from recon.findings.scan import Scan
from recon.findings.shapes import Shape

MOST_INCLUSIONS = 6
_MOST_MOVES = 14
# In chi-square: a move must gain this much, and is tried only if it promises that much.
_WORTHWHILE, _PROMISING = 0.5, 7.0
# A shape is not dropped if it is this significant, nor split unless it is.
_INDISPENSABLE, _DIVISIBLE = 400.0, 50.0
_SQUARE_PRICE, _REGULAR_PRICE = 1.0, 0.0
# No model is closer than this share of the signal, in errors that are smooth, so what explains less is no inclusion.
_PATCH = 0.015
# Where the residual has structure, a gain counts only beyond this many times its excess, up to a share of the rows.
_STRUCTURE_TOLL, _MOST_TOLL = 25.0, 0.7
# For the error bars, smooth errors are this share of the signal, spread over this many directions.
_SHARED_ERROR, _SHARED_DIRECTIONS = 0.01, 20


class Search:
    """For one frame."""

    def __init__(self, region: Region, scan: Scan, problem: Problem) -> None:
        self._region, self._problem, self._prior = region, problem, problem.prior
        self._leftover = functools.cache(scan.leftover)

    def run(self, start: Sequence[Shape]) -> Explanation:
        """Shapes are added freely at first, because a missing one leaves a residual like that of a wrong model."""
        nothing = self._fit([])
        best = self._fit(start) if start else nothing
        is_settled = False
        for _ in range(_MOST_MOVES):
            better = self._fewer(best, is_strict=False) or self._more(best)
            if is_settled := better is None:
                break
            best = better
        for move, number in itertools.product((self._regular, self._square), range(len(best.shapes))):
            best = move(best, number) or best
        while fewer := self._fewer(best, is_strict=True):
            best = fewer
        if best.cost >= nothing.cost:
            return nothing
        best = self._unbiased(best)
        best.converged &= is_settled
        return best

    def inflation(self, found: Explanation) -> float:
        """A factor for the readings' covariance, for errors of the model that many readings share."""
        return max(1, self._leftover(found).structure) + _SHARED_ERROR**2 * found.energy / _SHARED_DIRECTIONS

    def _fit(self, shapes: Sequence[Shape]) -> Explanation:
        return explain(Explanation(Guess(self._problem, shapes), self._problem.errors.at_first()), shapes)

    def _toll(self, found: Explanation, is_strict: bool) -> float:
        """What a refinement must gain, so as not to be a patch on the model's errors."""
        excess = max(0, self._leftover(found).structure - 1) if is_strict else 0
        return min(_STRUCTURE_TOLL * excess, _MOST_TOLL * len(self._problem.data)) + _PATCH**2 * found.energy

    def _fewer(self, best: Explanation, is_strict: bool) -> Explanation | None:
        if not best.shapes:
            return None
        toll = self._toll(best, is_strict) if len(best.shapes) > 1 else 0
        must = is_strict and moves.overlap(best.shapes)
        to_beat = np.inf if must else best.cost + toll - _WORTHWHILE
        significances = best.significances()
        lists = list(moves.mergers(best.shapes, self._region, self._prior))
        if must or significances.min() < _INDISPENSABLE + 3 * toll:
            lists.insert(0, moves.without(best.shapes, int(significances.argmin())))
        return _cheapest([explain(best, shapes, to_beat) for shapes in lists], to_beat)

    def _more(self, best: Explanation) -> Explanation | None:
        """A rod counts as a move of this kind, or one would be built of several ellipsoids."""
        to_beat = best.cost - _WORTHWHILE
        found = []
        for shapes in self._enlargements(best):
            each = explain(
                best, shapes, min([to_beat, *(other.cost for other in found if not moves.overlap(other.shapes))])
            )
            is_added = len(shapes) > max(1, len(best.shapes))
            if each.cost + is_added * self._toll(each, is_strict=False) < to_beat:
                found.append(each)
        return _cheapest([each for each in found if not moves.overlap(each.shapes)] or found, to_beat)

    def _enlargements(self, best: Explanation) -> Iterator[list[Shape]]:
        shapes, significances = best.shapes, best.significances()
        for number, shape in enumerate(shapes):
            if shape.family.rank == 3 and moves.is_elongated(shape):
                yield [*moves.without(shapes, number), moves.as_rod(shape, self._region)]
        if len(shapes) == MOST_INCLUSIONS:
            return
        leftover = self._leftover(best)
        is_promising = leftover.promise > _PROMISING + self._toll(best, is_strict=False) / 4
        if is_promising:
            yield [*shapes, leftover.shape]
        for number in np.argsort(-significances):
            is_suspect = is_promising or moves.is_elongated(shapes[number])
            if is_suspect and significances[number] > _DIVISIBLE:
                if parts := moves.halves(shapes[number], self._region, self._prior):
                    yield [*moves.without(shapes, number), *parts]

    def _regular(self, best: Explanation, number: int) -> Explanation | None:
        regular, promise = moves.as_regular(best, number)
        if promise < -_PROMISING:
            return None
        to_beat = best.cost - _REGULAR_PRICE
        return _cheapest([explain(best, moves.replaced(best.shapes, number, regular), to_beat)], to_beat)

    def _square(self, best: Explanation, number: int) -> Explanation | None:
        family = best.shapes[number].family
        if family.rank == 3 or family.tilts:
            return None
        rectangle, promise = moves.as_rectangle(best, number)
        if promise < _SQUARE_PRICE / 2:
            return None
        to_beat = best.cost - _SQUARE_PRICE
        found = explain(best, moves.replaced(best.shapes, number, rectangle), to_beat)
        return _cheapest([found], to_beat - self._toll(found, is_strict=True) + self._toll(found, is_strict=False))

    def _unbiased(self, best: Explanation) -> Explanation:
        """At the most probable size, whatever the strains, rather than at the most probable size and strains."""
        known = best.known_strains(self.inflation(best))
        return explain(best, [replace(shape, known_strains=n) for shape, n in zip(best.shapes, known, strict=True)])


def _cheapest(found: list[Explanation], to_beat: float) -> Explanation | None:
    return min((each for each in found if each.cost < to_beat), key=lambda each: each.cost, default=None)
