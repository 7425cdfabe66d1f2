"""The noise in b = ln(baseline / frame), after Yao et al. (2015)."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.special import polygamma

from recon.arrays import Floats, Mask
from recon.errors import ReconstructionError
from recon.probe import Readings

# No reading is trusted beyond this, however bright: fibres and lasers are not that steady.
RELATIVE_FLOOR = 2e-4
# The model is inexact, and it is linear in b where the light is not. So a share of b counts as error, and of b².
MODEL_ERROR = 0.01
LINEARISATION_ERROR = 0.05
# With one baseline frame and no counts nothing measures the noise. Take this share of every reading,
# and as much again of a weak one (Yao's constant noise).
_ASSUMED_NOISE = 0.01
_WEAK_QUANTILE = 0.05


def log_variance(relative_variance: Floats) -> Floats:
    """Var ln(1 + e) for a small normal e. Yao's Eq. 17 is this for the baseline plus this for the frame."""
    return np.asarray(relative_variance * (1 + relative_variance * (5 / 2 + relative_variance * 32 / 3)))


@dataclass(frozen=True, eq=False)
class LogRatio:
    """b = ln(baseline / frame) and D = 1 / sigma for each channel. Both are 0 where a reading is unusable."""

    values: Floats
    weights: Floats
    phases: Floats | None = None

    @property
    def excluded(self) -> int:
        return int(np.count_nonzero(self.weights == 0))


class Baseline:
    """The mean of the baseline frames, and the noise that they show.

    A variance from 20 frames is itself 30 % off, so each channel's is shrunk towards a model fitted to all:
    the instrument's own figure, if it gave one, plus constant, shot and proportional terms.
    """

    def __init__(self, frames: Readings) -> None:
        good = _good(frames)
        counts = good.sum(axis=0)
        self.usable: Mask = 2 * counts >= len(good)
        if not self.usable.any():
            raise ReconstructionError(
                "the baseline has no usable reading: all are flagged, zero, negative or NaN; choose other frames"
            )
        self._counts = counts.clip(1)
        self._unit = float(np.median(frames.intensity[good]))  # Keeps the result free of the data's scale.
        readings = np.where(good, frames.intensity, 0) / self._unit
        self._mean = np.where(self.usable, readings.sum(axis=0) / self._counts, 1)
        self._reported = np.where(good, self._stated(frames), 0).sum(axis=0) / self._counts
        self._factors = np.ones(len(counts))
        self._phasor = (
            None if frames.phase_rad is None else np.where(good, np.exp(1j * frames.phase_rad), 0).sum(axis=0)
        )

        repeated = self.usable & (counts > 1)
        if repeated.any():
            freedom = counts[repeated] - 1
            scatter = (good * (readings - self._mean) ** 2).sum(axis=0)[repeated] / freedom
            self._terms = _fit_terms(self._mean[repeated], scatter, self._reported[repeated])
            expected = self._modelled(self._mean, self._reported)[repeated]
            floor = (RELATIVE_FLOOR * self._mean[repeated]) ** 2
            self._factors[repeated] = _shrink((scatter + floor) / (expected + floor), freedom.astype(float))
        elif self._reported.any():
            self._terms = np.zeros(3)
        elif (frames.intensity[good] % 1 == 0).all():
            self._terms = np.array([0, 1 / self._unit, 0])
        else:
            weak = np.quantile(self._mean[self.usable], _WEAK_QUANTILE)
            self._terms = _ASSUMED_NOISE**2 * np.array([weak**2, 0, 1])

    @property
    def mean(self) -> Floats:
        """In the readings' own unit; NaN for a channel that is unusable in most baseline frames."""
        return np.where(self.usable, self._mean * self._unit, np.nan)

    @property
    def weights(self) -> Floats:
        """D for a frame that looks like the baseline."""
        return self.usable / np.sqrt(self._log_ratio_variance(self._mean, self._reported))

    @property
    def typical_snr(self) -> Floats:
        """Of one frame that looks like the baseline; 0 for an unusable channel."""
        return self.usable / np.sqrt(self._relative_variance(self._mean, self._reported))

    def snr(self, frame: Readings) -> Floats:
        """Each reading over its standard deviation; NaN where it would get no weight."""
        good, reading = self._scaled(frame)
        return np.where(good, 1 / np.sqrt(self._relative_variance(reading, self._stated(frame))), np.nan)

    def compare(self, frame: Readings, *, born: bool = False) -> LogRatio:
        """With `born`, b is 1 − frame / baseline, which agrees with the logarithm to first order."""
        good, reading = self._scaled(frame)
        ratio, variance = reading / self._mean, self._log_ratio_variance(reading, self._stated(frame))
        turn = None
        if self._phasor is not None and frame.phase_rad is not None:
            turn = np.where(good, np.angle(np.exp(1j * frame.phase_rad) * self._phasor.conj()), 0)
        if born:
            values, variance = 1 - ratio * (1 if turn is None else np.cos(turn)), variance * ratio**2
            phases = None if turn is None else -ratio * np.sin(turn)
        else:
            values, phases = -np.log(ratio), None if turn is None else -turn
        error = MODEL_ERROR * abs(values) + LINEARISATION_ERROR * values**2
        return LogRatio(values, good / np.sqrt(variance + error**2), phases)

    def _scaled(self, frame: Readings) -> tuple[Mask, Floats]:
        good = _good(frame) & self.usable
        return good, np.where(good, frame.intensity / self._unit, self._mean)

    def _stated(self, readings: Readings) -> Floats:
        return np.where(np.isfinite(readings.variance), readings.variance.clip(0) / self._unit**2, 0)

    def _modelled(self, reading: Floats, reported: Floats) -> Floats:
        constant, shot, proportional = self._terms
        return np.asarray(reported + constant + reading * (shot + reading * proportional))

    def _relative_variance(self, reading: Floats, reported: Floats) -> Floats:
        return np.asarray(self._factors * (self._modelled(reading, reported) / reading**2 + RELATIVE_FLOOR**2))

    def _log_ratio_variance(self, reading: Floats, reported: Floats) -> Floats:
        of_mean = self._relative_variance(self._mean, self._reported) / self._counts
        return log_variance(of_mean) + log_variance(self._relative_variance(reading, reported))


def _good(readings: Readings) -> Mask:
    return readings.usable & np.isfinite(readings.intensity) & (readings.intensity > 0)


def _fit_terms(mean: Floats, scatter: Floats, reported: Floats) -> Floats:
    """Non-negative (constant, shot, proportional) terms. A sample variance errs in proportion to itself."""
    design = np.vander(mean, 3, increasing=True)
    floor = (RELATIVE_FLOOR * mean) ** 2
    expected = np.maximum(scatter, reported) + floor
    for _ in range(6):
        # Clipping keeps a few wild channels from setting the noise of all the others.
        excess = np.minimum(scatter, 10 * expected) - reported
        terms = _non_negative_fit(design / expected[:, None], excess / expected)
        expected = reported + design @ terms + floor
    return np.asarray(terms)


def _non_negative_fit(design: Floats, target: Floats) -> Floats:
    """With three terms, trying every subset is quicker than importing SciPy's optimisers."""
    fits = []
    for kept in itertools.product((0, 1), repeat=design.shape[1]):
        scales = kept / np.linalg.norm(design, axis=0)
        fits.append(np.linalg.lstsq(design * scales, target)[0] * scales)
    return np.asarray(
        min((fit for fit in fits if (fit >= 0).all()), key=lambda fit: np.linalg.norm(design @ fit - target))
    )


def _shrink(ratios: Floats, freedom: Floats) -> Floats:
    """Pull measured-over-modelled variances towards 1, the more so the more their spread looks like chance."""
    real_spread = np.var(np.log(ratios)) - np.mean(polygamma(1, freedom / 2))
    prior_freedom = 2 / max(real_spread, 1e-3)
    return np.asarray((prior_freedom + freedom * ratios) / (prior_freedom + freedom))
