"""The Omega PX409-USBH pressure sensor, and a valve on a Numato relay board."""

import re
import string

from labstation.core.errors import InputError, quoted
from labstation.core.units import UNITS
from labstation.hardware.config.entries import PressureEntry, ValveEntry
from labstation.hardware.roles import BenchTrip
from labstation.hardware.transport.endpoint import Endpoint
from labstation.hardware.transport.link import Link, decode, number, same_as_before
from labstation.hardware.transport.ports import LinkError

_PASCALS = {unit: UNITS[unit][0] for unit in ("psi", "bar", "mbar", "hpa", "kpa", "mpa", "pa")} | {
    "inh2o": 249.089,
    "inhg": 3386.39,
}
_PRESSURE = re.compile(rf"(\S+) +({'|'.join(_PASCALS)}) ?([AGDV])?(\s.*)?", re.IGNORECASE)


class Px409:
    def __init__(self, endpoint: Endpoint) -> None:
        assert isinstance(endpoint.entry, PressureEntry)
        self._endpoint, self._atmosphere_pa = endpoint, endpoint.entry.atmosphere
        self._link = Link(endpoint, endpoint.port(), self._greet)
        self.identity = ""
        self.pressure_pa()

    def _greet(self) -> None:
        # Another program may have left it streaming.
        self._link.write(b"PS\r")
        self._link.write(b"SNR\r")
        reply = self._link.read_until_match(r"=\s*\w+$", b"\r")
        self.identity = same_as_before(self.identity, f"Omega,PX409-USBH,{reply.rpartition('=')[2].strip()}")

    def _read(self) -> float:
        self._link.write(b"P\r")
        # The prompt and line feed of the last exchange start this one's line.
        reply = decode(self._link.read(b"\r")).lstrip("> \n") or decode(self._link.read(b"\r")).lstrip("> \n")
        if not (match := _PRESSURE.fullmatch(reply)):
            raise LinkError(f"{quoted(reply)} is not a pressure with a known unit")
        if (match[3] or "").upper() == "A" and self._atmosphere_pa is None:
            raise InputError(
                f"{self._endpoint.label} measures absolute pressure",
                "Add `atmosphere: 101.3 kPa`, or your own figure, to its entry.",
                self._endpoint.where,
            )
        return number(match[1]) * _PASCALS[match[2].lower()] - (self._atmosphere_pa or 0.0)

    def pressure_pa(self) -> float:
        return self._link.transact(self._read)

    def close(self) -> None:
        self._link.close()


class NumatoValve:
    _PROMPT = b">"

    def __init__(self, endpoint: Endpoint) -> None:
        assert isinstance(endpoint.entry, ValveEntry)
        self._endpoint, self._opens_when_on = endpoint, endpoint.entry.energised == "open"
        self._relay = (string.digits + string.ascii_uppercase)[endpoint.entry.relay]
        self._link = Link(endpoint, endpoint.port(), self._greet)
        self.identity = ""
        self._link.transact(lambda: None)

    def _greet(self) -> None:
        self._link.write(b"ver\r")
        self._link.read_until_match(r"^ver\s", self._PROMPT)
        self.identity = same_as_before(self.identity, f"Numato,USB relay,{self._ask('id get')}")

    def _ask(self, command: str) -> str:
        self._link.write(command.encode() + b"\r")
        reply = decode(self._link.read(self._PROMPT)[:-1])
        # The echo can itself hold the word "on".
        if not reply.startswith(command):
            raise LinkError(f"{quoted(reply)} does not answer {quoted(command)}")
        return reply.removeprefix(command).strip()

    def _is_open(self) -> bool:
        if (state := self._ask(f"relay read {self._relay}").lower()) not in ("on", "off"):
            raise LinkError(f"relay {self._relay} is {quoted(state)}, neither on nor off")
        return (state == "on") == self._opens_when_on

    def is_open(self) -> float:
        return float(self._link.transact(self._is_open))

    def set_open(self, is_open: bool) -> None:
        def switch() -> bool:
            self._ask(f"relay {'on' if is_open == self._opens_when_on else 'off'} {self._relay}")
            return self._is_open()

        if self._link.transact(switch) != is_open:
            raise BenchTrip(
                f"{self._endpoint.label} did not {'open' if is_open else 'close'}", "Check the relay board."
            )

    def close(self) -> None:
        self._link.close()
