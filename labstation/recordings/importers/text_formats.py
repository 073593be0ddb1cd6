"""Text files that are more than one table: Gamry's, LabVIEW's and Neware's nested export."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from labstation.core.errors import InputError, quoted, suggest
from labstation.core.tables.headings import parse_heading
from labstation.core.tables.layout import Row, is_blank, split_lines, width_of
from labstation.core.tables.reading import Table
from labstation.core.tables.times import read_date
from labstation.core.tables.values import is_number, is_value
from labstation.recordings.importers.options import Findings
from labstation.recordings.importers.quantities import knows, ranks

_BITRODE_HEADINGS = (
    "Exclude,Time(s),Cycle,Loop,Loop,Loop,Step,StepTime(s),Current(A),Voltage(V),Power(W),Capacity(Ah),Energy(Wh),Mode"
)


def whole_rows(lines: Iterable[str], delimiter: str, findings: Findings) -> Iterator[Row]:
    """Leaves out a last line that is unfinished and shorter than the one above."""
    is_finished = True

    def watched() -> Iterator[str]:
        nonlocal is_finished
        for line in lines:
            is_finished = line.endswith("\n")
            yield line

    above: list[str] = []
    for line, cells in split_lines(watched(), delimiter):
        if (
            not is_finished
            and len(cells) < width_of(above)
            and _indent(cells) >= _indent(above)
            and any(map(is_value, cells))
        ):
            findings.cut_off(line)
        else:
            yield Row(line, cells)
        above = cells


def gamry_tables(rows: Iterable[Row]) -> list[str]:
    return [cells[0].strip().upper() for _, cells in rows if "".join(cells[1:2]).strip().upper() == "TABLE"]


def choose_gamry_tables(names: list[str], wanted: str | None, findings: Findings) -> list[str]:
    """The measurement itself, which may be one table a sweep, and not the rest before it."""
    if wanted:
        if wanted.upper() not in names:
            raise InputError(f"it has no table {quoted(wanted)}", suggest(wanted, names))
        return [wanted.upper()]
    for pattern in ("ZCURVE", r"CURVE\d*", ".*"):
        if chosen := [name for name in names if re.fullmatch(pattern, name)]:
            if others := [name for name in names if name not in chosen]:
                findings.assumed(f"The table {quoted(chosen[0])} was read. For {quoted(others[0])}, use --sheet.")
            return chosen
    raise InputError("this Gamry file has no table of data", "Check that the experiment ran.")


def gamry_rows(rows: Iterable[Row], chosen: list[str]) -> Iterator[Row]:
    is_inside, has_header = False, False
    for line, cells in rows:
        if cells[0].strip():
            is_inside = cells[0].strip().upper() in chosen
        elif is_inside and len(cells) > 1 and (is_number(cells[1]) or not has_header):
            has_header = has_header or is_number(cells[1])
            yield Row(line, cells[1:])


def lvm_rows(rows: Iterable[Row]) -> Iterator[Row]:
    """One table with its units and a time on every row, from any number of segments."""
    header: dict[str, list[str]] = {}
    first_start_s, count, is_inside = None, 0, False
    start_s = step_s = 0.0
    for line, cells in rows:
        if is_blank(cells):
            continue
        if cells[0].strip().lower() == "x_value":
            began_s = read_date(" ".join(header.get(key, [""])[0] for key in ("date", "time")))[0]
            if first_start_s is None:
                first_start_s = began_s
                labels = iter(header.get("y_unit_label", []))
                units = [next(labels, "") for _ in cells[1:]]
                names = [name if name.lower() != "x_value" else f"X_Value {at}" for at, name in enumerate(cells[1:], 2)]
                yield Row(
                    line,
                    [
                        "Time (s)",
                        *(f"{name} [{unit}]" if unit else name for name, unit in zip(names, units, strict=True)),
                    ],
                )
            try:
                start_s, step_s = (float(header[key][0].replace(",", ".")) for key in ("x0", "delta_x"))
            except (KeyError, IndexError, ValueError):
                start_s = step_s = float("nan")
            # A segment's X0 counts from its own start, unless it already carries on from the last.
            if start_s == 0 and began_s > first_start_s:
                start_s = began_s - first_start_s
            count, is_inside = 0, True
        elif cells[0].strip() and not is_number(cells[0]):
            key = cells[0].strip().lower()
            header[key] = [cell.strip() for cell in cells[1:]]
            if key in ("***start_special***", "***end_special***"):
                is_inside = "end" in key and first_start_s is not None
        elif is_inside:
            mark = "".join(header.get("decimal_separator", [])[:1]) or "."
            yield Row(line, [cells[0].strip() or f"{start_s + count * step_s:.15e}".replace(".", mark), *cells[1:]])
            count += 1


def _indent(cells: list[str]) -> int:
    return next((index for index, cell in enumerate(cells) if cell.strip()), len(cells))


def is_nested(table: Table) -> bool:
    """Whether headers for cycles, steps and records stand one below the other, each further in."""
    above = [cells for cells in table.preamble if not is_blank(cells)][-2:]
    if len(above) < 2 or not 0 == _indent(above[0]) < _indent(above[1]) < _indent([h.text for h in table.headings]):
        return False
    return "cycle" in ranks(parse_heading(above[0][0]))


def nested_rows(rows: Iterable[Row]) -> Iterator[Row]:
    """The records, each with the cycle and step that it stands under."""
    filled = (row for row in rows if not is_blank(row.cells))
    headers: list[Row] = []
    for row in filled:
        headers = [*headers[-2:], row]
        if (
            len(headers) == 3
            and 0 == _indent(headers[0].cells) < _indent(headers[1].cells) < _indent(row.cells)
            and knows(row.cells) > 1
        ):
            break
    else:
        return
    cycles, steps, records = (header.cells for header in headers)
    step_indent, record_indent, width = _indent(steps), _indent(records), width_of(records)
    kind_at = next((at for at, cell in enumerate(steps[step_indent:]) if "state" in ranks(parse_heading(cell))), None)
    yield Row(headers[2].line, [*records[record_indent:width], "Cycle Index", "Step Index", "Step Count", "Step Type"])
    cycle, step, kind, count = "", "", "", 0
    for line, cells in filled:
        if _indent(cells) >= record_indent:
            own = cells[record_indent:width]
            yield Row(line, [*own, *[""] * (width - record_indent - len(own)), cycle, step, str(count), kind])
            continue
        described = cells[step_indent:]
        if _indent(cells) == 0:
            # A cycle's first step may follow on the same line.
            cycle, described = cells[0], cells[width_of(cycles) :]
        if not is_blank(described):
            described = described[_indent(described) :]
            step, count = described[0], count + 1
            kind = described[kind_at] if kind_at is not None and kind_at < len(described) else ""


def head_bitrode(table: Table) -> None:
    """Bitrode's software can leave the header out, but its columns give it away."""
    first = [cell.strip() for cell in table.head[0]]
    if (
        not table.has_header
        and len(first) >= 14
        and first[0] in ("No", "Yes")
        and first[13] in ("REST", "CHRG", "DCHG")
    ):
        if all(map(is_value, first[1:13])):
            names = chain(_BITRODE_HEADINGS.split(","), [""] * (len(table.headings) - 14))
            table.headings, table.has_header = [parse_heading(name) for name in names], True
