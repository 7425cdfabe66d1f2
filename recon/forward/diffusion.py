"""The continuous-wave diffusion equation by linear finite elements.

−div(D grad Φ) + mua Φ = q  inside,     Φ + 2 A D dΦ/dn = 0  on the surface,     D = 1 / (3 (mua + mus'))
"""

from typing import Any

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot, grad

from recon.arrays import Floats, Indices
from recon.forward.cholesky import Cholesky, Dissection
from recon.forward.mesh import Mesh


def _transport(u: Any, v: Any, w: Any) -> Any:
    return w.diffusion * dot(grad(u), grad(v)) + w.mua * u * v


def _overlap(u: Any, v: Any, _: Any) -> Any:
    return u * v


def _transport_by_absorption(u: Any, v: Any, w: Any) -> Any:
    """The derivative of `_transport(w.field, u)` along an absorption change v. D depends on mua too."""
    return v * (w.field * u - 3 * w.diffusion**2 * dot(grad(w.field), grad(u)))


class Elements:
    """What the model needs of a mesh, whatever the wavelength."""

    def __init__(self, mesh: Mesh) -> None:
        kind = skfem.MeshTri if mesh.dimension == 2 else skfem.MeshTet
        cells = kind(np.ascontiguousarray(mesh.points_mm.T), np.ascontiguousarray(mesh.cells.T))
        self.mesh = mesh
        self.basis = skfem.Basis(cells, cells.elem())
        self.surface_mass = skfem.BilinearForm(_overlap).assemble(self.basis.boundary())
        self.dissection = Dissection(
            sparse.csr_array(skfem.BilinearForm(_overlap).assemble(self.basis)), mesh.points_mm
        )


class Diffusion:
    """One wavelength's system, factorised once. Coefficients are numbers, or one value for each node.

    Sources and detectors are the rows of sparse (optodes, nodes) matrices, as `Mesh.interpolation` makes them.
    """

    def __init__(
        self, elements: Elements, mua_per_mm: float | Floats, musp_per_mm: float | Floats, robin: float
    ) -> None:
        self._basis, self._robin = elements.basis, robin
        ones = np.ones(len(elements.mesh.points_mm))
        mua = np.asarray(self._basis.interpolate(mua_per_mm * ones))
        self._diffusion_mm = 1 / (3 * (mua + np.asarray(self._basis.interpolate(musp_per_mm * ones))))
        system = skfem.BilinearForm(_transport).assemble(self._basis, mua=mua, diffusion=self._diffusion_mm)
        system += elements.surface_mass / (2 * robin)
        self._factors = Cholesky(sparse.csr_array(system), elements.dissection)

    def fluence(self, sources: sparse.csr_array) -> Floats:
        """The field of each source, shaped (nodes, sources)."""
        return self._factors.solve(sources)

    def exitance(self, sources: sparse.csr_array, detectors: sparse.csr_array) -> Floats:
        """The light leaving the surface at each detector for a unit source, shaped (sources, detectors)."""
        return np.asarray(detectors @ self.fluence(sources) / (2 * self._robin)).T

    def jacobian(self, sources: sparse.csr_array, detectors: sparse.csr_array, pairs: Indices) -> Floats:
        """−d ln(exitance) / d mua in mm, by the adjoint method, shaped (pairs, nodes).

        `pairs` holds a (source, detector) in each row.
        """
        direct, adjoint = self.fluence(sources), self.fluence(detectors)
        readings = detectors @ direct
        jacobian = np.empty((len(pairs), len(direct)))
        for source in np.unique(pairs[:, 0]):
            rows = np.flatnonzero(pairs[:, 0] == source)
            derivative = skfem.BilinearForm(_transport_by_absorption).assemble(
                self._basis, field=direct[:, source], diffusion=self._diffusion_mm
            )
            seen_by = pairs[rows, 1]
            jacobian[rows] = (derivative @ adjoint[:, seen_by] / readings[seen_by, source]).T
        return jacobian
