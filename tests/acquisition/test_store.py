import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray
import zarr

import dotrig
from acquisition.store import DamageError, Mark, Session, SessionError, SessionWriter, close_abandoned, write_session
from support import FIXTURES, ROOT, frames_of, ring_probe, wait_for

PROBE = ring_probe(6)
ENDLESS_WRITER = """
import itertools, sys
from acquisition.store import SessionWriter
from support import frames_of, ring_probe
writer = SessionWriter(sys.argv[1], ring_probe(6), {}, unit="a.u.", raw={})
for k in itertools.count():
    print(writer.append(frames_of([k + 1] * 18, k + 1)), flush=True)
"""


def new_writer(path, n_frames):
    writer = SessionWriter(path, PROBE, {}, unit="a.u.", raw={})
    for k in range(n_frames):
        writer.append(frames_of([k + 1] * 18, k + 1))
    return writer


def assert_whole(frames, first=0):
    expected = np.arange(first + 1, first + len(frames.time_s) + 1)[:, None]
    assert (frames.intensity == expected).all()
    assert (frames.variance == expected).all()


def test_plain_zarr_and_xarray_open_a_session(imaged):
    session = Session(imaged)

    assert np.array_equal(zarr.open_group(imaged, mode="r")["intensity"][:], session.frames().intensity)
    tree = xarray.open_datatree(imaged, engine="zarr", consolidated=False)
    assert tree["counts"].sizes == {"frame": 7, "channel": 80}
    assert tree.attrs["baselines"] == [[0, 3]]
    assert "[lasers.red]" in tree.attrs["rig_file"]
    assert "OBIS" in tree.attrs["instruments"]["red"]
    assert np.array_equal(tree["reconstructions/0001/images"][3], session.newest_reconstruction().image(3))


def test_a_live_reader_sees_whole_frames_and_a_kill_loses_none(path):
    command = [sys.executable, "-c", ENDLESS_WRITER, path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=ROOT / "tests") as writer:
        try:
            wait_for((path / "zarr.json").exists)
            session = Session(path)
            while session.n_frames < 40:
                session.refresh()
                assert session.state == "recording"
                newest = max(0, session.n_frames - 1)
                assert_whole(session.frames(newest), newest)
            with pytest.raises(SessionError, match="still writing"):
                close_abandoned(path)
        finally:
            writer.kill()
        acknowledged = len(writer.stdout.readlines())

    session = Session(path)
    assert session.state == "abandoned"
    assert session.n_frames - acknowledged in (0, 1)
    assert_whole(session.frames())
    assert close_abandoned(path).n_frames == session.n_frames
    assert xarray.open_zarr(path, consolidated=False).sizes["frame"] == session.n_frames


def test_a_frame_without_its_commit_is_not_shown(path):
    writer = new_writer(path, 3)
    (path / "time_s" / "c.2").unlink()
    assert Session(path).n_frames == 2
    writer.close()


def test_nothing_overwrites_a_session(path):
    new_writer(path, 2).close()
    with pytest.raises(SessionError, match="exists already"):
        new_writer(path, 1)
    assert Session(path).n_frames == 2


@pytest.mark.parametrize("harm", [lambda data: data[:9] + bytes([data[9] ^ 1]) + data[10:], lambda data: b"", None])
def test_damage_is_reported_by_frame(path, harm):
    new_writer(path, 3).close()
    chunk = path / "variance" / "c.1.0"
    chunk.write_bytes(harm(chunk.read_bytes())) if harm else chunk.unlink()

    with pytest.raises(DamageError, match="frame 1:"):
        Session(path).frames()
    assert_whole(Session(path).frames(2), 2)


def test_a_newer_format_is_refused_by_name(path):
    new_writer(path, 1).close()
    document = json.loads((path / "zarr.json").read_text())
    document["attributes"]["format_version"] = 99
    (path / "zarr.json").write_text(json.dumps(document))

    with pytest.raises(SessionError, match="format version 99"):
        Session(path)


def test_a_long_import_takes_few_files(path, rng):
    probe = ring_probe(24)
    frames = frames_of(rng.uniform(size=(10_000, len(probe.channels))))

    session = write_session(path, probe, frames, {}, unit="a.u.", baselines=[range(5)], marks=[Mark(2.0, "tap")])

    assert len(list(path.rglob("c.*"))) < 120
    assert np.array_equal(session.frame(9_999).intensity, frames.intensity[-1])
    assert session.marks == [Mark(2.0, "tap")]


def test_a_stored_version_1_session_opens_whole(path):
    shutil.unpack_archive(FIXTURES / "session-v1.zip", path)
    session = Session(path)
    frames, (result,) = session.frames(raw=True), session.reconstructions()

    assert (session.n_frames, session.state, session.baselines) == (3, "complete", [range(2)])
    assert frames.intensity == pytest.approx(frames.raw["counts"] / frames.raw["gate_s"], rel=0.2)
    assert result.points_mm[result.image(2)[0].argmax()] == pytest.approx([8, 0], abs=2.5)
    assert dotrig.reconstruct(path).frames() == [2]
