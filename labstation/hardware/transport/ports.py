"""Bytes to and from an instrument, over VISA, a serial port or TCP."""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import serial

from labstation.hardware.config.addresses import Address

LONGEST_REPLY = 1024
_LOADING_VISA = threading.Lock()


class LinkError(Exception):
    """An exchange failed, and whatever comes next on this link cannot be trusted."""


@contextmanager
def _as_link_error() -> Iterator[None]:
    """Between them the libraries raise OSError, termios.error, ValueError, their own errors and bare Exception."""
    try:
        yield
    except LinkError:
        raise
    except Exception as error:
        if isinstance(error, TimeoutError) or getattr(error, "abbreviation", "") == "VI_ERROR_TMO":
            raise LinkError("no answer in time") from error
        raise LinkError(" ".join(str(error).split()) or type(error).__name__) from error


class Port:
    """A stream of bytes. Subclasses say how to open it, and how to move a few."""

    def __init__(self, address: Address, baud: int, timeout_s: float) -> None:
        self.address, self.timeout_s = address, timeout_s
        self._baud = baud
        self._handle: Any = None
        self._received = b""

    def _open(self) -> Any:
        raise NotImplementedError

    def _write(self, data: bytes) -> None:
        self._handle.write(data)

    def _read_some(self, end: bytes) -> bytes:
        raise NotImplementedError

    def open(self) -> None:
        self.close()
        with _as_link_error():
            self._handle = self._open()

    def close(self) -> None:
        handle, self._handle, self._received = self._handle, None, b""
        if handle is not None:
            with suppress(Exception):
                handle.close()

    def write(self, data: bytes) -> None:
        with _as_link_error():
            self._write(data)

    def read(self, end: bytes = b"", count: int = 0) -> bytes:
        """Up to and including `end`, or else `count` bytes. Never a fragment."""
        deadline = time.monotonic() + self.timeout_s
        while (end not in self._received) if end else (len(self._received) < count):
            if len(self._received) > LONGEST_REPLY:
                raise LinkError("a reply without an end")
            if time.monotonic() > deadline:
                raise LinkError(
                    f"only part of a reply, {self._received[:40]!r}" if self._received else "no answer in time"
                )
            with _as_link_error():
                self._received += self._read_some(end)
        count = self._received.index(end) + len(end) if end else count
        data, self._received = self._received[:count], self._received[count:]
        return data


class SerialPort(Port):
    def _open(self) -> Any:
        # Opening also drops what has been received so far.
        return serial.serial_for_url(self.address.name, self._baud, timeout=0.05, write_timeout=self.timeout_s)

    def _read_some(self, end: bytes) -> bytes:
        return bytes(self._handle.read(self._handle.in_waiting or 1))


class TcpPort(Port):
    def _open(self) -> Any:
        connection = socket.create_connection((self.address.host, self.address.port), self.timeout_s)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return connection

    def _write(self, data: bytes) -> None:
        self._handle.sendall(data)

    def _read_some(self, end: bytes) -> bytes:
        if data := self._handle.recv(LONGEST_REPLY):
            return bytes(data)
        raise LinkError("the connection was closed")


@cache
def _resource_manager(backend: str) -> Any:
    """Never closed: it is shared, and closing it would close every resource."""
    import pyvisa

    return pyvisa.ResourceManager(backend)


def visa_for(address: Address) -> Any:
    """The vendor's VISA where one is installed, and pyvisa-py otherwise or for the ports that only it can name."""
    with _LOADING_VISA:
        if address.kind != "serial" or address.name.startswith("COM"):
            with suppress(Exception):
                return _resource_manager("")
        return _resource_manager("@py")


class VisaPort(Port):
    def _open(self) -> Any:
        milliseconds = round(self.timeout_s * 1000)
        resource = visa_for(self.address).open_resource(self.address.resource, open_timeout=milliseconds)
        try:
            resource.timeout = milliseconds
            if self.address.kind == "serial":
                resource.baud_rate = self._baud
            elif self.address.kind == "visa":
                # Drops a pending reply. On a socket it would not, and can loop for ever.
                with suppress(Exception):
                    resource.clear()
            else:
                # pyvisa-py refuses the VISA attribute for this, and without it a write and a query take 42 ms.
                with suppress(AttributeError, KeyError, OSError):
                    session = resource.visalib.sessions[resource.session]
                    session.interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except BaseException:
            resource.close()
            raise
        return resource

    def _write(self, data: bytes) -> None:
        self._handle.write_raw(data)

    def _read_some(self, end: bytes) -> bytes:
        if self._handle.read_termination != (last := end[-1:].decode()):
            self._handle.read_termination = last
        return bytes(self._handle.read_bytes(LONGEST_REPLY + 1, break_on_termchar=True))
