"""The phantoms, their flaws and their scores are what they are said to be."""

import functools
import runpy
import sys
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import phantoms, random_phantoms
from benchmarks.phantoms.inclusions import SHAPES, Inclusion, random_inclusions
from recon.forward.grid import Grid
from support import shared

PIXELS_MM = np.mgrid[-40:40:0.5, -40:40:0.5].reshape(2, -1).T + 0.25
GRID = Grid(PIXELS_MM, 1 + PIXELS_MM[:, 0] / 80)


@functools.cache
def ring(flaw="none", number=0):
    return phantoms.trial("ring", flaw, number, cached=False)


def losses(trial):
    """What the empty frame has lost since the baseline."""
    return 1 - trial.empty.intensity / np.median(trial.baseline.intensity, axis=0)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("axes", [(0, 2), (0, 1, 2)])
def test_an_inclusion_has_the_size_of_its_circle_or_sphere(shape, axes, rng):
    inclusion = Inclusion((1, -2, 3), 10, shape=shape, axes=axes, angle=0.7, elongation=1.8 if shape == "oval" else 1)
    size = np.pi * 5**2 if len(axes) == 2 else 4 / 3 * np.pi * 5**3
    samples_mm = inclusion.centre_mm + rng.uniform(-8, 8, (200_000, 3))

    assert inclusion.contains(samples_mm).mean() * 16 ** len(axes) == pytest.approx(size, rel=0.02)
    assert inclusion.voxels(8)[1].sum() == pytest.approx(size, rel=0.015)


def test_inclusions_are_apart_inside_the_disc_and_leave_some_absorption(rng):
    signs = []
    for _ in range(40):
        inclusions = random_inclusions(rng, phantoms.RIGS["ring"], 3)
        cover = sum(inclusion.contains(PIXELS_MM) for inclusion in inclusions)
        assert cover.max() == 1
        assert np.linalg.norm(PIXELS_MM[cover > 0], axis=1).max() < 39
        contrasts = np.array([inclusion.change["mua"] / 0.004 for inclusion in inclusions])
        assert ((abs(contrasts) >= 0.5) & (contrasts > -1) & (contrasts <= 2)).all()
        signs += list(contrasts < 0)
    assert np.mean(signs) == pytest.approx(1 / 6, abs=0.09)


def test_a_trial_is_the_same_in_any_series_and_its_phantom_under_any_flaw():
    *_, second = phantoms.trials("ring", "none", 2, cached=False)

    assert np.array_equal(second.frame.intensity, ring("none", 1).frame.intensity)
    assert ring("every", 1).inclusions == second.inclusions != ring().inclusions
    assert phantoms.trial("ring", "none", 1, seed=1, cached=False).inclusions != second.inclusions


def test_only_the_slipped_fibre_loses_light():
    role, number = ring("slip").slipped
    through_it = ring("slip").probe.channels[:, ["source", "detector"].index(role)] == number - 1

    assert losses(ring("slip")) == pytest.approx(0.2 * through_it, abs=0.06)
    assert ring().slipped is None


def test_the_laser_falls_further_during_the_frame():
    trial = ring("drift")

    slope, first = np.polyfit(trial.probe.channels[:, 0] / 31, losses(trial), 1)

    assert (first, first + slope) == pytest.approx((0.015, 0.045), abs=0.002)


@pytest.mark.parametrize(("flaw", "sd"), [("none", 0), ("switches", 0.005), ("couplings", 0.03)])
def test_the_gains_of_fibres_spread_as_stated(flaw, sd):
    fibres = np.hstack([np.eye(32)[column] for column in ring(flaw).probe.channels.T[:2]])

    gains = np.linalg.lstsq(fibres, losses(ring(flaw)))[0]

    assert gains.std() == pytest.approx(sd, rel=0.25, abs=0.002)


def test_wild_readings_come_unflagged_in_the_baseline_too():
    baseline = ring("wild").baseline

    far_off = abs(baseline.intensity / np.median(baseline.intensity, axis=0) - 1) > 0.1

    assert far_off.mean() == pytest.approx(0.008, rel=0.3)
    assert baseline.usable.all()


def test_a_sparse_rig_has_one_baseline_frame_that_is_not_counts():
    baseline = phantoms.trial("sparse-reflectance", cached=False).baseline.intensity

    assert baseline.shape == (1, 56)
    assert (baseline % 1 != 0).all()


def test_each_sign_is_scored_by_itself():
    rods = Inclusion((-15, 0), 12, {"mua": 0.008}), Inclusion((15, 0), 12, {"mua": -0.002})
    trial = replace(ring(), inclusions=rods)
    truth = trial.truth(GRID)

    assert phantoms.quality(2 * truth, trial, GRID) == phantoms.Quality(dice=1, peak=2)
    assert phantoms.quality(truth.clip(0), trial, GRID) == phantoms.Quality(dice=0.5, peak=0.5)
    assert phantoms.quality(-truth, trial, GRID).dice == 0
    assert phantoms.quality(np.nan * truth, trial, GRID).dice == 0
    assert phantoms.ghost(-truth, trial) == pytest.approx(2)


@pytest.mark.parametrize("change", [0.005, -0.003])
def test_scores_are_those_of_the_reference_cases(change):
    figures = runpy.run_path(str(shared("cases/score.py")))["figures"]
    oval = {"centre": [5, 3], "semi_axes": [12, 3], "angle": 0.5, "change": {"mua": change}}
    trial = replace(ring(), inclusions=(Inclusion((5, 3), 12, oval["change"], "oval", angle=0.5, elongation=4),))
    image = 1.3 * change * np.exp(-(((PIXELS_MM - [8, 6]) / 7) ** 2).sum(axis=1))

    ours = phantoms.quality(image[None], trial, GRID)

    theirs = figures({"inclusions": [oval]}, "mua", PIXELS_MM, GRID.volumes, image)
    assert (ours.dice, ours.peak) == pytest.approx((theirs["dice"], theirs["peak"]))


def test_a_slip_counts_as_named_only_if_no_other_fibre_is_blamed():
    right = "Detector 12 has lost 15% since the baseline."

    assert phantoms.names_fibre([right, "the model does not explain these readings"], ("detector", 12))
    assert not phantoms.names_fibre([right], ("detector", 1))
    assert not phantoms.names_fibre([right], ("source", 12))
    assert not phantoms.names_fibre([right, "source 3 has gained 9%"], ("detector", 12))


def test_the_command_prints_a_row_and_saves_a_sheet(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("DOTRIG_PHANTOMS", str(tmp_path))
    monkeypatch.setattr(sys, "argv", ["", "--rigs=ring16", "--flaws=none", "--count=1", f"--sheets={tmp_path}"])

    random_phantoms.main()

    rig, flaw, dice, *_ = capsys.readouterr().out.splitlines()[-1].strip("| ").split(" | ")
    assert (rig, flaw) == ("ring16", "none")
    assert 0.5 < float(dice) <= 1
    assert (tmp_path / "ring16-none.png").read_bytes().startswith(b"\x89PNG")
