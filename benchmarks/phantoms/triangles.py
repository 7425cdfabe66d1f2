"""Linear finite elements on a body's cross-section."""

import functools

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay


@functools.cache
def mesh_of(body, spacing_mm):
    return Triangles(body.nodes_mm(spacing_mm))


class Triangles:
    """A mesh of a convex region. Coefficients have a value for each triangle."""

    def __init__(self, nodes_mm):
        self._mesh = Delaunay(nodes_mm)
        self._corners_mm = nodes_mm[self._mesh.simplices]
        opposite = np.roll(self._corners_mm, 1, axis=1) - np.roll(self._corners_mm, -1, axis=1)
        self._areas = abs(np.linalg.det(opposite[:, :2]))[:, None, None] / 2
        self._stiffness = opposite @ opposite.transpose(0, 2, 1) / (4 * self._areas)

    def stiffness(self, coefficient=1.0):
        return self._assemble(self._mesh.simplices, np.reshape(coefficient, (-1, 1, 1)) * self._stiffness)

    def mass(self, coefficient=1.0):
        """Halfway between the consistent and the lumped matrix, whose errors in the rate of decay are opposite."""
        local = self._areas * (1 + 5 * np.eye(3)) / 24
        return self._assemble(self._mesh.simplices, np.reshape(coefficient, (-1, 1, 1)) * local)

    def surface_mass(self):
        edges = self._mesh.convex_hull
        lengths_mm = np.linalg.norm(np.diff(self._mesh.points[edges], axis=1), axis=2, keepdims=True)
        return self._assemble(edges, lengths_mm * (1 + np.eye(2)) / 6)

    def shares(self, inclusion):
        """How much of each triangle is inside, from 25 samples."""
        steps = [(i + third, j + third) for third in (1 / 3, 2 / 3) for i in range(5) for j in range(5)]
        weights = np.array([(a, b, 5 - a - b) for a, b in steps if a + b < 5]) / 5
        away_mm = np.linalg.norm(self._corners_mm[:, 0] - np.take(inclusion.centre_mm, inclusion.axes), axis=1)
        near = away_mm < 1.5 * inclusion.half_sides_mm.max() + 3 * np.sqrt(self._areas.max())
        shares = np.zeros(len(near))
        shares[near] = inclusion.section_contains(weights @ self._corners_mm[near]).mean(axis=1)
        return shares

    def interpolation(self, points_mm):
        """Shaped (points, nodes). Its rows are also the loads of unit point sources."""
        cells = self._mesh.find_simplex(points_mm, tol=1e-9)
        if (cells < 0).any():
            raise ValueError(f"{points_mm[cells.argmin()]} is outside the mesh")
        corners = np.pad(self._corners_mm[cells], [(0, 0), (0, 0), (0, 1)], constant_values=1)
        targets = np.pad(points_mm, [(0, 0), (0, 1)], constant_values=1)
        weights = np.linalg.solve(corners.transpose(0, 2, 1), targets[..., None])
        places = np.arange(len(cells)).repeat(3), self._mesh.simplices[cells].ravel()
        return sparse.csr_array((weights.ravel(), places), shape=(len(cells), self._mesh.npoints))

    def _assemble(self, cells, blocks):
        rows, columns = np.broadcast_arrays(cells[:, :, None], cells[:, None, :])
        matrix = sparse.csc_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape=(self._mesh.npoints,) * 2)
        matrix.eliminate_zeros()
        return matrix
