"""However a run ends, the simulated lasers are dark and the session says what happened."""

import errno
import os
import signal
import threading

import pytest

import dotrig
from acquisition.store import rows
from support import Tampered, lit, ring8, run


def test_a_complete_run(simulate, path):
    twin, during = simulate(), []
    session = run(twin, path, on_frame=lambda _: during.append(lit(twin)))

    assert during == [["red", "infrared"]] * 2
    assert (lit(twin), session.state) == ([], "complete")


def test_an_exception_turns_the_light_off_before_the_session_is_closed(simulate, path, monkeypatch):
    twin, at_closing = simulate(), []
    resize = rows.Rows.resize
    monkeypatch.setattr(rows.Rows, "resize", lambda *args: (at_closing.append(lit(twin)), resize(*args)))

    with pytest.raises(ZeroDivisionError):
        run(twin, path, on_frame=lambda _: 1 / 0)

    assert at_closing[0] == []
    assert dotrig.Session(path).attributes["outcome"] == {"state": "failed", "reason": "division by zero", "frames": 1}


@pytest.mark.skipif(os.name != "posix", reason="POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_signals_even_while_turning_off(simulate, path, name):
    def send(reply):
        for _ in range(3):
            os.kill(os.getpid(), getattr(signal, name))
        yield reply

    twin = simulate()
    in_scan = Tampered(twin.servers["fpga"], b"COUNTS?", send, skip=70)
    in_cleanup = Tampered(twin.servers["red"], b"STAT OFF", send, skip=2)

    session = run(twin, path, frames=None)

    assert in_scan.fired
    assert in_cleanup.fired
    assert (lit(twin), session.state, session.n_frames) == ([], "stopped", 1)


def test_a_stop_does_not_wait_for_the_counter(simulate, path):
    twin, stop = simulate(ring8(timeout_s=3600)), threading.Event()
    silence = Tampered(twin.servers["fpga"], b"COUNTS?", lambda _: [stop.set() or b""], skip=10)

    assert run(twin, path, stop=stop).state == "stopped"
    assert silence.fired
    assert not lit(twin)


def test_a_laser_that_will_not_answer_is_named_and_the_other_goes_off(simulate, path):
    twin = simulate(ring8(timeout_s=0.2))

    def go_deaf(frame):
        twin.servers["red"].emulator = type("Deaf", (), {"receive": lambda *_: []})()

    with pytest.raises(dotrig.InstrumentError, match=r"laser red .* MAY STILL BE ON"):
        run(twin, path, frames=0, on_frame=go_deaf)

    assert lit(twin) == ["red"]
    assert dotrig.Session(path).status()["instruments"]["red"] == "state unknown"


def test_an_interlock_that_opens_spoils_no_frame(simulate, path):
    twin = simulate()

    def open_door(reply):
        twin.lasers["infrared"].interlock_open = True
        yield reply

    door = Tampered(twin.servers["fpga"], b"COUNTS?", open_door, skip=70)
    with pytest.raises(dotrig.InstrumentError, match=r"laser infrared .* interlock is open"):
        run(twin, path)

    assert door.fired
    assert (lit(twin), dotrig.Session(path).n_frames) == ([], 1)


@pytest.mark.parametrize("array", ["counts", "intensity", "time_s"])
def test_a_full_disk(simulate, path, monkeypatch, array):
    write_file, twin = rows.write_file, simulate()

    def fill_up(target, content, durable):
        if target.parent.name == array and target.name.startswith("c.2"):
            raise OSError(errno.ENOSPC, "No space left on device")
        write_file(target, content, durable=durable)

    monkeypatch.setattr(rows, "write_file", fill_up)
    with pytest.raises(dotrig.SessionError, match=r"frame 2 .* No space left"):
        run(twin, path, frames=5)

    assert not lit(twin)
    assert len(dotrig.Session(path).frames(raw=True).time_s) == 2


def test_all_missing_instruments_are_listed_and_no_session_is_left(simulate, path):
    twin = simulate()
    twin.lasers["infrared"].enabled = True
    twin.servers["red"].close()
    twin.servers["fpga"].close()

    with pytest.raises(dotrig.InstrumentError, match=r"(?s)laser red .*cannot open.*counter fpga .*cannot open"):
        run(twin, path)

    assert not lit(twin)
    assert not path.exists()
