"""The rows of a recording's small tables, and what any store of a recording offers."""

from __future__ import annotations

from collections.abc import Sequence
from math import nan
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from labstation.core.errors import InputError

if TYPE_CHECKING:
    from labstation.core.sample import Floats

FORMAT_VERSION = 1
COUNTERS = ("step", "cycle", "ah", "wh", "charge_ah", "discharge_ah", "charge_wh", "discharge_wh")
"""Columns that the engine counts. Estimators never see them."""
UNPOWERED = ("rest", "chamber", "valve", "relief", "operator")
"""The modes of step in which no current flows."""


class StepRecord(NamedTuple):
    step: int
    cycle: int
    text: str
    label: str
    mode: str
    start_s: float
    end_s: float = nan
    ended_by: str = ""
    """One word for programs, such as `voltage`, `time`, `skip` or `tripped`. Empty while it runs."""
    end_reason: str = ""
    ah: float = nan
    wh: float = nan
    end_voltage_v: float = nan
    end_current_a: float = nan


class Event(NamedTuple):
    time_s: float
    kind: str
    message: str
    utc: str = ""


class Store(Protocol):
    """Somewhere that a recording is read from. An estimate's column is `<estimator>/<quantity>`."""

    def attributes(self) -> dict[str, Any]: ...

    def columns(self) -> list[str]: ...

    def row_count(self) -> int: ...

    def read(self, columns: Sequence[str], start: int, stop: int) -> dict[str, Floats]: ...

    def steps(self, start: int = 0) -> list[StepRecord]: ...

    def events(self, start: int = 0) -> list[Event]: ...

    def setup(self) -> dict[str, str]: ...

    def checkpoint(self) -> dict[str, Any]:
        """The state of the run at its last sync; under `live`, the part that displays show."""

    def results(self) -> dict[str, Any]: ...


def listed_columns(store: Store) -> str:
    present = [name for name in store.columns() if "/" not in name]
    return ", ".join(present[:16]) + (", ..." if len(present) > 16 else "")


def require_columns(store: Store, *columns: str, purpose: str = "this") -> None:
    """Refuse a file that lacks any of these columns. `purpose` is what needs them, such as `replay`."""
    if missing := [name for name in columns if name not in store.columns()]:
        raise InputError(
            f"{purpose} needs {' and '.join(missing)}, but its columns are {listed_columns(store)}",
            f"If the file has it under another name, head that column {missing[0]} (with its unit, if that differs).",
        )
