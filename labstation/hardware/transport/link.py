"""The conversation with one instrument: one speaker at a time, back in step after any failure."""

import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from filelock import BaseFileLock, Timeout

from labstation.core.errors import InputError, quoted
from labstation.hardware.roles import BenchTrip
from labstation.hardware.transport.endpoint import Endpoint
from labstation.hardware.transport.ports import LinkError, Port

TRIES = 3
ENDINGS = {"lf": b"\n", "cr": b"\r", "crlf": b"\r\n"}
_MOST_STALE_REPLIES = 200
# SCPI instruments report an overflow as 9.9e37.
_LARGEST_NUMBER = 1e9
Result = TypeVar("Result")


class Disobeyed(LinkError):
    """It answers, but not as it would had it done what it was told."""


class _Stranger(LinkError):
    """Something answered, but not as this model would."""


def number(text: str) -> float:
    """Stricter than `float`, which reads `nan` and `1_0`."""
    if (
        re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text.strip(), re.ASCII)
        and abs(float(text)) < _LARGEST_NUMBER
    ):
        return float(text)
    raise LinkError(f"{quoted(text)} is not a reading")


def decode(data: bytes) -> str:
    if not re.fullmatch(rb"[ -~\r\n\t]*", data):
        raise LinkError(f"a garbled reply, {data[:40]!r}")
    return data.decode().strip()


def same_as_before(known: str, identity: str) -> str:
    """Ports can change places when their cables are plugged in again."""
    if known and identity != known:
        raise LinkError(f"another instrument answers there now, {quoted(identity)}")
    return identity


class Link:
    """After a failure the port is reopened and `greet` is called.

    `greet` must ask something whose answer no other question has, and read until that comes. As
    instruments answer in order, every late or partial reply has then gone by.
    """

    def __init__(
        self, endpoint: Endpoint, port: Port, greet: Callable[[], None], turn: BaseFileLock | None = None
    ) -> None:
        self.port = port
        self._endpoint, self._greet = endpoint, greet
        self._turn = turn
        """Where other processes talk to the instrument too, the port is open only while this is held."""
        self._speaker = threading.Lock()
        self._is_in_step = self._has_met = self._is_closed = False
        self._failures = 0
        self.greetings = 0
        """How often the port has been opened. Between two of them the instrument may have lost its power."""

    def write(self, data: bytes) -> None:
        self._endpoint.transcribe(">", data)
        self.port.write(data)

    def read(self, end: bytes = b"", count: int = 0) -> bytes:
        data = self.port.read(end, count)
        self._endpoint.transcribe("<", data)
        return data

    def read_until_match(self, pattern: str, end: bytes) -> str:
        """For `greet`: pass over whatever comes before the reply that matches."""
        last = ""
        for _ in range(_MOST_STALE_REPLIES):
            try:
                data = self.read(end)
            except LinkError:
                if last:
                    break
                raise
            text = data.decode("ascii", "replace").strip()
            if text.isascii() and re.search(pattern, text, re.IGNORECASE):
                return text
            last = text or last
        raise _Stranger(f"it answers {quoted(last)}")

    def transact(self, work: Callable[[], Result], tries: int = TRIES) -> Result:
        """Do `work` from its start until it succeeds, so it must be safe to repeat."""
        endpoint = self._endpoint
        with self._speaker:
            for attempt in range(tries):
                if attempt:
                    endpoint.before_retry()
                time.sleep(self.port.timeout_s * max(attempt - 1, 0) / 2)
                try:
                    with self._in_step():
                        result = work()
                except LinkError as error:
                    failure = error
                    endpoint.transcribe("!", str(error))
                    self._failures += 1
                    endpoint.trouble, endpoint.is_lost = str(error), self._failures >= TRIES
                    # The tries of a long outage would bury every other event.
                    if self._has_met and not self._is_closed and self._failures <= TRIES:
                        endpoint.note("retry", retry := f"{endpoint.label}: {error}")
                        endpoint.first_retry = endpoint.first_retry or retry
                else:
                    endpoint.trouble, endpoint.is_lost, self._failures = "", False, 0
                    return result
        if isinstance(failure, Disobeyed):
            raise BenchTrip(f"{endpoint.label} does not obey: {failure}", "Switch it off by hand.")
        if isinstance(failure, _Stranger) and not self._has_met:
            raise InputError(
                f"{endpoint.label} is not of that model: {failure}",
                "Check the model, the address and, on a serial port, the baud rate.",
                endpoint.where,
            )
        raise endpoint.unreachable(f"{endpoint.label} is UNREACHABLE: {failure}", self._remedy())

    @contextmanager
    def _in_step(self) -> Iterator[None]:
        if self._is_closed:
            raise LinkError("the connection has been closed")
        try:
            if self._turn:
                self._turn.acquire()
        except Timeout:
            raise LinkError("another run is holding the line") from None
        try:
            if not self._is_in_step:
                self.port.open()
                self._greet()
                self._is_in_step = self._has_met = True
                self.greetings += 1
            yield
        except BaseException as error:
            # A refusal leaves the line in step; anything else may have cut an exchange short.
            self._is_in_step &= isinstance(error, BenchTrip)
            raise
        finally:
            if self._turn or self._is_closed or not self._is_in_step:
                self._is_in_step = False
                self.port.close()
            if self._turn:
                self._turn.release()

    def _remedy(self) -> str:
        address = self.port.address
        if address.is_loopback:
            return "Is `labstation simulate` running?"
        return {
            "tcp": "Check its power, cable, address and port, and that no other program is connected to it.",
            "serial": "Check its power, cable, port name, baud rate and unit, and that you may open the port.",
            "visa": "Check its power, cable and address. USB and GPIB need the vendor's VISA, or pyusb or gpib-ctypes.",
        }[address.kind]

    def close(self) -> None:
        self._is_closed = True
        if self._speaker.acquire(timeout=2 * self.port.timeout_s):
            self.port.close()
            self._speaker.release()
