"""Meshes of triangles or tetrahedra, and values between their nodes."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, KDTree

from recon.arrays import Floats, Indices

_CANDIDATE_CELLS = 12


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes shaped (nodes, dimension), and cells shaped (cells, dimension + 1) in any orientation."""

    points_mm: Floats
    cells: Indices

    @property
    def dimension(self) -> int:
        return int(self.points_mm.shape[1])

    @functools.cached_property
    def volumes(self) -> Floats:
        """The area (mm²) or volume (mm³) that each node stands for."""
        corners = self.points_mm[self.cells]
        shares = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(self.dimension + 1)
        return np.asarray(
            np.bincount(self.cells.ravel(), shares.repeat(self.dimension + 1), len(self.points_mm)), float
        )

    def interpolation(self, points_mm: Floats) -> tuple[sparse.csr_array, Floats]:
        """The matrix that takes nodal values to the points, and how far outside the mesh each point lies.

        A point outside is moved onto the nearest cell, and the distance in mm is that move. scikit-fem's own
        search raises instead, and a point on a curved surface is always just outside its polygon.
        """
        corners = self.points_mm[self.cells]
        _, near = KDTree(corners.mean(axis=1)).query(points_mm, min(_CANDIDATE_CELLS, len(corners)))
        near = near.reshape(len(points_mm), -1)
        to_local = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        local = np.einsum("pci,pcij->pcj", points_mm[:, None] - corners[near, 0], to_local[near])
        weights = np.concatenate([1 - local.sum(axis=-1, keepdims=True), local], axis=-1).clip(0)
        weights /= weights.sum(axis=-1, keepdims=True)
        moved_mm = np.linalg.norm(np.einsum("pck,pcki->pci", weights, corners[near]) - points_mm[:, None], axis=-1)

        rows, best = np.arange(len(points_mm)), moved_mm.argmin(axis=1)
        entries = (rows.repeat(self.dimension + 1), self.cells[near[rows, best]].ravel())
        shape = (len(points_mm), len(self.points_mm))
        return sparse.csr_array((weights[rows, best].ravel(), entries), shape=shape), moved_mm[rows, best]


def disc_mesh(radius_mm: float, rings: int) -> Mesh:
    """Near-equilateral triangles: a centre node, and 6 k nodes on ring k."""
    nodes = [np.zeros(1, complex)]
    for ring in range(1, rings + 1):
        nodes.append(radius_mm * ring / rings * np.exp(2j * np.pi * np.arange(6 * ring) / (6 * ring)))
    points_mm = np.concatenate(nodes).view(float).reshape(-1, 2)
    return Mesh(points_mm, Delaunay(points_mm).simplices)
