"""Closed-form Green's functions of an infinite medium, a half-space and a slab.

The fluence is made to vanish at a distance 2 A D outside each surface, by mirrored sources of opposite sign.
"""

import math
from collections.abc import Iterator

import numpy as np

from recon.arrays import Floats, Indices
from recon.errors import ReconstructionError
from recon.forward import axial, grid, optodes
from recon.forward.boundary import robin_coefficient
from recon.forward.model import Linearisation, adjoint_products
from recon.geometry import Unbounded
from recon.medium import Medium

_LIGHT_MM_PER_US = 299_792.458
_IMAGE_DECAY = 12  # Mirror images that are fainter by e to this power are dropped.


class AnalyticModel:
    """`light` gives a change to first order in the logarithm, which is Rytov's approximation."""

    def __init__(
        self, medium: Medium, sources_mm: Floats, detectors_mm: Floats, wavelengths_nm: Floats, fineness: float = 1
    ) -> None:
        assert isinstance(medium.geometry, Unbounded)
        shape, optics = medium.geometry, medium.medium
        self._shape, self._with_diffusion = shape, medium.reconstruction.diffusion
        self._sources = optodes.on_planes(shape, sources_mm, "source")
        detectors = optodes.on_planes(shape, detectors_mm, "detector")
        self.detectors_mm, self.notes = detectors.points_mm, self._sources.notes + detectors.notes
        _check_reach(shape, np.vstack([sources_mm, detectors_mm]))

        mua, self._musp = optics.absorption_per_mm(wavelengths_nm)[:, 0], optics.scattering_per_mm(wavelengths_nm)[:, 0]
        self._diffusion_mm = 1 / (3 * (mua + self._musp))
        delay_per_mm = 2 * np.pi * optics.modulation_mhz * optics.refractive_index / _LIGHT_MM_PER_US
        self._wavenumber = np.sqrt((mua + 1j * delay_per_mm if delay_per_mm else mua) / self._diffusion_mm)
        self._robin = robin_coefficient(optics.refractive_index, optics.boundary)
        self._to_reading = 1 if shape.shape == "infinite" else 1 / (2 * self._robin)

        extent_mm = np.ptp(shape.bounds_mm, axis=0)
        voxel_mm = np.array(shape.voxel_mm, float) if shape.voxel_mm else grid.default_voxel_mm(extent_mm.prod())
        self._quadrature = grid.lattice(shape.bounds_mm, voxel_mm / fineness)
        self.grid, self.nodes_mm = self._quadrature.grid, self._quadrature.samples_mm
        self._sample_mm3 = self.grid.volumes.sum() / len(self.nodes_mm)

    def tissues(self) -> Indices:
        return np.zeros(len(self.grid.points_mm), int)

    def wavenumbers(self, colour: int, pairs: Indices | None = None) -> axial.Wavenumbers:
        return axial.FLAT

    def light(
        self,
        colour: int,
        change_per_mm: Floats | None = None,
        *,
        pairs: Indices | None = None,
        musp_factors: Floats | None = None,
    ) -> Floats:
        ends = self.emitters_mm(colour), self.detectors_mm
        fluence = self.fluence(colour, *ends).T
        lost = np.zeros_like(fluence)
        if change_per_mm is not None and (changed := np.flatnonzero(change_per_mm)).size:
            direct, adjoint = (self.fluence(colour, end, self.nodes_mm[changed]) for end in ends)
            lost += (direct.T * change_per_mm[changed]) @ adjoint
        if musp_factors is not None and (changed := np.flatnonzero(musp_factors != 1)).size:
            diffusion_mm = self._diffusion_mm[colour]
            change_mm = 1 / (1 / diffusion_mm + 3 * (musp_factors[changed] - 1) * self._musp[colour]) - diffusion_mm
            slopes = (self._slopes(colour, end, self.nodes_mm[changed]) for end in ends)
            for direct, adjoint in zip(*slopes, strict=True):
                lost += (direct.T * change_mm) @ adjoint
        return np.asarray(fluence * np.exp(-lost * self._sample_mm3 / fluence) * self._to_reading)

    def linearise(self, colour: int, pairs: Indices, change_per_mm: Floats | None = None) -> Linearisation:
        assert change_per_mm is None, "an analytic model is homogeneous"
        readings = self.light(colour)[pairs[:, 0], pairs[:, 1]]
        ends = self.emitters_mm(colour), self.detectors_mm

        def products(direct: Floats, adjoint: Floats) -> Floats:
            return adjoint_products(self._quadrature.weights, direct, adjoint, pairs, readings / self._to_reading)

        by_absorption = products(*(self.fluence(colour, end, self.nodes_mm) for end in ends))
        if not self._with_diffusion:
            return Linearisation(readings, by_absorption)
        along_axes = map(products, *(self._slopes(colour, end, self.nodes_mm) for end in ends))
        return Linearisation(readings, by_absorption, np.sum(list(along_axes), axis=0))

    def emitters_mm(self, colour: int) -> Floats:
        """A collimated beam acts as an isotropic point one transport length inside."""
        return self._sources.at_depth(1 / self._musp[colour])

    def fluence(self, colour: int, emitters_mm: Floats, points_mm: Floats) -> Floats:
        """Of unit point sources, shaped (points, emitters)."""
        return np.asarray(sum(wave for wave, _, _ in self._waves(colour, emitters_mm, points_mm)))

    def _slopes(self, colour: int, emitters_mm: Floats, points_mm: Floats) -> list[Floats]:
        slopes: list[Floats] = [np.zeros(1)] * 3
        for wave, distance_mm, offsets_mm in self._waves(colour, emitters_mm, points_mm):
            radial = -wave * (self._wavenumber[colour] + 1 / distance_mm) / distance_mm
            slopes = [slope + radial * offset for slope, offset in zip(slopes, offsets_mm, strict=True)]
        return slopes

    def _waves(
        self, colour: int, emitters_mm: Floats, points_mm: Floats
    ) -> Iterator[tuple[Floats, Floats, list[Floats]]]:
        """The spherical wave of each emitter or mirror image, with the distance and offsets from it."""
        dx, dy = (points_mm[:, axis, None] - emitters_mm[:, axis] for axis in (0, 1))
        sideways = dx**2 + dy**2
        nearest_mm = 0.4 * min(1, self._sample_mm3 ** (1 / 3))  # Stands for the mean over a sample at the emitter.
        for sign, height_mm in self._mirrored(colour, emitters_mm[:, 2]):
            dz = points_mm[:, 2, None] - height_mm
            distance_mm = np.sqrt(sideways + dz**2).clip(nearest_mm)
            strength = sign / (4 * np.pi * self._diffusion_mm[colour])
            yield strength * np.exp(-self._wavenumber[colour] * distance_mm) / distance_mm, distance_mm, [dx, dy, dz]

    def _mirrored(self, colour: int, z_mm: Floats) -> Iterator[tuple[int, Floats]]:
        if self._shape.shape == "infinite":
            yield 1, z_mm
            return
        beyond_mm = 2 * self._robin * self._diffusion_mm[colour]
        period_mm = 2 * (self._shape.thickness_mm + 2 * beyond_mm) if self._shape.thickness_mm else 0
        orders = min(100, math.ceil(_IMAGE_DECAY / (self._wavenumber[colour].real * period_mm))) if period_mm else 0
        for order in range(-orders, orders + 1):
            yield 1, order * period_mm + z_mm
            yield -1, order * period_mm - 2 * beyond_mm - z_mm


def _check_reach(shape: Unbounded, optodes_mm: Floats) -> None:
    """A plane has no size to give away a wrong unit, so compare the probe with the image's bounds."""
    low, high = shape.bounds_mm
    size_mm, span_mm = np.linalg.norm(high - low), np.linalg.norm(np.ptp(optodes_mm, axis=0))
    gap_mm = np.linalg.norm(optodes_mm - optodes_mm.clip(low, high), axis=1).min()
    if gap_mm > max(60, span_mm) or span_mm < size_mm / 100:
        raise ReconstructionError(
            f"the optodes span {span_mm:.3g} mm and come within {gap_mm:.3g} mm of an image {size_mm:.3g} mm across; "
            "check the geometry's bounds and the unit of the positions"
        )
