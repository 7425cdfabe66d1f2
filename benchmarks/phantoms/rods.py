"""Light around endless rods, by finite elements on the cross-section, with no linearisation.

In 3-D the fluence is (1/π) ∫ cos(kz) φ(k) dk, where φ(k) solves the flat problem with absorption mua + kappa k².
"""

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import splu

from benchmarks.phantoms.triangles import mesh_of

# A spectrum with more bands than this is solved in the span of the fields of this many.
SOLVED_BANDS = 6


def readings(scene, solved_bands=SOLVED_BANDS):
    system = _System(scene)
    bands = range(len(scene.mua_per_mm))
    if len(bands) > solved_bands:
        system.project(_unlike_bands(scene, solved_bands))
    (along,) = {0, 1, 2} - set(scene.body.axes)
    offsets_mm = scene.sources_mm[:, None, along] - scene.detectors_mm[:, along]
    light = np.zeros((len(bands), *offsets_mm.shape))
    for band in bands:
        wavenumbers, weights = _quadrature(scene, band)
        for wavenumber, weight, flat in zip(wavenumbers, weights, system.light(band, wavenumbers), strict=True):
            light[band] += weight * np.cos(wavenumber * offsets_mm) * flat
    return scene.by_channel(light)


def _quadrature(scene, band):
    """Midpoints in t, where k = a sinh(t). For a pair r apart the integrand falls as exp(−a r cosh t).

    So the farthest pair sets the step, and the nearest the end. It suits pairs that are nearly in one cross-section.
    """
    if scene.light == "flat":
        return [0.0], [1.0]
    source, detector, _ = scene.channels.T
    apart_mm = np.linalg.norm((scene.sources_mm[source] - scene.detectors_mm[detector])[:, scene.body.axes], axis=1)
    attenuation = np.sqrt(scene.mua_per_mm[band] / scene.kappa_mm[band])
    step = min(0.5, 1.4 / np.sqrt(attenuation * apart_mm.max()))
    t = np.arange(step / 2, np.arccosh(1 + 10 / (attenuation * apart_mm.min())), step)
    return attenuation * np.sinh(t), attenuation * np.cosh(t) * step / np.pi


def _unlike_bands(scene, count):
    """Each in turn is the band whose optics are farthest from those already chosen."""
    absorption = np.vstack([scene.mua_per_mm, *(scene.mua_per_mm + change for change in scene.changes_per_mm)])
    attenuations = np.sqrt(absorption / scene.kappa_mm).T
    chosen = [attenuations[:, 0].argmin()]
    while len(chosen) < count:
        chosen.append(np.linalg.norm(attenuations[:, None] - attenuations[chosen], axis=2).min(axis=1).argmax())
    return chosen


class _System:
    """The diffusion equation's matrix is a sum of parts that do not depend on the wavelength or the wavenumber."""

    def __init__(self, scene):
        self._scene, self._mesh = scene, mesh_of(scene.body, scene.spacing_mm)
        shares = [self._mesh.shares(inclusion) for inclusion in scene.inclusions]
        kappa = 1 / (1 + sum(s * (i.scattering - 1) for s, i in zip(shares, scene.inclusions, strict=True)))
        self._parts = [
            self._mesh.mass(kappa),
            self._mesh.stiffness(kappa),
            self._mesh.surface_mass() * scene.leakage,
            self._mesh.mass(),
            *map(self._mesh.mass, shares),
        ]
        self._detectors = self._mesh.interpolation(scene.detectors_mm[:, scene.body.axes])
        self._basis = None

    def light(self, band, wavenumbers):
        """For each wavenumber, the readings shaped (sources, detectors)."""
        sources = self._sources(band)
        for matrix in self._matrices(band, wavenumbers):
            if self._basis is None:
                yield (self._detectors @ _solve(matrix, sources.toarray())).T
            else:
                fields = linalg.cho_solve(linalg.cho_factor(matrix), (sources @ self._basis).T)
                yield (self._detectors @ fields).T

    def project(self, bands):
        """Galerkin's method, on the fields of sources and detectors: its error is the product of their two errors."""
        fields = []
        for number, band in enumerate(bands):
            wavenumbers, _ = _quadrature(self._scene, band)
            loads = np.vstack([self._sources(band).toarray(), self._detectors.toarray()])
            chosen = wavenumbers[[0, 1 + number % (len(wavenumbers) - 1)]]
            fields += [_solve(matrix, loads) for matrix in self._matrices(band, chosen)]
        self._basis = np.ascontiguousarray(linalg.qr(np.hstack(fields), mode="economic")[0])
        self._parts = [self._basis.T @ (part @ self._basis) for part in self._parts]
        self._detectors = self._detectors @ self._basis

    def _sources(self, band):
        return self._mesh.interpolation(self._scene.buried_sources_mm(band)[:, self._scene.body.axes])

    def _matrices(self, band, wavenumbers):
        scene, (axial, *parts) = self._scene, self._parts
        factors = [scene.kappa_mm[band], 1, scene.mua_per_mm[band], *(row[band] for row in scene.changes_per_mm)]
        flat = sum(factor * part for factor, part in zip(factors, parts, strict=True))
        return [flat + scene.kappa_mm[band] * wavenumber**2 * axial for wavenumber in wavenumbers]


def _solve(matrix, loads):
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve(loads.T)
