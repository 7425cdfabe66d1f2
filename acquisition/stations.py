"""One instrument in a rig: its driver, its state, and how its faults are retried and named."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from acquisition.specs import Device
from drivers.catalogue import build
from drivers.clock import Clock
from drivers.errors import InstrumentError, LinkError, ReplyError
from drivers.roles import Instrument

Driver = TypeVar("Driver", bound=Instrument)
T = TypeVar("T")

_RETRIES = 2


class Station(Generic[Driver]):
    def __init__(self, name: str, spec: Device, clock: Clock) -> None:
        driver, self.link = build(dict(spec), spec.role, clock)
        self.driver: Driver = driver
        self.label = f"{spec.role} {name} at {spec.address}"
        self.identity, self.state = "", "not connected"

    def connect(self) -> None:
        """Connecting again must find the same unit: ports can be renumbered when adapters are plugged back in."""
        with self.blamed():
            identity = self.driver.connect()
            if self.identity not in ("", identity):
                raise InstrumentError(f"it was {self.identity!r} and is now {identity!r}")
        self.identity, self.state = identity, "ready"

    def retried(self, action: Callable[[], T], restart: Callable[[], object] = lambda: None) -> T:
        """After a bad reply: resynchronise, `restart` what the reply belonged to, and try again.

        Raises ReplyError if the replies stay bad, and LinkError if the instrument no longer answers at all.
        """
        with self.blamed():
            try:
                return action()
            except ReplyError as error:
                problem = error
            for _ in range(_RETRIES):
                self._resynchronise()
                try:
                    restart()
                    return action()
                except ReplyError as error:
                    problem = error
            self._resynchronise()
            raise problem

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except InstrumentError as error:
            self.state = "failed"
            kind = next(kind for kind in (LinkError, ReplyError, InstrumentError) if isinstance(error, kind))
            raise kind(f"{self.label}: {error}") from None

    def _resynchronise(self) -> None:
        with contextlib.suppress(ReplyError):
            self.driver.resynchronise()
            return
        try:
            self.driver.resynchronise()
        except ReplyError as error:
            raise LinkError(f"it has stopped answering ({error})") from None
