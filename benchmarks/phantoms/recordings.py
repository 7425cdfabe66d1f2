"""A trial: one random phantom, and what a flawed rig records of it."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from benchmarks import scenes
from benchmarks.phantoms import light
from benchmarks.phantoms.flaws import FLAWS, FOR_DISCS_ONLY
from benchmarks.phantoms.inclusions import FALLS, random_inclusions
from benchmarks.phantoms.rigs import RIGS
from benchmarks.phantoms.scene import Scene

_WEAKEST_COUNTS = (3e3, 1e5)
_UNKNOWN_GAIN_SD = 0.2  # Of the logarithm of each fibre's coupling and each laser's power.
_ANALOGUE_NOISE = (0.002, 0.01)  # The share of each reading, on a rig that does not count photons.


@dataclass(frozen=True, eq=False)
class Trial:
    """`frame` has the inclusions. `empty` has the same flaws and none.

    `slipped` is None, or the fibre as messages name it: ("detector", 12), counted from 1.
    `background` is each quantity at rest by name, as the medium states it.
    """

    medium: object
    probe: object
    baseline: object
    frame: object
    empty: object
    inclusions: tuple
    slipped: tuple | None
    background: dict

    def truth(self, grid):
        """The change at the grid's points, shaped like an image."""
        inside = np.array([inclusion.contains(grid.points_mm) for inclusion in self.inclusions])
        return np.array([[i.change.get(name, 0.0) for i in self.inclusions] for name in self.background]) @ inside


def flaws_of(rig):
    """The names of the flaws that a rig can have."""
    return [name for name in FLAWS if RIGS[rig].light == "flat" or name not in FOR_DISCS_ONLY]


def trials(rig, flaw="none", count=24, seed=0, *, cached=True):
    return (trial(rig, flaw, number, seed, cached=cached) for number in range(count))


def trial(rig, flaw="none", number=0, seed=0, *, cached=True):
    """The phantom, the couplings and the brightness are the same under every flaw."""
    if flaw not in flaws_of(rig):
        raise ValueError(f"{rig} has no flaw {flaw!r}; choose from {', '.join(flaws_of(rig))}")

    def stream(purpose):
        return np.random.default_rng([seed, number, zlib.crc32(f"{rig} {purpose}".encode())])

    setup, flaws = RIGS[rig], FLAWS[flaw]
    inclusions = random_inclusions(stream("inclusions"), setup, 1 + number % setup.most_inclusions)
    inclusions = tuple(_altered(inclusion, setup, flaws) for inclusion in inclusions)
    scene = _scene_at_rest(setup, flaws, stream)
    at_rest = light.readings(scene, cached)
    changed = light.readings(_with_inclusions(scene, setup, inclusions), cached)

    instrument = _Instrument(setup, flaws, stream, at_rest)
    baseline_frames = scenes.BASELINE_FRAMES if setup.counts_photons else 1
    return Trial(
        medium=setup.medium(light="3d") if setup.light == "flat" and flaws.stated_tall else setup.medium(),
        probe=setup.probe,
        baseline=scenes.readings([instrument.read(at_rest) for _ in range(baseline_frames)]),
        frame=scenes.readings(instrument.read(changed * instrument.later_gains)),
        empty=scenes.readings(instrument.read(at_rest * instrument.later_gains)),
        inclusions=inclusions,
        slipped=instrument.slipped,
        background=setup.background,
    )


def _altered(inclusion, rig, flaws):
    if flaws.contrast is not None:
        inclusion = replace(inclusion, change={n: flaws.contrast * rig.background[n] for n in inclusion.change})
    return replace(inclusion, scattering=float(flaws.inclusion_scattering))


def _scene_at_rest(rig, flaws, stream):
    optics, probe, places = rig.medium().medium, rig.probe, stream("places")
    absorption, scattering = np.exp(flaws.optics_sd * stream("optics").standard_normal(2))
    absorption = max(absorption, FALLS[1])  # No inclusion may take away more than there is.
    steps_mm = flaws.place_mm_sd * places.standard_normal((len(probe.sources_mm), 2))
    sources_mm = rig.body.slide(probe.sources_mm, steps_mm)
    if not np.array_equal(probe.sources_mm, probe.detectors_mm):  # Coaxial fibres move together.
        steps_mm = flaws.place_mm_sd * places.standard_normal((len(probe.detectors_mm), 2))
    return Scene(
        body=rig.body,
        light="rods" if rig.light == "flat" and flaws.tall else rig.light,
        spacing_mm=rig.spacing_mm,
        sources_mm=sources_mm,
        detectors_mm=rig.body.slide(probe.detectors_mm, steps_mm),
        channels=probe.channels,
        mua_per_mm=optics.absorption_per_mm(probe.wavelengths_nm)[:, 0] * absorption * (1 + flaws.absorption_error),
        musp_per_mm=optics.scattering_per_mm(probe.wavelengths_nm)[:, 0] * scattering * (1 + flaws.scattering_error),
        refractive_index=optics.refractive_index,
    )


def _with_inclusions(scene, rig, inclusions):
    amounts = np.array([[inclusion.change.get(name, 0) for name in rig.background] for inclusion in inclusions])
    absorption = rig.medium().unknowns(rig.probe.wavelengths_nm).absorption
    return replace(scene, inclusions=inclusions, changes_per_mm=amounts @ absorption.T)


class _Instrument:
    """Turns light into readings. `later_gains` is what has happened to each channel since the baseline."""

    def __init__(self, rig, flaws, stream, at_rest):
        self._rig, self._flaws = rig, flaws
        self._switches, self._wild, self._noise = stream("switches"), stream("wild"), stream("noise")
        source, detector, _ = rig.probe.channels.T

        rng = stream("instrument")
        gains = self._fibre_gains(rng, _UNKNOWN_GAIN_SD) * self._laser_gains(rng, _UNKNOWN_GAIN_SD)
        self._to_counts = gains * _log_uniform(rng, *_WEAKEST_COUNTS) / (gains * at_rest).min()
        self._analogue_noise, self._unit = _log_uniform(rng, *_ANALOGUE_NOISE), _log_uniform(rng, 1e-9, 1e-2)

        rng = stream("slip")
        role, fibres = [("source", source), ("detector", detector)][rng.integers(2)]
        fibre = int(rng.choice(np.unique(fibres)))
        self.slipped = (role, fibre + 1) if flaws.slip else None
        self.later_gains = (
            (1 - flaws.slip * (fibres == fibre))
            * (1 - flaws.laser_fall * (0.5 + source / source.max()))
            * self._laser_gains(stream("lasers"), flaws.laser_sd)
            * self._fibre_gains(stream("couplings"), flaws.coupling_sd)
        )

    def read(self, fluence):
        expected = self._to_counts * fluence * self._fibre_gains(self._switches, self._flaws.switch_sd)
        is_wild = self._wild.uniform(size=len(expected)) < self._flaws.wild_share
        counts = self._noise.poisson(expected * np.where(is_wild, self._wild.uniform(0.5, 1.5, len(expected)), 1))
        if self._rig.counts_photons:
            return counts
        return self._unit * counts * self._noise.lognormal(0, self._analogue_noise, len(counts))

    def _fibre_gains(self, rng, sd):
        source, detector, _ = self._rig.probe.channels.T
        return rng.lognormal(0, sd, source.max() + 1)[source] * rng.lognormal(0, sd, detector.max() + 1)[detector]

    def _laser_gains(self, rng, sd):
        band = self._rig.probe.channels[:, 2]
        return rng.lognormal(0, sd, band.max() + 1)[0 * band if self._rig.has_lamp else band]


def _log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))
