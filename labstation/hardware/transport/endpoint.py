"""All that a driver is told. A plug-in's entry point is called with one, and returns the instrument."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from labstation.core.errors import Location
from labstation.hardware.config.addresses import Address, parse_address
from labstation.hardware.config.entries import ChamberEntry, InstrumentEntry
from labstation.hardware.config.models import Model
from labstation.hardware.roles import Unreachable
from labstation.hardware.transport.ports import Port, SerialPort, TcpPort

Transcript = Callable[[str, str, bytes | str], None]
"""Takes the role, `>` for sent, `<` for received or `!` for a failure, and what it was."""


class Bounds(NamedTuple):
    """The limits of the run, from which an instrument's own are set."""

    min_v: float = 0.0
    max_v: float = math.inf
    charge_a: float = math.inf
    discharge_a: float = math.inf


@dataclass
class Endpoint:
    role: str
    entry: InstrumentEntry
    model: Model
    where: Location | None = None
    notes: deque[tuple[str, str]] = field(default_factory=deque)
    transcript: Transcript | None = None
    is_lost: bool = False
    trouble: str = ""
    """What went wrong in the exchange that is under way, or in the last."""
    first_retry: str = ""
    before_retry: Callable[[], None] = lambda: None

    @property
    def health(self) -> str:
        return f"{'lost' if self.is_lost else 'retrying'}: {self.trouble}" if self.trouble else "ok"

    @property
    def label(self) -> str:
        place = f" at {self.entry.address}" if self.entry.address else ""
        return f"the {self.role} ({self.entry.model}{place})"

    @property
    def address(self) -> Address:
        return parse_address(self.entry.address)

    @property
    def is_shared(self) -> bool:
        return isinstance(self.entry, ChamberEntry) and self.entry.shared

    @property
    def unit(self) -> int | None:
        return self.model.link.unit if self.entry.unit is None else self.entry.unit

    def port(self, kind: type[Port] | None = None) -> Port:
        address = self.address
        kind = kind or (TcpPort if address.kind == "tcp" else SerialPort)
        return kind(address, self.entry.baud or self.model.link.baud, self.entry.timeout)

    def note(self, kind: str, message: str) -> None:
        """Add to the run's events."""
        self.notes.append((kind, message))

    def unreachable(self, cause: str, remedy: str = "") -> Unreachable:
        """To raise when the instrument does not answer."""
        error = Unreachable(cause, remedy)
        error.role = self.role
        return error

    def transcribe(self, direction: str, data: bytes | str) -> None:
        if self.transcript:
            self.transcript(self.role, direction, data)
