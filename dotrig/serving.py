"""Serve a rig's emulators in real time, for other programs to connect to."""

import itertools
import os
import threading
from collections.abc import Callable
from pathlib import Path

import tomlkit

from acquisition.formats.errors import FileError
from acquisition.rig import DEVICE_TABLES
from acquisition.stopping import stop_on_signals
from dotrig.setup_files import RigFile
from dotrig.simulation import SimulatedRig
from drivers.clock import WallClock

_HEADING = "# Written by `dotrig simulate`. These addresses hold only while it runs.\n"


def serve(rig: RigFile, file: Path, say: Callable[[str], None], stop: threading.Event) -> None:
    """Writes `file`, the rig at the emulators' addresses. Each line typed puts the inclusions in, or takes them out."""
    if file.exists() and not (file.is_file() and file.read_bytes().startswith(_HEADING.strip().encode())):
        raise FileError(f"{file} exists already, and `dotrig simulate` did not write it; choose another with -o")
    with SimulatedRig(rig, WallClock()) as twin, stop_on_signals(stop):
        document = tomlkit.parse(rig.text)
        for table in DEVICE_TABLES:
            for name, spec in getattr(twin.rig, table).items():
                document[table][name].update(driver=spec.driver, address=spec.address)
                say(f"{name:<12} {spec.address}")
        try:
            file.write_text(_HEADING + tomlkit.dumps(document), encoding="utf-8")
        except OSError as error:
            raise FileError(f"cannot write {file}: {error.strerror}") from None
        say(f"Serving. Use the rig file {file}. Enter moves the inclusions in or out, and Ctrl-C ends.")
        threading.Thread(target=_move_on_enter, args=[twin, say], daemon=True).start()
        lit = dict.fromkeys(twin.lasers, False)
        while not stop.wait(0.01):
            for name, head in twin.lasers.items():
                if lit[name] != head.armed:
                    lit[name] = head.armed
                    say(f"{name} is {'on' if lit[name] else 'off'}")


def _move_on_enter(twin: SimulatedRig, say: Callable[[str], None]) -> None:
    # Unbuffered, since a thread that holds the buffer's lock would abort the interpreter's exit.
    keys = iter(lambda: os.read(0, 1), b"")
    for _, pose in zip((key for key in keys if key == b"\n"), itertools.cycle([0, None]), strict=False):
        twin.bench.set_pose(pose)
        say(f"The inclusions are {'out' if pose is None else 'in'}")
