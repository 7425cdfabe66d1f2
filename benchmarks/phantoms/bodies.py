"""The shapes of phantoms. Each is endless along one axis; `axes` are the two that span its cross-section."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Cylinder:
    """Along z. In two dimensions it is a disc."""

    radius_mm: float
    axes = (0, 1)

    def beneath(self, surface_mm, depth_mm):
        shrink = 1 - depth_mm / self.radius_mm
        return surface_mm * [shrink, shrink, 1]

    def slide(self, surface_mm, steps_mm):
        """Move each point over the surface, by two steps at right angles."""
        angles = np.arctan2(surface_mm[:, 1], surface_mm[:, 0]) + steps_mm[:, 0] / self.radius_mm
        z_mm = surface_mm[:, 2] + steps_mm[:, 1]
        return np.column_stack([self.radius_mm * np.cos(angles), self.radius_mm * np.sin(angles), z_mm])

    def nodes_mm(self, spacing_mm):
        """Rings of nodes. The sides of the outermost touch the circle, so that the mesh holds the whole surface."""
        rings = [np.zeros(1)]
        for number, radius_mm in enumerate(np.linspace(0, self.radius_mm, 1 + round(self.radius_mm / spacing_mm))[1:]):
            count = round(2 * np.pi * radius_mm / spacing_mm)
            rings.append(radius_mm * np.exp(2j * np.pi * (np.arange(count) + 0.38 * number) / count))
        rings[-1] *= (1 + 1e-9) / np.cos(np.pi / count)
        nodes = np.concatenate(rings)
        return np.column_stack([nodes.real, nodes.imag])


@dataclass(frozen=True)
class Slab:
    """From z = 0 to its thickness, which is infinite for a half-space. Only a mesh of it has a width."""

    thickness_mm: float = np.inf
    width_mm: float = 160
    axes = (0, 2)

    def beneath(self, surface_mm, depth_mm):
        inward = np.where(surface_mm[:, 2] > self.thickness_mm / 2, -1, 1)
        return surface_mm + depth_mm * np.outer(inward, [0, 0, 1])

    def slide(self, surface_mm, steps_mm):
        return surface_mm + np.pad(steps_mm, [(0, 0), (0, 1)])

    def nodes_mm(self, spacing_mm):
        """Staggered rows, which make nearly equilateral triangles."""
        x_mm = np.linspace(-self.width_mm / 2, self.width_mm / 2, 1 + round(self.width_mm / spacing_mm))
        rows = x_mm, np.concatenate([x_mm[:1], (x_mm[1:] + x_mm[:-1]) / 2, x_mm[-1:]])
        z_mm = np.linspace(0, self.thickness_mm, 1 + round(self.thickness_mm / spacing_mm))
        return np.array([(x, z) for number, z in enumerate(z_mm) for x in rows[number % 2]])
