"""The Omega PX409-USBH pressure sensor, and a valve on a Numato relay board."""

from __future__ import annotations

import re
import string
from functools import partial

from labstation.core.errors import InputError, quoted
from labstation.core.units import UNITS
from labstation.hardware.entries import PressureEntry, ValveEntry
from labstation.hardware.hookup import Hookup
from labstation.hardware.line import Line, decode, number
from labstation.hardware.ports import LinkError
from labstation.hardware.roles import BenchTrip

_PASCALS = {unit: UNITS[unit][0] for unit in ("psi", "bar", "mbar", "hpa", "kpa", "mpa", "pa")} | {
    "inh2o": 249.089,
    "inhg": 3386.39,
}
_PRESSURE = re.compile(rf"(\S+) +({'|'.join(_PASCALS)}) ?([AGDV])?(\s.*)?", re.IGNORECASE)


class Px409:
    def __init__(self, hookup: Hookup) -> None:
        assert isinstance(hookup.entry, PressureEntry)
        self._hookup, self._atmosphere_pa = hookup, hookup.entry.atmosphere
        self._line = Line(hookup, hookup.port(), self._greet)
        self.identity = ""
        self.pressure_pa()

    def _greet(self) -> None:
        # Another program may have left it streaming.
        self._line.write(b"PS\r")
        self._line.write(b"SNR\r")
        reply = self._line.read_until_match(r"=\s*\w+$", b"\r")
        self.identity = f"Omega,PX409-USBH,{reply.rpartition('=')[2].strip()}"

    def _read(self) -> float:
        self._line.write(b"P\r")
        # The prompt and line feed of the last exchange start this one's line.
        reply = decode(self._line.read(b"\r")).lstrip("> \n") or decode(self._line.read(b"\r")).lstrip("> \n")
        if not (match := _PRESSURE.fullmatch(reply)):
            raise LinkError(f"{quoted(reply)} is not a pressure with a known unit")
        if (match[3] or "").upper() == "A" and self._atmosphere_pa is None:
            raise InputError(
                f"{self._hookup.label} measures absolute pressure",
                "Add `atmosphere: 101.3 kPa`, or your own figure, to its entry.",
                self._hookup.where,
            )
        return number(match[1]) * _PASCALS[match[2].lower()] - (self._atmosphere_pa or 0.0)

    def pressure_pa(self) -> float:
        return self._line.transact(self._read)

    def close(self) -> None:
        self._line.close()


class NumatoValve:
    _PROMPT = b">"

    def __init__(self, hookup: Hookup) -> None:
        assert isinstance(hookup.entry, ValveEntry)
        self._hookup, self._opens_when_on = hookup, hookup.entry.energised == "open"
        self._relay = (string.digits + string.ascii_uppercase)[hookup.entry.relay]
        self._line = Line(hookup, hookup.port(), self._greet)
        self.identity = f"Numato,USB relay,{self._line.transact(partial(self._ask, 'id get'))}"

    def _greet(self) -> None:
        self._line.write(b"ver\r")
        self._line.read_until_match(r"^ver\s", self._PROMPT)

    def _ask(self, command: str) -> str:
        self._line.write(command.encode() + b"\r")
        reply = decode(self._line.read(self._PROMPT)[:-1])
        # The echo can itself hold the word "on".
        if not reply.startswith(command):
            raise LinkError(f"{quoted(reply)} does not answer {quoted(command)}")
        return reply.removeprefix(command).strip()

    def _is_open(self) -> bool:
        if (state := self._ask(f"relay read {self._relay}").lower()) not in ("on", "off"):
            raise LinkError(f"relay {self._relay} is {quoted(state)}, neither on nor off")
        return (state == "on") == self._opens_when_on

    def is_open(self) -> float:
        return float(self._line.transact(self._is_open))

    def set_open(self, is_open: bool) -> None:
        def switch() -> bool:
            self._ask(f"relay {'on' if is_open == self._opens_when_on else 'off'} {self._relay}")
            return self._is_open()

        if self._line.transact(switch) != is_open:
            raise BenchTrip(f"{self._hookup.label} did not {'open' if is_open else 'close'}", "Check the relay board.")

    def close(self) -> None:
        self._line.close()
