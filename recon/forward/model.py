"""A medium with optodes on it: the forward model at every wavelength."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from recon.arrays import Floats, Indices
from recon.errors import ReconstructionError
from recon.forward.boundary import robin_coefficient
from recon.forward.diffusion import Diffusion, Elements
from recon.forward.mesh import disc_mesh
from recon.medium import Disc, Medium

IMAGE_RINGS = 38  # 4,447 nodes, about 1 mm apart in a 40 mm disc.
_SNAP_LIMIT_MM = 3.0
_SNAP_NOTICE_MM = 0.5


@dataclass(frozen=True, eq=False)
class Surface:
    """Optodes moved onto the surface: positions, inward unit normals, and a note for each that moved far."""

    points_mm: Floats
    inward: Floats
    notes: list[str]


def snap_to_surface(disc: Disc, points_mm: Floats, role: str) -> Surface:
    """Project (n, 2 or 3) positions on the rim. One that is too far from it is refused by number."""
    in_plane = points_mm[:, :2]
    radii_mm = np.linalg.norm(in_plane, axis=1)
    gaps_mm = abs(radii_mm - disc.radius_mm)
    notes = []
    for number, (point, gap_mm) in enumerate(zip(in_plane, gaps_mm, strict=True), start=1):
        where = f"{role} {number} at ({point[0]:g}, {point[1]:g}) mm"
        if not gap_mm <= min(_SNAP_LIMIT_MM, disc.radius_mm / 4):
            raise ReconstructionError(
                f"{where} is {gap_mm:.3g} mm from the rim of the disc of radius {disc.radius_mm:g} mm; "
                "check geometry.radius_mm and the unit of the positions"
            )
        if gap_mm > _SNAP_NOTICE_MM:
            notes.append(f"{where} was moved {gap_mm:.2g} mm onto the surface")
    if points_mm.shape[1] == 3 and np.ptp(points_mm[:, 2]) > _SNAP_LIMIT_MM:
        raise ReconstructionError(f"a disc is flat, but the {role}s span {np.ptp(points_mm[:, 2]):.3g} mm in z")
    outward = in_plane / radii_mm[:, None]
    return Surface(outward * disc.radius_mm, -outward, notes)


class ForwardModel:
    """Readings and their sensitivities. Wavelengths, sources and detectors are named by index."""

    def __init__(
        self, medium: Medium, sources_mm: Floats, detectors_mm: Floats, wavelengths_nm: Floats, rings: int = IMAGE_RINGS
    ) -> None:
        optics = medium.medium
        self._sources = snap_to_surface(medium.geometry, sources_mm, "source")
        detectors = snap_to_surface(medium.geometry, detectors_mm, "detector")
        self._mua_per_mm = optics.absorption_per_mm(wavelengths_nm)
        self._musp_per_mm = optics.scattering_per_mm(wavelengths_nm)
        self._robin = robin_coefficient(optics.refractive_index, optics.boundary)
        if 1 / self._musp_per_mm.min() > medium.geometry.radius_mm / 2:
            raise ReconstructionError(
                f"with medium.musp_per_mm = {self._musp_per_mm.min():g}, light does not diffuse in so small an object"
            )
        self.mesh = disc_mesh(medium.geometry.radius_mm, rings)
        self.notes = self._sources.notes + detectors.notes
        self._elements = Elements(self.mesh)
        self._detectors, _ = self.mesh.interpolation(detectors.points_mm)
        self._placed: dict[float, sparse.csr_array] = {}

    def exitance(self, wavelength: int, mua_change_per_mm: float | Floats = 0.0) -> Floats:
        """Readings shaped (sources, detectors), with a change in absorption at each node."""
        diffusion = self._diffusion(wavelength, mua_change_per_mm)
        return diffusion.exitance(self._source_loads(wavelength), self._detectors)

    def jacobian(self, wavelength: int, pairs: Indices) -> Floats:
        """d ln(baseline / reading) / d mua at the background, shaped (pairs, nodes)."""
        return self._diffusion(wavelength, 0.0).jacobian(self._source_loads(wavelength), self._detectors, pairs)

    def _diffusion(self, wavelength: int, mua_change_per_mm: float | Floats) -> Diffusion:
        mua_per_mm = self._mua_per_mm[wavelength] + mua_change_per_mm
        return Diffusion(self._elements, mua_per_mm, self._musp_per_mm[wavelength], self._robin)

    def _source_loads(self, wavelength: int) -> sparse.csr_array:
        """A collimated beam acts as an isotropic point one transport length inside."""
        depth_mm = 1 / self._musp_per_mm[wavelength]
        if depth_mm not in self._placed:
            points_mm = self._sources.points_mm + depth_mm * self._sources.inward
            self._placed[depth_mm], _ = self.mesh.interpolation(points_mm)
        return self._placed[depth_mm]
