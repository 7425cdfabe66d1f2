"""What every forward model offers. Wavelengths ("colours"), sources and detectors are named by index."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from recon.arrays import Floats, Indices
from recon.errors import ReconstructionError
from recon.forward.axial import Wavenumbers
from recon.forward.grid import Grid
from recon.medium import Medium


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Each pair's reading, and −d ln(reading) by mua and by D at each grid point, shaped (pairs, points).

    They are complex for a modulated source.
    """

    readings: Floats
    by_absorption: Floats
    by_diffusion: Floats | None = None


class ForwardModel(Protocol):
    grid: Grid
    nodes_mm: Floats
    """Where `light` takes a change of absorption."""
    notes: list[str]

    def tissues(self) -> Indices:
        """The medium's tissue at each grid point."""

    def wavenumbers(self, colour: int, pairs: Indices | None = None) -> Wavenumbers:
        """The flat problems whose sum is the light. Naming `pairs` can shorten the list."""

    def light(
        self,
        colour: int,
        change_per_mm: Floats | None = None,
        *,
        pairs: Indices | None = None,
        musp_factors: Floats | None = None,
    ) -> Floats:
        """Readings for a unit source, shaped (sources, detectors). `musp_factors` scale the scattering at the nodes.

        Naming the (source, detector) `pairs` that are wanted can save time, and leaves nearer ones inexact.
        """

    def linearise(self, colour: int, pairs: Indices, change_per_mm: Floats | None = None) -> Linearisation:
        """`pairs` has a (source, detector) in each row. Here the change is given on the grid."""


def forward_model(
    medium: Medium, sources_mm: Floats, detectors_mm: Floats, wavelengths_nm: Floats, fineness: float = 1
) -> ForwardModel:
    """Positions are shaped (n, 3). `fineness` refines the model, for simulating on another than the images use."""
    if medium.is_analytic:
        from recon.forward.analytic import AnalyticModel

        return AnalyticModel(medium, sources_mm, detectors_mm, wavelengths_nm, fineness)
    from recon.forward.finite_elements import FiniteElementModel  # scikit-fem is slow to import.

    return FiniteElementModel(medium, sources_mm, detectors_mm, wavelengths_nm, fineness)


def adjoint_products(
    weights: sparse.csr_array, direct: Floats, adjoint: Floats, pairs: Indices, readings: Floats
) -> Floats:
    """Source field × detector field, integrated over each grid point and divided by the pair's reading.

    The fields are shaped (samples, optodes). The full Jacobian, one column for each sample, is never formed.
    """
    if not (lit := np.isfinite(readings) & ((readings != 0) if np.iscomplexobj(readings) else (readings > 0))).all():
        source, detector = pairs[lit.argmin()] + 1
        raise ReconstructionError(
            f"the model sends no light from source {source} to detector {detector}; check the units of the optics, "
            "lower geometry.element_mm, or leave far pairs out with reconstruction.max_separation_mm"
        )
    products = np.empty((len(pairs), weights.shape[0]), np.complex64 if np.iscomplexobj(direct) else np.float32)
    for source in np.unique(pairs[:, 0]):
        rows = np.flatnonzero(pairs[:, 0] == source)
        lit_weights = sparse.csr_array(
            (weights.data * direct[weights.indices, source], weights.indices, weights.indptr), shape=weights.shape
        )
        seen_by = pairs[rows, 1]
        few = 3 * len(rows) < adjoint.shape[1]  # Otherwise picking the columns costs more than using them all.
        integrals = lit_weights @ adjoint.take(seen_by, axis=1) if few else (lit_weights @ adjoint)[:, seen_by]
        products[rows] = (integrals / readings[rows]).T
    return products
