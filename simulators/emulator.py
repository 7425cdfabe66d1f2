"""What every emulator is: bytes in, bytes out."""

import abc
import re
from collections.abc import Iterator
from typing import ClassVar, Protocol


class Emulator(Protocol):
    def receive(self, data: bytes) -> Iterator[bytes]:
        """Take bytes in any pieces, and yield each reply when it is due."""


class LineEmulator(abc.ABC):
    """An instrument that runs a command once its ending has arrived."""

    command_ending: ClassVar[bytes]
    reply_ending: ClassVar[str] = "\r\n"

    _unfinished = b""

    def receive(self, data: bytes) -> Iterator[bytes]:
        *commands, self._unfinished = re.split(self.command_ending, self._unfinished + data)
        for command in commands:
            text = command.decode("ascii", errors="replace").strip()
            if text and (reply := self.execute(text)):
                yield (
                    reply if isinstance(reply, bytes) else "".join(line + self.reply_ending for line in reply).encode()
                )

    @abc.abstractmethod
    def execute(self, command: str) -> list[str] | bytes:
        """Run one command, and return the lines of its reply, or a binary one."""
