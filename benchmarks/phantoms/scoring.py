"""How true an image is."""

import re
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Quality:
    """Dice's overlap of the inclusions with what is above half of the image's peak, and that peak over the true one."""

    dice: float
    peak: float


def quality(values, trial, grid):
    """Each quantity and each sign that the truth has is scored by itself, and the scores are averaged."""
    scores = [
        _of_rises(sign * image, sign * true, grid.volumes)
        for image, true in zip(values, trial.truth(grid), strict=True)
        for sign in (1, -1)
        if (sign * true > 0).any()
    ]
    return Quality(*np.mean(scores, axis=0).tolist())


def _of_rises(image, true, volumes):
    if not image.max() > 0:
        return 0, 0
    found, target = image > image.max() / 2, true > 0
    return 2 * volumes[found & target].sum() / (volumes[found].sum() + volumes[target].sum()), image.max() / true.max()


def ghost(values, trial):
    """The largest value in the image of an empty frame, over the background."""
    return float(np.max(abs(values).max(axis=1) / list(trial.background.values())))


def names_fibre(warnings, fibre):
    """Whether the warnings name this fibre, such as ("detector", 12), and no other."""
    named = re.findall(r"\b(source|detector) (\d+)", " ".join(warnings).lower())
    return {(role, int(number)) for role, number in named} == {fibre}
