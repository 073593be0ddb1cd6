"""Decide which column of a table holds which quantity, and in what unit."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

from labstation.core import units
from labstation.core.errors import InputError, quoted, suggest
from labstation.core.tables.headings import Scale, is_clock_form, scale_of
from labstation.core.tables.reading import Table
from labstation.core.tables.times import holds_dates, holds_durations
from labstation.core.tables.values import MISSING, is_number
from labstation.recordings.importers.options import Findings, ImportOptions, NeedsOption
from labstation.recordings.importers.quantities import PAIRS, ROLES, direction_of, implied_unit, ranks
from labstation.recordings.importers.vendors import Vendor

ESSENTIAL = ("time", "current", "voltage")
_NOT_THE_CELLS = re.compile(
    "min|max|set|limit|end|start|aux|ref|positive|negative|anode|cathode|ocv|true|control"
    "|^-?z|^ece$|ampl|range|ripple|noise|error|offset|heater|fan|pump|peltier"
)
_NONE = (("current", "0"), ("channel", "0"))
_EXAMPLE_UNITS = {"time": "min", "current": "mA", "voltage": "mV"}


class Column(NamedTuple):
    position: int
    heading: str
    form: str
    """`number`, `duration`, `date` or `text`."""
    scale: Scale | None
    """None where nothing says what the unit is."""
    is_stated: bool = False
    """The user gave the unit."""


def label(table: Table, position: int) -> str:
    return table.headings[position].text or f"column {position + 1}"


def form_of(table: Table, position: int) -> str:
    cells = [cell for cell in table.first_cells(position)[:50] if cell.strip().lower() not in MISSING]
    if 2 * sum(map(is_number, cells)) >= len(cells):
        return "number"
    return "date" if holds_dates(cells) else "duration" if holds_durations(cells) else "text"


def unit_at(table: Table, position: int) -> str:
    """Maccor gives an auxiliary channel's unit in the column after it."""
    following = [heading.key for heading in table.headings[position + 1 : position + 2]]
    beside = table.first_cells(position + 1)[:1] if following in (["units"], ["unit"]) else []
    return table.unit(position) or "".join(beside).strip()


def assign(table: Table, vendor: Vendor, options: ImportOptions, findings: Findings) -> dict[str, Column]:
    forms = [form_of(table, position) for position in range(len(table.headings))]
    named = {role: str(name) for role, name in options.columns.items() if (role, name) not in _NONE}
    chosen = {role: _position_of(table, name) for role, name in named.items()}
    for role in ROLES:
        if role not in options.columns and (best := _candidates(table, vendor, role, forms, set(chosen.values()))):
            both = " and ".join(f"{quoted(label(table, at))} (column {at + 1})" for at in best[:2])
            if role in ESSENTIAL[1:] and vendor.is_cycler and len({label(table, at) for at in best}) < len(best):
                findings.assumed(f"Of {both}, the first is the {role}. If not, use --column {role}={best[1] + 1}.")
            if len(best) > 1 and role in ESSENTIAL and not vendor.is_cycler:
                raise NeedsOption(f"{both} could each be the {role}", f"Choose one with --column {role}={best[0] + 1}.")
            chosen[role] = best[0]
    _settle_times(table, chosen, forms)
    _settle_pairs(table, chosen, options, findings)
    if "channel" not in named and not {"time", "clock", "step_time", "cycle", "frequency", "current"} & set(chosen):
        chosen.pop("channel", None)  # A list of cells is not a test of several.
    if {"time", "clock", "step_time"} & set(chosen):
        _find_by_unit(table, chosen, forms, options, findings)
    for role in options.units:
        if role not in _supplied(chosen):
            raise NeedsOption(
                f"it has no column of {role} to give a unit to", f"Name one with --column {role}=HEADING."
            )
    return {role: _column(table, vendor, role, at, forms[at], options, findings) for role, at in chosen.items()}


def _supplied(chosen: dict[str, int]) -> set[str]:
    return {*chosen, *(role for role, pair in PAIRS.items() if pair[0] in chosen)}


def _settle_pairs(table: Table, chosen: dict[str, int], options: ImportOptions, findings: Findings) -> None:
    """Two columns stand in for a quantity only where both are there and the quantity itself is not."""
    if "voltage" in chosen and "negative" in chosen:
        voltage = table.headings[chosen["voltage"]]
        if "positive" in ranks(voltage) and "voltage" not in options.columns:
            chosen["positive"] = chosen.pop("voltage")
    if "negative" in chosen and any("positive" in ranks(h) and "voltage" in ranks(h) for h in table.headings):
        # A potentiostat counts energy at its working electrode, which is not the cell's.
        for role in ("wh", "charge_wh", "discharge_wh", "energy") if "voltage" not in options.columns else ():
            chosen.pop(role, None)
    for role, pair in PAIRS.items():
        found = {part: chosen.pop(part) for part in pair if part in chosen}
        if len(found) == 2 and role not in chosen and role not in options.columns:
            chosen |= found
        elif stated := [part for part in found if part in options.columns]:
            if role in chosen and role not in options.columns and len(found) == 2:
                del chosen[role]
                chosen |= found
            else:
                cause = f"{stated[0]} is only of use as one of a pair"
                raise InputError(cause, f"Name both {' and '.join(pair)}, or else only the {role}.")
        elif role == "current" and role in chosen and len(found) == 1:
            if set(pair) & set(ranks(table.headings[chosen[role]])):
                findings.warn(
                    f"{quoted(label(table, *found.values()))} holds the current in the other direction, and is not"
                    " counted. Leave out --column current to count both."
                )


def _position_of(table: Table, name: str) -> int:
    for spellings in ([heading.text for heading in table.headings], [heading.name for heading in table.headings]):
        texts = [units.tidy(spelling).lower() for spelling in spellings]
        if name and units.tidy(name).lower() in texts:
            return texts.index(units.tidy(name).lower())
    if (number := re.fullmatch(r"(?:column[ _]?)?(\d{1,4})", name.lower())) and 0 < int(number[1]) <= len(texts):
        return int(number[1]) - 1
    remedy = suggest(name, [h.text for h in table.headings if h.text]) if table.has_header else ""
    raise InputError(f"it has no column {quoted(name)}", f"{remedy} Positions run from 1 to {len(texts)}.".strip())


def _candidates(table: Table, vendor: Vendor, role: str, forms: list[str], taken: set[int]) -> list[int]:
    """The positions that fit the role best."""
    pattern = vendor.headings.get(role)
    ranked: dict[int, list[int]] = {}
    for position, heading in enumerate(table.headings):
        rank = ranks(heading).get(role)
        if pattern is not None:
            rank = -1 if pattern and re.fullmatch(pattern, heading.key) else rank if pattern else None
        if rank is not None and position not in taken and _suits(table, role, position, forms[position]):
            ranked.setdefault(rank, []).append(position)
    return ranked[min(ranked)] if ranked else []


def _suits(table: Table, role: str, position: int, form: str) -> bool:
    if role == "state":
        return form == "text" and any(math.isfinite(direction_of(cell)) for cell in table.first_cells(position))
    if role == "channel":
        # A column of readings may be headed by the channel that took them.
        cells = [cell for cell in table.first_cells(position) if cell.strip().lower() not in MISSING]
        values = table.reader(position, False).read(cells, range(len(cells)))
        is_label = form == "text" or (form == "number" and not (values % 1 > 0).any())
        return is_label and 2 * len(set(cells)) <= len(table.head)
    if role in ("time", "step_time", "clock"):
        return form != "text" and (form != "date" or role != "step_time")
    return form == "number" or role in ("valve", "current", "voltage")


def _settle_times(table: Table, chosen: dict[str, int], forms: list[str]) -> None:
    """Headings do not tell a wall clock from a stopwatch, but the cells do."""
    time, clock = chosen.get("time"), chosen.get("clock")
    if clock is not None and forms[clock] != "date" and epoch_of(table, clock) is None:
        clock = None
        if time is None:
            time = chosen["clock"]
    if time is not None and (forms[time] == "date" or (clock is None and epoch_of(table, time))):
        time, clock = None, time
    elif time is not None and clock is not None and forms[time] == "duration" and forms[clock] == "date":
        if table.headings[time].key in ("time", "zeit") and not any(":" in cell for cell in table.first_cells(clock)):
            chosen["time_of_day"], time = time, None
    for role, position in (("time", time), ("clock", clock)):
        chosen.pop(role, None)
        if position is not None:
            chosen[role] = position


def epoch_of(table: Table, position: int) -> tuple[float, float] | None:
    """For numbers that are dates: seconds for each count, and the seconds since 1970 at a count of zero."""
    cells = table.first_cells(position)[:1]
    first = table.reader(position, False).read(cells, [0])[0] if cells else np.nan
    unit = scale_of(table.unit(position))
    for factor in (1.0, 1e-3, 1e-6, 1e-9):
        if 6e8 < first * factor < 4e9 and (unit is None or unit.factor == factor):
            return factor, 0.0
    is_dated = (
        "clock" in ranks(table.headings[position]) and unit is None and table.headings[position].key != "timestamp"
    )
    # Spreadsheets count days from the end of 1899.
    return (86_400.0, -25_569 * 86_400.0) if is_dated and 32_000 < first < 73_000 else None


def _find_by_unit(
    table: Table, chosen: dict[str, int], forms: list[str], options: ImportOptions, findings: Findings
) -> None:
    """The only column in volts is the voltage, whatever it is called, provided that there is a current too."""
    found = {}
    for role in {"voltage", "current"} - _supplied(chosen) - set(options.columns):
        fitting = [
            position
            for position, heading in enumerate(table.headings)
            if scale_of(table.unit(position), ROLES[role].dimension)
            and not _NOT_THE_CELLS.search(heading.key)
            and (role, "shunt" in heading.key) != ("voltage", True)
            and position not in chosen.values()
            and forms[position] == "number"
        ]
        if len(fitting) != 1:
            return
        found[role] = fitting[0]
    for role, position in sorted(found.items()):
        chosen[role] = position
        findings.assumed(f"{quoted(label(table, position))} is the {role}, as no other column has its unit.")


def _column(
    table: Table, vendor: Vendor, role: str, position: int, form: str, options: ImportOptions, findings: Findings
) -> Column:
    heading, dimension = label(table, position), ROLES[role].dimension if role in ROLES else None
    if form == "duration":
        return Column(position, heading, form, Scale(1.0, units.TIME))
    if dimension is None:
        return Column(position, heading, form, None)
    whole = next((whole for whole, pair in PAIRS.items() if role in pair), role)
    if stated := options.scale(role) or options.scale(whole):
        return Column(position, heading, form, stated, is_stated=True)
    unit = unit_at(table, position) or implied_unit(table.headings[position])
    scale = scale_of(unit, dimension) if unit else None
    if unit and scale is None and role in ESSENTIAL and not is_clock_form(unit):
        cause = f"{quoted(heading)} is in {quoted(unit)}, which is not a unit of {role}"
        remedy = f"State the unit like --unit {role}={_EXAMPLE_UNITS[role]}."
        if role not in options.columns:
            raise NeedsOption(cause, remedy)
        findings.warn(f"{cause}. {remedy}")
    if scale is None and role in vendor.units:
        scale = scale_of(vendor.units[role], dimension)
    return Column(position, heading, form, scale)
