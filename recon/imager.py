"""Frames in, images out. Live and offline reconstruction both come through here."""

import numpy as np

from recon.arrays import Floats, Indices, Mask
from recon.errors import ReconstructionError
from recon.forward.jacobian import Block, Jacobian
from recon.inverse.linear import FIGURES, Image, LinearInverse
from recon.model import Model
from recon.noise import Baseline
from recon.probe import Readings
from recon.threads import blas_threads

# Gauss-Newton has converged once a step changes the image by less than this share.
_SETTLED = 0.02
# Below this many entries in the Jacobian, threads only fight the acquisition for the cores.
_THREADS_PAY_FROM = 2e7


class Imager:
    """Images frames against one baseline."""

    def __init__(self, model: Model, baseline: Readings) -> None:
        self._model, self._options = model, model.options
        self._baseline = Baseline(baseline)
        self._chosen = self._choose_channels()
        self._row_sets = model.jacobian.n_rows // len(model.channels)  # Amplitudes, and phases if modulated.
        has_phase = baseline.phase_rad is not None
        self._weights = self._row_weights(self._baseline.weights, has_phase)
        self._gains = _gain_columns(model.channels, self._row_sets, self._options.fit_coupling)
        self._is_large = model.jacobian.n_rows * len(model.grid.points_mm) > _THREADS_PAY_FROM
        with blas_threads(large=self._is_large):
            if self._options.spectral == "separate":
                self._parts = [self._one_wavelength(colour) for colour in range(len(model.wavelengths_nm))]
            else:
                self._parts = [(np.ones(len(self._weights), bool), self._inverse(model.jacobian))]

    @property
    def sensitivity(self) -> Floats:
        """For each point, from 0 to 1."""
        return np.asarray(np.mean([inverse.space.sensitivity for _, inverse in self._parts], axis=0))

    def image(self, frame: Readings, strength: float = 1) -> Image:
        """`strength` scales the penalty further, for trying several without setting up again."""
        with blas_threads(large=self._is_large):
            return self._image(frame, strength)

    def _image(self, frame: Readings, strength: float) -> Image:
        data = self._baseline.compare(frame, born=self._options.approximation == "born")
        weights = self._row_weights(data.weights, data.phases is not None)
        phases = np.zeros_like(data.values) if data.phases is None else data.phases
        values = np.concatenate([part[self._model.used] for part in (data.values, phases)[: self._row_sets]])
        excluded = {"excluded": float(np.count_nonzero(weights[: len(self._model.used)] == 0))}
        if not all(weights[rows].any() for rows, _ in self._parts):
            # With no reading at all the change is unknown, which is not the same as none.
            unknown = np.full(self._model.jacobian.image_shape, np.nan)
            return Image(unknown, dict.fromkeys(FIGURES, np.nan) | excluded | {"converged": False})

        images = [inverse.solve(values[rows], weights[rows], strength) for rows, inverse in self._parts]
        image = self._unmix(images) if self._options.spectral == "separate" else images[0]
        if self._options.linearisations > 1:
            image = self._refine(image, values, weights, strength)
        return Image(image.values, image.figures | excluded)

    def _refine(self, image: Image, values: Floats, weights: Floats, strength: float) -> Image:
        """Gauss-Newton. The penalty is on the whole change rather than on each update, so the steps have a limit."""
        for _ in range(self._options.linearisations - 1):
            jacobian = self._model.jacobian_at(image.values)
            modelled = np.log(self._model.jacobian.readings / jacobian.readings)
            earlier = image.values
            image = self._inverse(jacobian).solve(
                values - modelled + jacobian.apply(earlier.ravel()), weights, strength
            )
            if np.linalg.norm(image.values - earlier) <= _SETTLED * np.linalg.norm(image.values):
                return image
        return Image(image.values, image.figures | {"converged": False})

    def _unmix(self, images: list[Image]) -> Image:
        values = np.linalg.pinv(self._model.unknowns.absorption) @ np.vstack([image.values for image in images])
        figures = {name: float(np.mean([image.figures[name] for image in images])) for name in images[0].figures}
        return Image(values, figures | {"converged": figures["converged"] == 1})

    def _inverse(self, jacobian: Jacobian) -> LinearInverse:
        return LinearInverse(jacobian, self._model.grid, self._weights, self._gains, self._options)

    def _one_wavelength(self, colour: int) -> tuple[Mask, LinearInverse]:
        """Its rows, and the inverse for its absorption coefficient alone."""
        whole, channels = self._model.jacobian, self._model.channels[:, 2] == colour
        rows = np.tile(channels, self._row_sets)
        places = np.cumsum(rows) - 1
        blocks = [Block(places[b.rows], b.by_point, np.ones(1, np.float32)) for b in whole.blocks if rows[b.rows[0]]]
        jacobian = Jacobian(blocks, whole.readings[channels])
        return rows, LinearInverse(jacobian, self._model.grid, self._weights[rows], self._gains[rows], self._options)

    def _choose_channels(self) -> Mask:
        options, used = self._options, self._model.used
        source, detector = self._model.channels[:, :2].T + 1
        chosen = self._baseline.usable[used].copy()
        if options.min_snr_db is not None:
            chosen &= self._baseline.typical_snr[used] >= 10 ** (options.min_snr_db / 20)
        for barred_source, barred_detector in options.exclude:
            chosen &= ~(
                ((source == barred_source) | (not barred_source))
                & ((detector == barred_detector) | (not barred_detector))
            )
        if not chosen.any():
            raise ReconstructionError("no usable channel is left; relax min_snr_db, the separations or exclude")
        return chosen

    def _row_weights(self, weights: Floats, has_phase: bool) -> Floats:
        """Noise turns a phase by as much as it moves a log amplitude."""
        weights = weights[self._model.used] * self._chosen
        if self._options.weighting == "none" and (kept := weights > 0).any():
            weights = kept / np.sqrt(np.mean(weights[kept] ** -2.0))
        return np.concatenate([weights, weights * has_phase][: self._row_sets])


def _gain_columns(channels: Indices, row_sets: int, wanted: bool) -> Floats:
    """One column for each fibre and wavelength, marking its channels: a gain is an offset in log data."""
    blocks = [np.empty((len(channels), 0))]
    for end in (0, 1) if wanted else ():
        _, fibre = np.unique(channels[:, [end, 2]], axis=0, return_inverse=True)
        blocks.append(np.eye(fibre.max() + 1)[fibre.ravel()])
    return np.kron(np.eye(row_sets), np.hstack(blocks))
