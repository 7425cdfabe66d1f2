"""Light around bounded absorbers, with no linearisation: the Lippmann-Schwinger equation on their own voxels.

The fluence obeys φ = φ0 − G (Δmua V) φ, where G is the Green's function of the body at rest.
"""

import functools

import numpy as np
from scipy import linalg, special
from scipy.spatial.distance import cdist

from benchmarks.phantoms.bodies import Slab
from benchmarks.phantoms.triangles import mesh_of

_VOXELS_ACROSS = 8


def readings(scene):
    if any(inclusion.scattering != 1 for inclusion in scene.inclusions):
        raise ValueError("only rods can scatter differently from the background")
    return scene.by_channel([_light(scene, band) for band in range(len(scene.mua_per_mm))])


def _light(scene, band):
    kappa_mm = scene.kappa_mm[band]
    attenuation = np.sqrt(scene.mua_per_mm[band] / kappa_mm)
    of_body = _slab_green if isinstance(scene.body, Slab) else _cylinder_green
    green = of_body(scene, attenuation, extrapolation_mm=kappa_mm / scene.leakage)
    sources_mm = scene.buried_sources_mm(band)
    at_rest = green(sources_mm, scene.detectors_mm) / kappa_mm
    if not scene.inclusions:
        return at_rest

    points, sizes = zip(*(inclusion.voxels(_VOXELS_ACROSS) for inclusion in scene.inclusions), strict=True)
    strengths = np.concatenate([size * change[band] for size, change in zip(sizes, scene.changes_per_mm, strict=True)])
    points_mm, volumes = np.vstack(points), np.concatenate(sizes)
    between = green(points_mm, points_mm)
    # A voxel lights itself as a ball of its volume would light its centre.
    depth = attenuation * np.cbrt(3 * volumes / (4 * np.pi))
    np.fill_diagonal(between, (1 - (1 + depth) * np.exp(-depth)) / (attenuation**2 * volumes))
    incident = green(sources_mm, points_mm) / kappa_mm
    fluence = linalg.solve(np.eye(len(volumes)) + between * strengths / kappa_mm, incident.T)
    return at_rest - (fluence.T * strengths) @ green(scene.detectors_mm, points_mm).T / kappa_mm


def _slab_green(scene, attenuation, extrapolation_mm):
    """Of −∇² + attenuation². With the Robin condition, a point's image is a point with a fading line behind it."""
    thickness_mm = scene.body.thickness_mm

    def green(first_mm, second_mm):
        across_squared = cdist(first_mm[:, :2], second_mm[:, :2], "sqeuclidean")
        total_mm, apart_mm = first_mm[:, 2:] + second_mm[:, 2], first_mm[:, 2:] - second_mm[:, 2]

        def point(height_mm):
            distance_mm = np.sqrt(across_squared + height_mm**2).clip(1e-6)
            return np.exp(-attenuation * distance_mm) / (4 * np.pi * distance_mm)

        def image(height_mm, reflections):
            nodes, weights = special.roots_laguerre(8)
            weights = -2 * weights * special.eval_genlaguerre(reflections - 1, 1, 2 * nodes)
            line = (
                weight * point(height_mm + extrapolation_mm * node) for node, weight in zip(nodes, weights, strict=True)
            )
            return point(height_mm) + sum(line)

        light = point(apart_mm) + image(total_mm, 1)
        if np.isfinite(thickness_mm):  # Further images are a whole thickness farther off than the point itself.
            light += image(2 * thickness_mm - total_mm, 1) + image(2 * thickness_mm - abs(apart_mm), 2)
        return light

    return green


def _cylinder_green(scene, attenuation, extrapolation_mm):
    """Of −∇² + attenuation². Each finite-element mode of the cross-section fades exponentially along the axis."""
    mesh = mesh_of(scene.body, scene.spacing_mm)
    eigenvalues, modes = _modes(mesh, extrapolation_mm)
    rates = np.sqrt(eigenvalues + attenuation**2)

    def green(first_mm, second_mm):
        first, second = (mesh.interpolation(points_mm[:, :2]) @ modes for points_mm in (first_mm, second_mm))
        heights_mm, layer = np.unique(second_mm[:, 2], return_inverse=True)
        light = np.empty((len(first), len(second)))
        for z_mm in np.unique(first_mm[:, 2].round(9)):
            rows = first_mm[:, 2].round(9) == z_mm
            fading = np.exp(-np.outer(abs(heights_mm - z_mm), rates).clip(max=100)) / (2 * rates)
            light[rows] = first[rows] @ (second * fading[layer]).T
        return light

    return green


@functools.lru_cache(1)
def _modes(mesh, extrapolation_mm):
    return linalg.eigh((mesh.stiffness() + mesh.surface_mass() / extrapolation_mm).toarray(), mesh.mass().toarray())
