"""When not to trust findings, in words."""

from collections.abc import Sequence

import numpy as np

from recon.arrays import Indices
from recon.findings.fit import Explanation
from recon.findings.result import Inclusion
from recon.findings.search import MOST_INCLUSIONS

# The misfit allows this share of the signal for the model's error.
_MODEL_ERROR = 0.02
_POOR_FIT = 3.0
_LOOSE_DIAMETER = 0.3
_MOSTLY_INSIDE = 0.8
_NOTABLE_BULK = 0.05


def chi_square(best: Explanation) -> float:
    """For each reading that is not wild, against its own noise, once gains and the other doubts are fitted."""
    guess, covariance = best.guess, best.covariance
    left = best.residual[: len(guess.residual)] * covariance.row_sds
    squares = left**2 / (guess.problem.errors.noise + (_MODEL_ERROR * guess.signal) ** 2)
    return float(np.mean(squares[covariance.variances.wild == 0]))


def warnings_for(best: Explanation, inclusions: Sequence[Inclusion], order: Indices) -> tuple[str, ...]:
    """`order` gives the shape that each inclusion came from."""
    warnings = []
    if (misfit := chi_square(best)) > _POOR_FIT:
        subject = "these inclusions do" if inclusions else "no inclusion was found, but noise and gains do"
        warnings.append(f"{subject} not explain the readings (chi-square {misfit:.1f}); check the medium and optodes")
    if not best.converged:
        warnings.append("the search for inclusions did not settle")
    if len(inclusions) == MOST_INCLUSIONS:
        warnings.append(f"the search stops at {MOST_INCLUSIONS} inclusions, and there may be more")

    amounts, sds = (
        part[best.guess.problem.errors.bulk_columns] for part in best.covariance.amounts(best.guess.residual)
    )
    if (notable := amounts[abs(amounts) > np.maximum(_NOTABLE_BULK, 4 * sds)]).size:
        largest = notable[abs(notable).argmax()]
        warnings.append(
            f"the whole object's absorption seems to have changed by up to {largest:+.0%}, as if it had been exchanged; "
            "the inclusions' changes come on top of that"
        )

    for number, (inclusion, shape) in enumerate(zip(inclusions, order, strict=True), start=1):
        if inclusion.diameter_sd_mm > _LOOSE_DIAMETER * inclusion.diameter_mm:
            warnings.append(f"the readings hardly tell inclusion {number}'s size from its change")
        if best.guess.shares_inside[shape] < _MOSTLY_INSIDE and not best.shapes[shape].family.tilts:
            warnings.append(f"inclusion {number} reaches beyond the object or the image, so its size is doubtful")
    return tuple(warnings)
