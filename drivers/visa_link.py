"""Links over pyvisa, to one named resource: GPIB0::7::INSTR, USB0::0x1313::0x804A::M0012::INSTR and the like."""

import contextlib
from collections.abc import Iterator
from typing import Any

import pyvisa
from pyvisa.constants import StatusCode

from drivers.errors import LinkError, ReplyError
from drivers.link import POLL_S, Link


class VisaLink(Link):
    """Reads whole messages: pyvisa drops what it had of one when it times out, so the rest could pass for a reply."""

    _resource: Any = None

    def open(self) -> None:
        self.close()
        try:
            manager = pyvisa.ResourceManager()
            self._resource = manager.open_resource(self.address, open_timeout=round(1000 * self.timeout_s))
            serial = self.address.upper().startswith("ASRL")
            if serial:
                self._resource.baud_rate = self.baud
            self._resource.read_termination = "\r" if serial else "\n"
        except Exception as error:  # Backends raise anything, down to a bare Exception.
            self.close()
            raise LinkError(f"cannot open the resource: {error}") from None

    def close(self) -> None:
        resource, self._resource = self._resource, None
        self._buffer.clear()
        if resource is not None:
            with contextlib.suppress(pyvisa.Error, OSError):
                resource.close()

    def write(self, data: bytes) -> None:
        with self._connected(self.timeout_s) as resource:
            resource.write_raw(data)

    def _receive(self, wait_s: float) -> bytes:
        try:
            with self._connected(wait_s) as resource:
                return bytes(resource.read_raw())
        except ReplyError:
            if wait_s > POLL_S:
                raise
            return b""

    @contextlib.contextmanager
    def _connected(self, timeout_s: float) -> Iterator[Any]:
        if self._resource is None:
            raise LinkError("the resource is not open")
        try:
            self._resource.timeout = 1000 * timeout_s
            yield self._resource
        except (pyvisa.Error, OSError) as error:
            if getattr(error, "error_code", None) == StatusCode.error_timeout:
                raise ReplyError("no reply in time") from None
            self.close()
            raise LinkError(f"no connection: {error}") from None
