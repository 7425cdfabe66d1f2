"""Meshes of triangles or tetrahedra: their volumes, their surface, and values between their nodes."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from recon.arrays import Floats, Indices

_CANDIDATES = {2: 6, 3: 12, 4: 32}  # Cells to try for a point, by their number of corners.


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes shaped (nodes, dimension), and cells of node indices in any orientation.

    A surface is a mesh too, whose cells have one corner fewer.
    """

    points_mm: Floats
    cells: Indices

    @property
    def dimension(self) -> int:
        return int(self.points_mm.shape[1])

    @functools.cached_property
    def centres_mm(self) -> Floats:
        return np.asarray(sum(self.points_mm[corner] for corner in self.cells.T) / self.cells.shape[1])

    @functools.cached_property
    def cell_sizes(self) -> Floats:
        """Each cell's length, area or volume."""
        edges = self._edges(self.cells)
        square = edges.shape[1] == edges.shape[2]
        size = abs(np.linalg.det(edges)) if square else np.sqrt(abs(np.linalg.det(edges @ edges.swapaxes(1, 2))))
        return np.asarray(size / math.factorial(edges.shape[1]))

    @functools.cached_property
    def volumes(self) -> Floats:
        """The area (mm²) or volume (mm³) that each node stands for."""
        corners = self.cells.shape[1]
        shares = self.cell_sizes.repeat(corners) / corners
        return np.asarray(np.bincount(self.cells.ravel(), shares, len(self.points_mm)), float)

    @functools.cached_property
    def surface(self) -> tuple["Mesh", Floats]:
        """The faces that belong to one cell only, and an inward unit normal at each of their nodes."""
        corners = self.cells.shape[1]
        ordered = np.sort(self.cells).astype(np.int64)
        faces = np.vstack([ordered[:, kept] for kept in itertools.combinations(range(corners), corners - 1)])
        keys = faces @ len(self.points_mm) ** np.arange(corners - 1)
        _, first, shared_by = np.unique(keys, return_index=True, return_counts=True)
        outer = first[shared_by == 1]
        surface = Mesh(self.points_mm, faces[outer])

        edges = self._edges(surface.cells)
        normals = np.cross(edges[:, 0], edges[:, 1]) if self.dimension == 3 else edges[:, 0, ::-1] * [1, -1]
        to_inside = self.centres_mm[outer % len(self.cells)] - surface.centres_mm
        normals *= np.sign(np.sum(normals * to_inside, axis=1, keepdims=True))
        inward = np.zeros_like(self.points_mm)
        np.add.at(inward, surface.cells, normals[:, None])
        return surface, inward / np.linalg.norm(inward, axis=1, keepdims=True).clip(1e-300)

    def interpolation(self, points_mm: Floats) -> tuple[sparse.csr_array, Floats]:
        """The matrix that takes nodal values to the points, and how far off the mesh each point lies.

        A point that is off is moved onto the nearest cell, and the distance in mm is that move. scikit-fem's own
        search raises instead, and a point on a curved surface is always just outside its polygon.
        """
        corners = self.cells.shape[1]
        _, near = self._tree.query(points_mm, min(_CANDIDATES[corners], len(self.cells)))
        candidates, near = np.unique(near.reshape(len(points_mm), -1), return_inverse=True)
        cells, edges = self.cells[candidates], self._edges(self.cells[candidates])
        to_local = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges)
        local = np.einsum("pcij,pcj->pci", to_local[near], points_mm[:, None] - self.points_mm[cells[near, 0]])
        weights = np.concatenate([1 - local.sum(axis=-1, keepdims=True), local], axis=-1).clip(0)
        weights /= weights.sum(axis=-1, keepdims=True)
        landed_mm = np.einsum("pck,pcki->pci", weights, self.points_mm[cells[near]])
        moved_mm = np.linalg.norm(landed_mm - points_mm[:, None], axis=-1)

        rows, best = np.arange(len(points_mm)), moved_mm.argmin(axis=1)
        entries = (rows.repeat(corners), cells[near[rows, best]].ravel())
        shape = (len(points_mm), len(self.points_mm))
        return sparse.csr_array((weights[rows, best].ravel(), entries), shape=shape), moved_mm[rows, best]

    def nearest_cells(self, points_mm: Floats) -> Indices:
        return np.asarray(self._tree.query(points_mm)[1])

    def gradient(self) -> list[sparse.csr_array]:
        """For each axis, the matrix that takes nodal values to their slope in each cell."""
        slopes = np.linalg.inv(self._edges(self.cells))
        slopes = np.concatenate([-slopes.sum(axis=2, keepdims=True), slopes], axis=2)
        entries = np.arange(len(self.cells)).repeat(self.cells.shape[1]), self.cells.ravel()
        shape = len(self.cells), len(self.points_mm)
        return [sparse.csr_array((along.ravel(), entries), shape=shape) for along in slopes.swapaxes(0, 1)]

    @functools.cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.centres_mm, balanced_tree=False, compact_nodes=False)

    def _edges(self, cells: Indices) -> Floats:
        return np.asarray(self.points_mm[cells[:, 1:]] - self.points_mm[cells[:, :1]])
