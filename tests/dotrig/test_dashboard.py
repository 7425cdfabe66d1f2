"""Key presses in, and what is on the screen out."""

import asyncio

import numpy as np
import pytest

import dotrig
from acquisition.store import SessionWriter
from dotrig.dashboard.app import Dashboard
from dotrig.dashboard.maps import ImageMap
from dotrig.dashboard.playhead import Playhead
from dotrig.dashboard.snr import SnrMap
from dotrig.dashboard.trace import Plot
from support import shared


def screen_text(app):
    return "\n".join(strip.text for strip in app.screen._compositor.render_strips())


async def showing(app, *texts):
    for _ in range(600):
        await asyncio.sleep(0.05)
        if all(text in screen_text(app) for text in texts):
            return
    pytest.fail(f"never showed {texts}:\n{screen_text(app)}")


def red_spot(widget):
    """Where the drawn map is reddest, from −1 to 1 across and up."""
    rows = [[cell.style for cell in strip for _ in cell.text] for strip in widget.draw(*widget.size)[:-1]]
    colours = np.array(
        [[getattr(style, half).triplet for style in row] for row in rows for half in ("color", "bgcolor")]
    )
    down, across = np.nonzero((colours[..., 0] - colours[..., 2] > 40) & (colours[..., 0] >= colours[..., 1] * 1.3))
    return 2 * (across.mean() + 0.5) / colours.shape[1] - 1, 1 - 2 * (down.mean() + 0.5) / colours.shape[0]


@pytest.mark.parametrize("size", [(80, 24), (170, 50)])
async def test_stepping_moves_the_rod_on_screen(imaged, size):
    app = Dashboard(imaged)
    async with app.run_test(size=size) as pilot:
        await showing(app, "frame 6 of 7", "ΔHbO2 (mM)", "true ΔHb", "SNR (dB)", "complete", "Quit")
        found, truth = app.query(ImageMap)[:2]
        assert red_spot(found) == pytest.approx((0, -0.4), abs=0.15)
        assert red_spot(truth) == pytest.approx((0, -0.4), abs=0.15)
        assert found.size.width >= size[0] // 5

        await pilot.press("left")
        await showing(app, "PAUSED", "frame 5 of 7")
        assert red_spot(found) == pytest.approx((-0.4, 0), abs=0.15)

        await pilot.press("left", "left", "left")
        await showing(app, "baseline 3/3")
        assert found.values is None


async def test_the_numbers_are_the_sessions(imaged):
    session, app = dotrig.Session(imaged), Dashboard(imaged)
    result, frame = session.newest_reconstruction(), session.frame(6)
    async with app.run_test(size=(120, 40)) as pilot:
        await showing(
            app, f"χ² {result.figures(6)['chi_square']:.3g}", "14.1 s a frame", f"{session.frame(3).time_s:.5g}"
        )
        await pilot.pause()

        assert app.query_one("#trace", Plot).y[:, 0].tolist() == [result.image(k)[0].max() for k in range(3, 7)]
        source, detector, _ = session.probe.channels[(frame.intensity).argmin()]
        expected_db = 10 * np.log10(frame.intensity**2 / frame.variance).min()
        assert app.query_one(SnrMap).worst_db[source, detector] == pytest.approx(expected_db, abs=1.5)

        limit = app.query(ImageMap)[0].limit
        await pilot.press("plus", "t")
        assert [widget.limit for widget in app.query(ImageMap)][0] == limit / 2  # noqa: RUF015
        assert "true" not in screen_text(app)
        await pilot.press("q")
    assert app.return_code == 0


async def test_a_growing_session_and_then_a_dead_rig(recorded, path):
    source = dotrig.Session(recorded)
    writer = SessionWriter(path, source.probe, {}, unit="counts/s", raw={})
    writer.begin_baseline(1)
    writer.announce({"progress": 0.5, "instruments": {"[b]laser": "on"}})
    app = Dashboard(path)
    async with app.run_test():
        await showing(app, "waiting for the first frame", "recording  50%", "[b]laser on", "not started")
        for frame in range(3):
            writer.append(source.frame(frame))
        await showing(app, "LIVE", "frame 2 of 3", "2 frames")
        writer._presence.release()  # As the operating system does for a killed process.
        await showing(app, "died", "state unknown")


async def test_a_replay_of_the_measured_phantom_shows_its_inclusion(path):
    case = shared("cases/dartmouth-phantom")
    dotrig.import_recording(case / "recording.snirf", path, medium=case / "medium.toml", baseline=slice(0, 1))
    dotrig.reconstruct(path)
    app = Dashboard(path, speed=4)
    async with app.run_test():
        await showing(app, "PAUSED", "frame 1 of 2", "ΔHbO2")
        assert red_spot(app.query(ImageMap)[0]) == pytest.approx((-16 / 41, 0), abs=0.15)


def test_the_playhead_keeps_the_recorded_pace_and_waits_for_images():
    now_s, times_s = [0.0], np.array([100.0, 110, 120, 150, 160])
    playhead = Playhead(speed=10, now_s=lambda: now_s[0])

    def at(wall_s, newest=4):
        now_s[0] = wall_s
        return playhead.advance(times_s, newest, finished=True)

    assert [at(0), at(0.9), at(1.1), at(4.9), at(9, newest=3), at(9.5), at(10.1)] == [0, 0, 1, 2, 3, 3, 4]
    assert playhead.mode == "paused"
