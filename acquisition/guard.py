"""A small process that turns the light off if acquisition is killed outright.

It holds the other end of a pipe, which the operating system closes however its parent dies. It cannot help if the
computer, a cable or the guard itself fails, so a hardware interlock is still needed.
"""

import contextlib
import json
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from drivers.catalogue import build
from drivers.clock import WallClock
from drivers.errors import InstrumentError

_START_TIMEOUT_S = 60
_KEEP_TRYING_S = 30


@contextlib.contextmanager
def guarding(lights: Sequence[Mapping[str, Any]]) -> Iterator[None]:
    """`lights` are the tables of the lasers and of switches with a dark port, each with its name and role."""
    guard = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,  # Out of reach of a signal to our whole process group.
    )
    assert guard.stdin is not None
    assert guard.stdout is not None
    with guard:
        watchdog = threading.Timer(_START_TIMEOUT_S, guard.kill)
        watchdog.start()
        with contextlib.suppress(OSError):
            print(json.dumps(lights), file=guard.stdin, flush=True)
        ready = guard.stdout.readline()
        watchdog.cancel()
        try:
            if not ready:
                raise InstrumentError("the guard process did not start, so the light stays off")
            yield
        finally:
            guard.kill()  # We are still here, so the light has been dealt with.
            with contextlib.suppress(OSError):
                guard.stdin.close()


def _darken(spec: Mapping[str, Any], driver: Any) -> None:
    deadline = time.monotonic() + _KEEP_TRYING_S
    while True:
        try:
            driver.connect()  # Which turns a laser off.
            if spec["role"] == "switch":
                driver.start_move(spec["dark_port"])
                driver.finish_move()
            outcome = "is dark"
            break
        except InstrumentError as error:
            if time.monotonic() > deadline:
                outcome = f"MAY STILL BE LIT; turn it off by hand ({error})"
                break
            time.sleep(0.2)
    driver.close()
    with contextlib.suppress(OSError):
        print(f"dotrig: acquisition was killed; {spec['role']} {spec['name']} {outcome}", file=sys.stderr, flush=True)


def _main() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    if not (line := sys.stdin.readline()):
        return
    lights = [(spec, build(spec, spec["role"], WallClock())[0]) for spec in json.loads(line)]
    with contextlib.suppress(OSError):
        print("ready", flush=True)
    sys.stdin.read()
    for light in lights:
        threading.Thread(target=_darken, args=light).start()


if __name__ == "__main__":
    _main()
