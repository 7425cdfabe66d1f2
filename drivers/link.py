"""A byte stream to one instrument, on which every wait has a deadline and no partial reply is returned."""

import abc
import re
import time
from collections.abc import Callable

from drivers.errors import ReplyError

POLL_S = 0.02
_LONGEST_LINE = 4096
_LINE_END = re.compile(rb"[\r\n]")


class Link(abc.ABC):
    """Subclasses move the bytes, and raise LinkError when the port is gone.

    `checkpoint` is called throughout every wait, and may raise to abandon it.
    """

    def __init__(self, address: str, timeout_s: float) -> None:
        self.address, self.timeout_s = address, timeout_s
        self.checkpoint: Callable[[], None] = lambda: None
        self._buffer = bytearray()

    @abc.abstractmethod
    def open(self) -> None: ...

    @abc.abstractmethod
    def close(self) -> None: ...

    @abc.abstractmethod
    def write(self, data: bytes) -> None: ...

    @abc.abstractmethod
    def _receive(self) -> bytes:
        """Whatever arrives within POLL_S."""

    def read_line(self, extra_s: float = 0) -> str:
        """The next line that is not blank, without its ending. `extra_s` is time that the instrument needs."""
        return self._line_before(time.monotonic() + self.timeout_s + extra_s)

    def skip_to(self, pattern: str, extra_s: float = 0) -> str:
        """Discard lines up to one that matches, and anything that follows it closely, and return the match."""
        deadline = time.monotonic() + self.timeout_s + extra_s
        heard = ""
        while True:
            try:
                heard = self._line_before(deadline)
            except ReplyError as error:
                raise ReplyError(f"it answered {heard!r}: is it the right instrument?" if heard else error) from None
            if match := re.search(pattern, heard):
                self.drain()
                return match[0]

    def drain(self) -> None:
        """Discard input until the line is quiet."""
        deadline = time.monotonic() + self.timeout_s
        self._buffer.clear()
        while self._receive():
            if time.monotonic() > deadline:
                raise ReplyError("it does not stop sending")

    def _line_before(self, deadline: float) -> str:
        while True:
            if end := _LINE_END.search(self._buffer):
                line = self._buffer[: end.start()].strip(b"\0 \t")
                del self._buffer[: end.end()]
                if line:
                    return line.decode("ascii", errors="replace")
            elif len(self._buffer) > _LONGEST_LINE:
                self._buffer.clear()
                raise ReplyError("its reply has no line ending")
            else:
                self._fill(deadline)

    def _fill(self, deadline: float) -> None:
        self.checkpoint()
        # Read before looking at the time: a reply that is waiting is not late because we were held up.
        received = self._receive()
        self._buffer += received
        if time.monotonic() > deadline + (self.timeout_s if received else 0):
            partial = f" after {bytes(self._buffer[:40])!r}" if self._buffer else ""
            raise ReplyError(f"no reply in time{partial}")
