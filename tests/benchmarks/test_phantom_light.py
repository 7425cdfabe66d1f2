"""The phantoms' forward models, against series solutions and each other."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special

from benchmarks import scenes
from benchmarks.phantoms import light, rods
from benchmarks.phantoms.bodies import Cylinder, Slab
from benchmarks.phantoms.inclusions import Inclusion
from benchmarks.phantoms.scene import Scene

MUA, KAPPA = 0.006, 1 / 3
ANGLES = np.radians([25, 60, 120, 180])


def scene_of(body, kind, source_mm, detectors_mm, spacing_mm=1.0):
    channels = np.array([(0, detector, 0) for detector in range(len(detectors_mm))])
    optodes = np.array([source_mm], float), np.array(detectors_mm, float)
    return Scene(body, kind, spacing_mm, *optodes, channels, np.array([MUA]), np.array([1 / (3 * KAPPA)]))


def ring(kind, radius_mm=40, spacing_mm=1.0, z_mm=0):
    detectors_mm = [(radius_mm * np.cos(angle), radius_mm * np.sin(angle), z_mm) for angle in ANGLES]
    return scene_of(Cylinder(radius_mm), kind, (radius_mm, 0, 0), detectors_mm, spacing_mm)


def holding(scene, inclusion, change_per_mm):
    return replace(scene, inclusions=(inclusion,), changes_per_mm=np.array([[change_per_mm]]))


def solved(scene):
    return light.readings(scene, cached=False)


def bessel_series(scene, wavenumber=0.0, core_mm=8, core_mua=MUA, core_kappa=KAPPA):
    """The fluence on the rim of a disc with a core. By reciprocity, the rim is lit and the source's place is read."""
    rim_mm, orders = scene.body.radius_mm, np.arange(130)
    outer, inner = np.sqrt(MUA / KAPPA + wavenumber**2), np.sqrt(core_mua / core_kappa + wavenumber**2)
    core = core_kappa * inner * special.ivp(orders, inner * core_mm) / special.iv(orders, inner * core_mm)
    x = outer * core_mm
    share = (KAPPA * outer * special.ivp(orders, x) - core * special.iv(orders, x)) / (
        core * special.kv(orders, x) - KAPPA * outer * special.kvp(orders, x)
    )

    def field(r_mm, derivative=0):
        return special.ivp(orders, outer * r_mm, derivative) + share * special.kvp(orders, outer * r_mm, derivative)

    terms = field(rim_mm - 3 * KAPPA) / (KAPPA * outer * field(rim_mm, 1) + scene.leakage * field(rim_mm))
    terms *= np.exp(-36 * (orders / len(orders)) ** 6)  # The series converges slowly, and this filter sums it.
    return np.cos(np.outer(ANGLES, orders)) @ (terms * np.where(orders, 2, 1)) / (2 * np.pi * rim_mm)


def tall_series(scene, z_mm=0, **core):
    wavenumbers = np.arange(0.025, 2, 0.05)
    return sum(np.cos(k * z_mm) * bessel_series(scene, k, **core) for k in wavenumbers) * 0.05 / np.pi


def test_the_boundary_has_the_published_effective_reflection():
    reflection = 0.493  # Haskell et al. (1994), for an index of 1.4.

    assert ring("flat").leakage == pytest.approx((1 - reflection) / (1 + reflection) / 2, rel=0.002)


@pytest.mark.parametrize(("kind", "series"), [("flat", bessel_series), ("rods", tall_series)])
@pytest.mark.parametrize(("change_per_mm", "scattering"), [(0.012, 1), (-0.004, 2), (0.4, 1)])
def test_light_around_a_central_rod_is_the_bessel_series(kind, series, change_per_mm, scattering):
    scene, rod = ring(kind), Inclusion((0, 0), 16, scattering=scattering)
    at_rest, changed = series(scene), series(scene, core_mua=MUA + change_per_mm, core_kappa=KAPPA / scattering)

    ours_at_rest, ours_changed = solved(scene), solved(holding(scene, rod, change_per_mm))

    assert ours_at_rest == pytest.approx(at_rest, rel=0.015)
    assert np.log(ours_at_rest / ours_changed) == pytest.approx(np.log(at_rest / changed), rel=0.02, abs=1e-4)


def test_the_modes_of_a_cylinder_give_the_bessel_series_along_its_axis_too():
    scene = ring("solid", radius_mm=12.3, spacing_mm=0.8, z_mm=9)

    assert solved(scene) == pytest.approx(tall_series(scene, z_mm=9), rel=0.015)


@pytest.mark.parametrize(("thickness_mm", "z_mm"), [(np.inf, 0), (40, 0), (40, 40)])
def test_the_images_in_a_slab_give_the_hankel_transform(thickness_mm, z_mm):
    apart_mm = np.array([14, 28, 42])
    scene = scene_of(Slab(thickness_mm), "solid", (0, 0, 0), [(x_mm, 0, z_mm) for x_mm in apart_mm])
    source_mm, far_mm = 3 * KAPPA, min(thickness_mm, 1000)

    def integrand(k):
        rate = np.sqrt(MUA / KAPPA + k**2)
        reflection = (KAPPA * rate - scene.leakage) / (KAPPA * rate + scene.leakage)
        direct_mm = abs(z_mm - source_mm)
        waves = np.exp(-rate * direct_mm) + reflection * np.exp(-rate * (2 * far_mm - direct_mm))
        flat = waves / (KAPPA * rate + scene.leakage) / (1 - reflection**2 * np.exp(-2 * rate * far_mm))
        return flat * k * special.j0(np.outer(apart_mm, k)) / (2 * np.pi)

    assert solved(scene) == pytest.approx(integrate.fixed_quad(integrand, 0, 25, n=1000)[0], rel=0.005)


@pytest.mark.parametrize("change_per_mm", [0.02, -0.004])
def test_light_around_a_deep_sphere_is_the_series_of_spherical_harmonics(change_per_mm):
    radius_mm, away_mm, orders = 9, 20, np.arange(20)
    detectors_mm = [(away_mm * np.cos(angle), away_mm * np.sin(angle), 200) for angle in ANGLES]
    scene = scene_of(Slab(), "solid", (away_mm, 0, 200 - 3 * KAPPA), detectors_mm)
    outer, inner = np.sqrt(MUA / KAPPA), np.sqrt((MUA + change_per_mm) / KAPPA)
    i, k, x = special.spherical_in, special.spherical_kn, outer * radius_mm
    core = inner * i(orders, inner * radius_mm, True) / i(orders, inner * radius_mm)
    shares = (outer * i(orders, x, True) - core * i(orders, x)) / (core * k(orders, x) - outer * k(orders, x, True))
    terms = (2 * orders + 1) * shares * k(orders, outer * away_mm) ** 2 * outer / (2 * np.pi**2 * KAPPA)

    scattered = solved(holding(scene, Inclusion((0, 0, 200), 2 * radius_mm, axes=(0, 1, 2)), change_per_mm))

    assert scattered - solved(scene) == pytest.approx(np.polynomial.legendre.legval(np.cos(ANGLES), terms), rel=0.02)


def test_a_spectrum_solved_in_a_few_bands_span_is_that_of_every_band_solved_alone():
    rng = np.random.default_rng(0)
    sources_mm, detectors_mm = scenes.plane([-10, 10], [0], 0), scenes.plane([-20, 0, 20], [0], 50)
    channels = np.argwhere(np.ones((2, 3, 10)))
    optics = rng.uniform(0.004, 0.012, 10), np.linspace(0.61, 0.54, 10)
    rod = Inclusion((5, 0, 20), 16, axes=(0, 2))
    scene = Scene(Slab(50), "rods", 2, sources_mm, detectors_mm, channels, *optics)
    scene = replace(scene, inclusions=(rod,), changes_per_mm=rng.uniform(0.001, 0.006, (1, 10)))

    assert rods.readings(scene) == pytest.approx(rods.readings(scene, solved_bands=10), rel=2e-4)


def test_the_cache_tells_scenes_apart(tmp_path, monkeypatch):
    monkeypatch.setenv("DOTRIG_PHANTOMS", str(tmp_path))
    scene = ring("flat", spacing_mm=3)
    both = [holding(scene, Inclusion((x_mm, 0), 12), 0.01) for x_mm in (0, 1)]

    for each in 2 * both:
        assert np.array_equal(light.readings(each), solved(each))
    assert len(list(tmp_path.iterdir())) == 2
