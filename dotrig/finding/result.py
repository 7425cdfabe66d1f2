"""The findings of a stored frame."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from recon.arrays import Floats
from recon.findings.result import Findings, Inclusion

_CLEAR_SD = 2
_MENTION = re.compile(r"(?<=inclusion )\d+")


@dataclass(frozen=True, eq=False, kw_only=True)
class FrameFindings(Findings):
    """`warnings` are those about the readings, then the `fit_warnings`. `values` lie at `points_mm`.

    `numbers` has one for each inclusion, from 1. Over several frames, an inclusion keeps its number.
    """

    frame: int
    time_s: float
    baseline: range
    numbers: tuple[int, ...]
    units: dict[str, str]
    points_mm: Floats
    fit_warnings: tuple[str, ...]
    notes: tuple[str, ...]

    def numbered(self) -> list[tuple[int, Inclusion]]:
        """In the order of their numbers."""
        return sorted(zip(self.numbers, self.inclusions, strict=True), key=lambda pair: pair[0])

    def with_numbers(self, numbers: Sequence[int]) -> Self:
        """The warnings that name an inclusion follow suit."""
        new = {str(old): str(number) for old, number in zip(self.numbers, numbers, strict=True)}

        def reworded(warnings: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(_MENTION.sub(lambda old: new.get(old[0], old[0]), warning) for warning in warnings)

        return replace(
            self, numbers=tuple(numbers), warnings=reworded(self.warnings), fit_warnings=reworded(self.fit_warnings)
        )

    def outlined_on(self, name: str) -> list[tuple[int, Inclusion]]:
        """Those that belong on one quantity's map: all but the ones that clearly change others, and not this."""
        return [(number, inclusion) for number, inclusion in self.numbered() if _bears_on(inclusion, name)]

    def as_dict(self) -> dict[str, Any]:
        """What `dotrig find --json` prints. JSON has no NaN or infinity, so those are None."""
        pairs = zip(self.numbers, self.inclusions, strict=True)
        fields = {
            "frame": self.frame,
            "time_s": self.time_s,
            "baseline": [self.baseline.start, self.baseline.stop],
            "inclusions": [{"number": number} | inclusion.as_dict() for number, inclusion in pairs],
            "units": self.units,
            "chi_square": float(self.chi_square),
            "converged": bool(self.converged),
            "warnings": self.warnings,
            "notes": self.notes,
        }
        return dict(json.loads(json.dumps(fields), parse_constant=lambda _: None))


def _bears_on(inclusion: Inclusion, name: str) -> bool:
    clear = [key for key, change in inclusion.change.items() if abs(change) > _CLEAR_SD * inclusion.change_sd[key]]
    return name in clear or name not in inclusion.change or not clear
