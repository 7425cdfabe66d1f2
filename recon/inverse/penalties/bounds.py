"""The range of each unknown: a known sign, and no more of a fall than there is to lose."""

from dataclasses import dataclass

import numpy as np

from recon.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Bounds:
    """Each is one number or one for each unknown, and zero is always within them."""

    lower: Floats | float = -np.inf
    upper: Floats | float = np.inf

    @classmethod
    def of(cls, sign: str, lowest: Floats | float = -np.inf) -> "Bounds":
        lower = 0.0 if sign == "positive" else lowest
        upper = 0.0 if sign == "negative" else np.inf
        return cls(lower, upper)

    def project(self, x: Floats) -> Floats:
        return np.asarray(np.minimum(np.maximum(x, self.lower), self.upper))

    def feasible_part(self, direction: Floats) -> Floats:
        """Without the entries that would leave the bounds at once, from zero."""
        room = np.where(direction > 0, self.upper, self.lower)
        return np.where(room != 0, direction, 0)

    def restricted(self, unknowns: Indices) -> "Bounds":
        lower = self.lower[unknowns] if isinstance(self.lower, np.ndarray) else self.lower
        upper = self.upper[unknowns] if isinstance(self.upper, np.ndarray) else self.upper
        return Bounds(lower, upper)
