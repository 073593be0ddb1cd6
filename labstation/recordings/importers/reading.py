"""The first pass: turn a table's cells into numbers, and keep them in a temporary file."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from labstation.core import units
from labstation.core.errors import InputError, quoted
from labstation.core.sample import Floats
from labstation.core.tables.headings import Scale, scale_of
from labstation.core.tables.reading import Block, Table
from labstation.core.tables.times import DurationReader, read_date, read_dates, seconds_since_1970
from labstation.core.tables.values import MISSING, scaled
from labstation.recordings.importers.column_file import ColumnFile
from labstation.recordings.importers.columns import ESSENTIAL, Column, epoch_of, form_of, label, unit_at
from labstation.recordings.importers.labels import ChannelChoice, Remarks, listed, refuse_turns
from labstation.recordings.importers.options import Findings, ImportOptions
from labstation.recordings.importers.quantities import PAIRS, ROLES
from labstation.recordings.importers.vendors import Vendor

Columns = dict[str, Floats]
COUNTER_ROLES = ("ah", "charge_ah", "discharge_ah", "capacity", "wh", "charge_wh", "discharge_wh", "energy")
_PARTS = tuple(part for pair in PAIRS.values() for part in pair)
_BLOCK_CELLS = 1_000_000
_WORKED_ON = (*ESSENTIAL, *_PARTS, "step_time", "step", "step_count", "cycle", "increment")
_PLAUSIBLE_C = (-120.0, 990.0)
"""An open thermocouple reads far outside this."""
_MOST_STATES = 1000
_SUFFIXES = {
    units.TIME: "s",
    units.CURRENT: "a",
    units.VOLTAGE: "v",
    units.POWER: "w",
    units.RESISTANCE: "ohm",
    units.CHARGE: "ah",
    units.ENERGY: "wh",
    units.TEMPERATURE: "c",
    units.PRESSURE: "pa",
    units.FREQUENCY: "hz",
}
_THERMOMETER = re.compile(r"(?<!at)temp(?![ol])|^tc?\d{1,2}$|thermo")
_RATE = re.compile(r"rate|current|^i$|倍率")
_REMARKS = re.compile(
    r"(user|operator|test)?(comment(aire|ario)?|remark|note|annotation|observation|message|event|memo)s?"
    r"|bemerkung(en)?|kommentar|notiz|备注|комментарий|примечание"
)
_NOT_ON_THE_CELL = re.compile(
    "circuit|cpu|set|sp$|delta|chamber|amb|env|max|min|ave|true|dt"
    "|room|oven|cool|bath|water|dew|sink|board|pcb|fet|shunt|junction|cjc|limit|target|rise|diff|inlet|outlet"
)
_BEGAN = re.compile(r"^~?(?:acquisition started on|start of test|start time|started|test date)[ :]+(.+)", re.I | re.M)
_SWITCH = {"open": "1", "on": "1", "true": "1", "yes": "1", "closed": "0", "off": "0", "false": "0", "no": "0"}


def usual_factor(scale: Scale) -> float:
    """What turns a column into the unit that recordings use: SI, but for Ah and Wh."""
    return scale.factor / (units.HOUR_S if scale.dimension in (units.CHARGE, units.ENERGY) else 1)


@dataclass
class Extent:
    lowest: float = math.inf
    highest: float = -math.inf
    missing: int = 0
    falls: bool = False
    _last: float = math.nan

    def add(self, values: Floats) -> None:
        known = values[np.isfinite(values)]
        self.missing += len(values) - len(known)
        if len(known):
            self.lowest, self.highest = min(self.lowest, known.min()), max(self.highest, known.max())
            self.falls = self.falls or bool((np.diff(known, prepend=self._last) < 0).any())
            self._last = known[-1]

    @property
    def is_empty(self) -> bool:
        return self.lowest > self.highest

    @property
    def peak(self) -> float:
        return max(self.highest, -self.lowest)

    @property
    def is_zero(self) -> bool:
        return self.is_empty or self.lowest == self.highest == 0


@dataclass
class Raw:
    """A file's numbers. Those of a role are as the file has them; further channels are finished, and start with `=`."""

    roles: dict[str, Column]
    stored: ColumnFile = field(default_factory=ColumnFile)
    extents: dict[str, Extent] = field(default_factory=dict)
    channels: dict[str, str] = field(default_factory=dict)
    """The name in the recording of each further channel that is kept."""
    states: list[str] = field(default_factory=list)
    clock_is_utc: bool = False
    began: tuple[float, float] = (math.nan, math.nan)
    """The start that the preamble gives, read day first and month first."""
    month_first: bool = False
    """The likelier order of dates."""
    notes: list[tuple[int, str]] = field(default_factory=list)
    """Remarks, with their lines."""

    def add(self, block: Columns) -> None:
        for name, values in block.items():
            self.extents.setdefault(name, Extent()).add(values)
        self.stored.append(block)

    def blocks(self) -> Iterator[Columns]:
        stored, size = self.stored, _BLOCK_CELLS // len(self.stored.columns)
        return (stored.read(stored.columns, start, start + size) for start in range(0, stored.rows, size))

    def rewrite(self, blocks: Iterable[Columns]) -> None:
        """Put these in place of its numbers. They may be made from its `blocks` as they are asked for."""
        fresh = Raw({})
        for block in blocks:
            if len(block["line"]):
                fresh.add(block)
        self.stored, self.extents = fresh.stored, fresh.extents


class Reader:
    def __init__(
        self, table: Table, vendor: Vendor, roles: dict[str, Column], options: ImportOptions, findings: Findings
    ) -> None:
        self._choice = ChannelChoice(roles.get("channel"), options)
        roles = {role: column for role, column in roles.items() if role != "channel"}
        self._table, self._vendor, self._findings = table, vendor, findings
        self._raw = Raw(dict(roles), month_first=vendor.month_first and table.decimal_mark() != ",")
        if began := _BEGAN.search("\n".join(" ".join(cells)[:200] for cells in table.preamble)):
            self._raw.began = read_date(began[1])[:2]
        self._parts: list[Callable[[Block], Columns]] = []
        self._headings: dict[str, str] = {}
        self._codes: dict[str, int] = {}
        self._thermometers: list[str] = []
        self._unplugged: set[str] = set()
        self._remarks: list[Remarks] = []
        self._worded: set[str] = set()
        counts = {"current", "charge_current"} & set(roles) and {"time", "clock", "step_time"} & set(roles)
        for role, column in roles.items():
            if role == "clock":
                self._add_clock(column, roles.get("time_of_day"))
            elif role == "state":
                self._parts.append(self._read_states)
            elif role in _WORKED_ON or (role in COUNTER_ROLES and counts):
                self._add(role, column, self._reader(column, role in (*ESSENTIAL, *_PARTS)))
            elif role != "time_of_day":
                self._add_role_channel(role, self._raw.roles.pop(role))
        taken = {column.position for role, column in roles.items() if role not in _PARTS}
        self._unread: list[str] = []
        for position in sorted(set(range(len(table.headings))) - taken):
            is_number = form_of(table, position) == "number"
            if _REMARKS.fullmatch(table.headings[position].key) and not (is_number and self._is_full(position)):
                self._remarks.append(Remarks(position, self._raw.notes))
            elif is_number:
                self._add_further(position)
            elif not self._choice.is_at(position):
                self._unread.append(label(table, position))

    def _is_full(self, position: int) -> bool:
        return 2 * len(self._table.first_cells(position)) > len(self._table.head)

    def _first_values(self, position: int) -> Floats:
        cells = self._table.first_cells(position)
        return self._table.reader(position, False).read(cells, range(len(cells)))

    def _reader(self, column: Column, strict: bool) -> Callable[[Sequence[str], Sequence[int]], Floats]:
        if column.form == "duration":
            durations = DurationReader(self._table, column.position, strict)
            if durations.is_guess and strict:
                self._findings.assumed(
                    f"{quoted(column.heading)} is in minutes and seconds. If not, head it 'time (h:m)'."
                )
            return durations.read
        return self._table.reader(column.position, strict, column.scale).read

    def _add(self, name: str, column: Column, read: Callable[[Sequence[str], Sequence[int]], Floats]) -> None:
        self._parts.append(lambda block: {name: read(block.columns[column.position], block.lines)})

    def _add_clock(self, column: Column, time_of_day: Column | None) -> None:
        first = self._table.first_cells(column.position)[0]
        epoch = epoch_of(self._table, column.position) if column.form == "number" else None
        self._raw.clock_is_utc = epoch[1] == 0 if epoch else read_date(first)[2]
        numbers = self._reader(column, False)
        hours = self._reader(time_of_day, True) if time_of_day else None

        def read(block: Block) -> Columns:
            cells = block.columns[column.position]
            if epoch:
                day_first = month_first = scaled(numbers(cells, block.lines), epoch[0]) + epoch[1]
            elif isinstance(cells, np.ndarray):
                day_first = month_first = seconds_since_1970(cells)
            else:
                day_first, month_first = read_dates(cells)
            added = hours(block.columns[time_of_day.position], block.lines) if hours and time_of_day else 0.0
            return {"day-first": day_first + added, "month-first": month_first + added}

        self._parts.append(read)

    def _read_states(self, block: Block) -> Columns:
        cells = block.columns[self._raw.roles["state"].position]
        codes = {cell: self._code_of(cell) for cell in dict.fromkeys(cells)}
        return {"state": np.array([codes[cell] for cell in cells], dtype=np.float64)}

    def _code_of(self, state: str) -> float:
        """Spellings of one state share a code."""
        word, states = _slug(state), self._raw.states
        if word and word not in self._codes and len(states) < _MOST_STATES:
            self._codes[word] = len(states)
            states.append(units.tidy(state))
        return self._codes.get(word, np.nan)

    def _add_role_channel(self, role: str, column: Column) -> None:
        name, dimension, _ = ROLES[role]
        scale = column.scale
        if dimension == units.TEMPERATURE:
            scale = scale or self._likely_temperature(column)
        elif dimension == units.PRESSURE and scale is None:
            self._findings.assumed(
                f"{quoted(column.heading)} has no unit, so it is kept as it is. Use --unit pressure=psi."
            )
            name = "pressure"
        elif dimension and scale is None:
            unit = units.KINDS[dimension].unit
            self._findings.assumed(f"{quoted(column.heading)} is in {unit}. If not, use --unit {role}=UNIT.")
        if scale and self._table.headings[column.position].key.startswith("-"):
            scale = scale._replace(factor=-scale.factor)
        elif self._table.headings[column.position].key.startswith("-"):
            scale = Scale(-1.0, units.NUMBER)
        if role == "valve" and column.form == "text":
            self._raw.channels[f"={name}"], self._headings[f"={name}"] = name, column.heading
            numbers = self._reader(column, False)
            self._add(
                f"={name}",
                column,
                lambda cells, lines: numbers([_SWITCH.get(c.strip().lower(), c) for c in cells], lines),
            )
        else:
            self._add_channel(name, column._replace(scale=scale), role == "temperature")

    def _likely_temperature(self, column: Column) -> Scale:
        values = self._first_values(column.position)
        if len(values) and ((values > 220) & (values < 400)).all():
            self._findings.assumed(f"{quoted(column.heading)} is in kelvin, by its values.")
            return Scale(1.0, units.TEMPERATURE, -units.ZERO_CELSIUS_K)
        return Scale(1.0, units.TEMPERATURE)

    def _add_further(self, position: int) -> None:
        heading, unit = self._table.headings[position], unit_at(self._table, position)
        column = Column(position, label(self._table, position), "number", None)
        name, scale = _slug(column.heading), scale_of(unit) if unit else None
        if unit.strip().lower() == "c" and not _THERMOMETER.search(heading.key):
            # A bare C is also a C-rate or a coulomb, and only a thermometer keeps well away from zero.
            if _RATE.search(heading.key):
                name, scale = "c_rate" if heading.key in ("rate", "crate") else f"{_slug(heading.name)}_rate", None
            elif re.search("charge|capacity|^d?q", heading.key):
                scale = scale_of(unit, units.CHARGE)
                column, name = column._replace(scale=scale), f"{_slug(heading.name)}_ah"
            elif not self._vendor.is_cycler and heading.text != name and (self._first_values(position) == 0).any():
                name, scale = _slug(heading.name), None
        if scale is None and _THERMOMETER.search(heading.key) and (self._vendor.is_cycler or "temp" in heading.key):
            scale = self._likely_temperature(column) if "/" not in unit else None
        if scale and scale.dimension in _SUFFIXES:
            # In `v_min`, what looks like a unit may be none, so such a name and its values stay.
            if column.heading.lower() != name or heading.name == heading.text or scale.dimension == units.TEMPERATURE:
                name, column = (
                    f"{_slug(heading.name) or 'channel'}_{_SUFFIXES[scale.dimension]}",
                    column._replace(scale=scale),
                )
        self._add_channel(name or f"column_{position + 1}", column, not _NOT_ON_THE_CELL.search(heading.key))

    def _add_channel(self, name: str, column: Column, may_be_on_cell: bool) -> None:
        stem, count = name, 1
        while f"={name}" in self._headings:
            count += 1
            name = re.sub(r"(_[a-z]{1,3})?$", rf"_{count}\1", stem, count=1)
        key, scale, numbers = f"={name}", column.scale, self._reader(column, False)
        self._raw.channels[key], self._headings[key] = name, column.heading
        is_thermometer = scale is not None and scale.dimension == units.TEMPERATURE
        if is_thermometer and may_be_on_cell:
            self._thermometers.append(key)

        def read(cells: Sequence[str], lines: Sequence[int]) -> Floats:
            values = numbers(cells, lines)
            if np.isnan(values).all() and any(str(cell).strip().lower() not in MISSING for cell in set(cells)):
                self._worded.add(key)
            values = scaled(values, usual_factor(scale)) + scale.offset if scale else values
            if is_thermometer and (wild := (values < _PLAUSIBLE_C[0]) | (values > _PLAUSIBLE_C[1])).any():
                self._unplugged.add(key)
                values[wild] = np.nan
            return values

        self._add(key, column, read)

    def run(self, tick: Callable[[], None]) -> Raw:
        raw = self._raw
        for block in map(self._choice.chosen, self._table.blocks):
            if len(block.lines):
                columns = {"line": np.array(block.lines, dtype=np.float64)}
                for part in self._parts:
                    columns |= part(block)
                for remarks in self._remarks:
                    remarks.read(block)
                raw.add(columns)
            tick()
        if chosen := self._choice.check():
            self._findings.understood(chosen)
        if not raw.stored.rows or not self._parts:
            raise InputError("it has no rows of numbers", "Check that the export is whole.")
        for role in [role for role in raw.roles if role in raw.extents and raw.extents[role].is_empty]:
            del raw.roles[role]
        if "time" in raw.roles and not self._choice.is_settled:
            first = raw.stored.read(["time", *raw.channels], 0, 2000)
            refuse_turns(first.pop("time"), {self._headings[key]: values for key, values in first.items()})
        self._report_lines()
        self._choose_channels()
        return raw

    def _report_lines(self) -> None:
        if self._table.cut_line:
            self._findings.cut_off(self._table.cut_line)
        if lines := self._table.text_lines:
            tell = self._findings.warn if lines[0] < self._raw.extents["line"].highest else self._findings.assumed
            tell(f"Lines of text were passed over: {len(lines)}, the first at line {lines[0]}.")

    def _choose_channels(self) -> None:
        channels, extents = self._raw.channels, self._raw.extents
        for key in list(channels):
            if extents[key].is_empty or (extents[key].is_zero and self._vendor.is_cycler):
                del channels[key]
                self._unread += [self._headings[key]] * (key in self._worded)
        if self._unread and not self._vendor.is_cycler:
            self._findings.understood(f"Columns that hold no numbers were left out: {listed(self._unread)}.")
        if self._unplugged:
            names = [quoted(heading) for key, heading in self._headings.items() if key in self._unplugged]
            more = f" and {len(names) - 3} more" if len(names) > 3 else ""
            self._findings.assumed(f"Readings of unplugged sensors were left out: {', '.join(names[:3])}{more}.")
        if live := [
            key
            for key in self._thermometers
            if key in channels and not (extents[key].is_zero and key != "=temperature_c")
        ]:
            if "=temperature_c" not in channels:
                channels[live[0]] = "temperature_c"
                heading = quoted(self._headings[live[0]])
                if len(live) > 1 or not (self._vendor.is_cycler or _THERMOMETER.search(heading.lower())):
                    self._findings.assumed(
                        f"{heading} is the cell's temperature. For another, use --column temperature=HEADING."
                    )


def _slug(text: str) -> str:
    letters = unicodedata.normalize("NFKD", units.tidy(text)).lower()
    return re.sub(r"[\W_]+", "_", "".join(c for c in letters if not unicodedata.combining(c))).strip("_")[:60]
