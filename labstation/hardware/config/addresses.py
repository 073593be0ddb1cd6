"""Where an instrument is, however the station file spells it."""

import os
import re
from typing import Literal, NamedTuple

from labstation.core.errors import InputError, quoted

_HOST = r"([A-Za-z0-9][\w.-]*)"
_TCP = re.compile(rf"TCPIP\d*::{_HOST}::(\d+)::SOCKET|(?:tcp://)?{_HOST}:(\d+)", re.IGNORECASE)
_SERIAL_SERVER = re.compile(rf"socket://{_HOST}:(\d+)", re.IGNORECASE)
_SERIAL = re.compile(r"COM\d+|/[\w./:@+-]+", re.IGNORECASE)
_VISA = re.compile(r"(TCPIP|USB|GPIB)(\d*)::([\w.:, -]+?)(?:::INSTR)?", re.IGNORECASE)
_EXAMPLES = "Write it like TCPIP::192.0.2.7::5025::SOCKET, 192.0.2.7:502, COM3 or /dev/ttyUSB0."


class Address(NamedTuple):
    kind: Literal["tcp", "serial", "visa"]
    name: str
    """The serial port or its URL, or the VISA resource."""
    host: str = ""
    port: int = 0

    @property
    def key(self) -> str:
        """The same for every spelling of one address."""
        if self.host:
            return f"{self.host}:{self.port}"
        return os.path.realpath(self.name) if self.name.startswith("/") else self.name.upper()

    @property
    def is_loopback(self) -> bool:
        return bool(re.fullmatch(r"127(\.\d{1,3}){3}", self.host))

    @property
    def resource(self) -> str:
        """As VISA spells it."""
        if self.kind == "serial":
            return f"ASRL{self.name.removeprefix('COM')}::INSTR"
        return f"TCPIP::{self.host}::{self.port}::SOCKET" if self.kind == "tcp" else self.name


def is_placeholder(text: str) -> bool:
    return bool(re.search(r"fill[-_ ]?in|<.*>", text, re.IGNORECASE))


def parse_address(text: str) -> Address:
    if tcp := _TCP.fullmatch(text):
        return Address("tcp", text, *_endpoint(tcp[1] or tcp[3], tcp[2] or tcp[4]))
    port = text
    if wrapped := re.fullmatch(r"ASRL(.+?)(?:::INSTR)?", text, re.IGNORECASE):
        port = f"COM{wrapped[1]}" if wrapped[1].isdigit() else wrapped[1]
    if server := _SERIAL_SERVER.fullmatch(port):
        return Address("serial", port.lower(), *_endpoint(server[1], server[2]))
    if _SERIAL.fullmatch(port):
        return Address("serial", port if port.startswith("/") else port.upper())
    if (visa := _VISA.fullmatch(text)) and not text.upper().endswith("SOCKET"):
        return Address("visa", f"{visa[1].upper()}{visa[2] or 0}::{visa[3]}::INSTR")
    raise InputError(f"{quoted(text)} is not an address", _EXAMPLES)


def _endpoint(host: str, port: str) -> tuple[str, int]:
    if len(port) > 5 or not 0 < int(port) < 65536:
        raise InputError(f"{quoted(port)} is not a TCP port", "Give one from 1 to 65535.")
    return "127.0.0.1" if host.lower() == "localhost" else host.lower(), int(port)
