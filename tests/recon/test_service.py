import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dotrig
from acquisition.store import DamageError, SessionWriter
from support import centroid, disc, wait_for


def writer_like(session, path):
    return SessionWriter(path, session.probe, {"medium": session.attributes["medium"]}, unit="counts/s", raw={})


def test_each_frame_after_the_baseline_shows_the_rod(imaged):
    result = dotrig.Session(imaged).newest_reconstruction()

    assert result.frames() == [3, 4, 5, 6]
    for frame, expected in zip(result.frames(), [(8, 0), (0, 8), (-8, 0), (0, -8)], strict=True):
        assert centroid(result.points_mm, result.image(frame)[0]) == pytest.approx(expected, abs=2)


def test_a_follower_serves_the_newest_frame_first_and_matches_offline(imaged, path):
    source, order = dotrig.Session(imaged), []
    writer = writer_like(source, path)
    writer.begin_baseline(3)
    for frame in range(6):
        writer.append(source.frame(frame))

    with ThreadPoolExecutor() as pool:
        service = pool.submit(dotrig.reconstruct, path, follow=True, on_image=lambda step: order.append(step.frame))
        try:
            wait_for(lambda: len(order) == 3 or service.done())
            writer.append(source.frame(6))
        finally:
            writer.close()

    assert order == [5, 3, 4, 6]
    for frame in order:
        live, offline = service.result().image(frame), source.newest_reconstruction().image(frame)
        assert np.linalg.norm(live - offline) < 2e-3 * np.linalg.norm(offline)


def test_a_restart_resumes_and_redoes_a_damaged_image(recorded):
    stop, second = threading.Event(), []
    first = dotrig.reconstruct(recorded, stop=stop, on_image=lambda step: step.done == 2 and stop.set())
    assert first.frames() == [3, 4]
    (first.folder / "images" / "c.4.0.0").write_bytes(b"")

    again = dotrig.reconstruct(recorded, on_image=lambda step: second.append(step.frame))

    assert again.folder == first.folder
    assert second == [4, 5, 6]


def test_other_settings_make_another_reconstruction(imaged):
    dotrig.reconstruct(imaged, method="tikhonov")

    sparse, smooth = dotrig.Session(imaged).reconstructions()

    assert (sparse.settings["method"], smooth.settings["method"]) == ("spectral-l1", "tikhonov")
    assert np.count_nonzero(sparse.image(3)) < np.count_nonzero(smooth.image(3)) / 4


def test_each_frame_is_compared_with_the_latest_baseline(imaged, path):
    source = dotrig.Session(imaged)
    writer = writer_like(source, path)
    for baseline, frames in ((3, [0, 1, 2, 3]), (1, [3, 0])):
        writer.begin_baseline(baseline)
        for frame in frames:
            writer.append(source.frame(frame))
    writer.close()

    result = dotrig.reconstruct(path)

    assert result.frames() == [3, 5]
    assert centroid(result.points_mm, -result.image(5)[0]) == pytest.approx((8, 0), abs=2)


def test_a_damaged_frame_is_named_and_the_rest_are_imaged(recorded):
    (recorded / "intensity" / "c.4.0").unlink()

    with pytest.raises(DamageError, match="frame 4"):
        dotrig.reconstruct(recorded)

    assert dotrig.Session(recorded).newest_reconstruction().frames() == [3, 5, 6]


def test_a_second_service_is_refused(recorded):
    def intrude(_):
        with pytest.raises(dotrig.SessionError, match="already reconstructing"):
            dotrig.reconstruct(recorded, medium=disc())
        stop.set()

    stop = threading.Event()
    assert dotrig.reconstruct(recorded, medium=disc(), on_image=intrude, stop=stop).frames() == [3]
