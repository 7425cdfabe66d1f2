"""Frames in, images out. Live and offline reconstruction both come through here."""

import functools
from dataclasses import dataclass

import numpy as np

from recon.arrays import Floats, Indices
from recon.errors import ReconstructionError
from recon.forward.model import ForwardModel
from recon.inverse import newton, parameters
from recon.inverse.misfit import Compression
from recon.medium import Medium
from recon.noise import Baseline
from recon.probe import Probe, Readings

METHODS = {"spectral-l1": parameters.sparse_penalty, "tikhonov": parameters.smooth_penalty}
DEFAULT_METHOD = "spectral-l1"
FIGURES = ("chi_square", "noise_scale", "excluded", "l1", "ridge", "gap", "iterations", "converged")


@dataclass(frozen=True, eq=False)
class Image:
    """The change from baseline, shaped (quantities, nodes), and how it was found: one number for each of FIGURES."""

    values: Floats
    figures: dict[str, float]


class Model:
    """The linear map from a change in the medium to a change in the log readings."""

    def __init__(self, medium: Medium, probe: Probe) -> None:
        self.options = medium.reconstruction
        self.channels = probe.channels
        measured = np.unique(probe.channels[:, 2])
        self.units, self._extinction = medium.unknowns(probe.wavelengths_nm[measured])
        self._colours = np.searchsorted(measured, probe.channels[:, 2])
        self.forward = ForwardModel(medium, probe.sources_mm, probe.detectors_mm, probe.wavelengths_nm[measured])

    @functools.cached_property
    def jacobian(self) -> Floats:
        """Shaped (channels, quantities, nodes): Eq. 5 of Lu et al. (2018)."""
        by_absorption = np.empty((len(self.channels), len(self.forward.mesh.points_mm)))
        for colour in range(len(self._extinction)):
            rows = self._colours == colour
            by_absorption[rows] = self.forward.jacobian(colour, self.channels[rows, :2])
        return np.asarray(self._extinction[self._colours, :, None] * by_absorption[:, None, :])


class Imager:
    """Images frames against one baseline."""

    def __init__(self, model: Model, baseline: Readings, method: str = DEFAULT_METHOD) -> None:
        self._choose_penalty = METHODS[check_method(method)]
        self._sign = model.options.sign
        self._baseline = Baseline(baseline)
        weights, volumes = self._baseline.weights, model.forward.mesh.volumes

        weighted = weights[:, None, None] * model.jacobian
        self._scales = _unknown_scales(weighted, volumes)
        weighted *= self._scales
        self._root_volumes = np.tile(np.sqrt(volumes), len(model.units))
        gains = _gain_columns(model.channels) if model.options.fit_coupling else None
        self._compression = Compression(weighted.reshape(len(weights), -1), weights, gains)

    def image(self, frame: Readings) -> Image:
        data = self._baseline.compare(frame)
        misfit = self._compression.misfit(data.values, data.weights)
        penalty = self._choose_penalty(misfit, self._root_volumes, self._sign)
        solution = newton.solve(misfit, penalty, parameters.smooth_dual(misfit, penalty.ridge))
        used = len(data.weights) - data.excluded
        values = solution.x.reshape(self._scales.shape) * self._scales
        figures = {
            "chi_square": misfit.chi_square(solution.x) / used if used else np.nan,
            "noise_scale": misfit.noise_scale,
            "excluded": data.excluded,
            "l1": float(np.median(penalty.l1)),
            "ridge": penalty.ridge,
            "gap": solution.gap,
            "iterations": solution.iterations,
            "converged": solution.converged,
        }
        # With no reading at all the change is unknown, which is not the same as none.
        return Image(values if used else np.full_like(values, np.nan), figures)


def check_method(name: str) -> str:
    if name.lower() not in METHODS:
        raise ReconstructionError(f"unknown method {name!r}; choose from {', '.join(METHODS)}")
    return name.lower()


def _unknown_scales(weighted: Floats, volumes: Floats) -> Floats:
    """Image values per solver unknown, shaped (quantities, nodes).

    They put the quantities on an equal footing, and give back half (in the logarithm) of the sensitivity that
    a node loses with depth, so that the penalty does not drag changes to the surface.
    """
    sensitivity = np.sqrt(np.einsum("cqn,cqn->qn", weighted, weighted)) / volumes
    typical = np.sqrt(np.average(sensitivity**2, axis=1, weights=volumes))[:, None]
    if not typical.all():
        raise ReconstructionError("a wavelength has no usable reading in the baseline, so it cannot be imaged")
    return np.asarray(1 / np.sqrt(volumes * typical * sensitivity.clip(1e-3 * typical)))


def _gain_columns(channels: Indices) -> Floats:
    """One column for each fibre and wavelength, marking its channels: a gain is an offset in log data."""
    blocks = []
    for end in (0, 1):
        _, fibre = np.unique(channels[:, [end, 2]], axis=0, return_inverse=True)
        blocks.append(np.eye(fibre.max() + 1)[fibre.ravel()])
    return np.hstack(blocks)
