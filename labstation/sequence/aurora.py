"""Translate a protocol in aurora-unicycler's JSON into our own."""

import re
from collections.abc import Mapping
from typing import Annotated

from pydantic import BeforeValidator, Field

from labstation.core.errors import InputError, Location, located, quoted, suggest
from labstation.core.library import Source
from labstation.core.schema import Number, Section, validate
from labstation.core.units import parse_number
from labstation.core.yaml_files import Fields, Items, parse_yaml, place_at, text_at, where_of

_LONGEST_DELAY_S = 10.0
_FRACTION = re.compile(r"([-+\d.]*)([cd]?)([\d.]*)/([\d.]+)")


def _rate(value: object) -> object:
    """`C/3` charges and `D/3` discharges."""
    parts = _FRACTION.fullmatch(value.lower().replace(" ", "")) if isinstance(value, str) else None
    if parts is None:
        return value
    if parse_number(parts[4]) == 0:
        raise InputError(f"{quoted(value)} divides by zero", "Write it like C/20.")
    return parse_number(parts[1] or parts[3] or "1") / parse_number(parts[4]) * (-1 if parts[2] == "d" else 1)


Positive = Annotated[Number, Field(gt=0)]
Rate = Annotated[Number, BeforeValidator(_rate)]


class _Sample(Section):
    name: object = None
    capacity_mah: Positive | None = None


class _Record(Section):
    time_s: Positive
    voltage_v: Positive | None = None
    current_ma: Positive | None = None


class _Safety(Section):
    min_voltage_v: Number | None = None
    max_voltage_v: Number | None = None
    min_current_ma: Annotated[Number, Field(lt=0)] | None = None
    max_current_ma: Positive | None = None
    max_capacity_mah: Positive | None = None
    delay_s: Annotated[Number, Field(ge=0)] | None = None


class _File(Section):
    unicycler: dict[str, str] = Field(default_factory=dict)
    sample: _Sample = Field(default_factory=_Sample)
    record: _Record
    safety: _Safety = Field(default_factory=_Safety)
    method: Annotated[list[object], Field(min_length=1)]


class _Step(Section):
    step: str
    id: str = ""


class _Rest(_Step):
    until_time_s: Positive


class _Current(_Step):
    rate_c: Rate = 0.0
    current_ma: Number = 0.0
    until_time_s: Number = 0.0
    until_voltage_v: Number = 0.0


class _Voltage(_Step):
    voltage_v: Number
    until_time_s: Number = 0.0
    until_rate_c: Rate = 0.0
    until_current_ma: Number = 0.0


class _Impedance(_Step):
    amplitude_v: Number = 0.0
    amplitude_ma: Number = 0.0
    start_frequency_hz: Positive
    end_frequency_hz: Positive
    points_per_decade: int = 10
    measures_per_point: int = 1
    drift_correction: bool = False


class _Tag(_Step):
    tag: str


class _Loop(_Step):
    loop_to: str = "1"
    cycle_count: Annotated[int, Field(gt=0)]


_KINDS: dict[str, type[_Step]] = {
    "open_circuit_voltage": _Rest,
    "constant_current": _Current,
    "constant_voltage": _Voltage,
    "impedance_spectroscopy": _Impedance,
    "tag": _Tag,
    "loop": _Loop,
}


def is_aurora(source: Source) -> bool:
    return source.text.lstrip().startswith("{") and bool(
        re.search(r'"(method|record)"\s*:', source.text, re.IGNORECASE)
    )


def from_aurora(source: Source) -> Fields:
    """What the same protocol would hold in YAML, with each step at its line of the JSON."""
    where = Location(source.file)
    # JSON is YAML but for its tabs, and that reader keeps lines and bounds size and depth.
    document = _without_blanks(parse_yaml(Source(source.file, source.text.replace("\t", " "))))
    file = validate(_File, document, where)
    safety, record = file.safety, file.record
    limits = {
        "min_voltage": _in(safety.min_voltage_v, "V"),
        "max_voltage": _in(safety.max_voltage_v, "V"),
        "max_charge_current": _in(safety.max_current_ma, "mA"),
        "max_discharge_current": _in(safety.min_current_ma and -safety.min_current_ma, "mA"),
        "max_step_charge": _in(safety.max_capacity_mah, "mAh"),
        "delay": _in(safety.delay_s and min(safety.delay_s, _LONGEST_DELAY_S), "s"),
    }
    log = {"voltage": _in(record.voltage_v, "V"), "current": _in(record.current_ma, "mA")}
    parts = {
        "period": _in(record.time_s, "s"),
        "log": _fields(log, place_at(document, "record")),
        "limits": _fields(limits, place_at(document, "safety")),
        "steps": _steps(file, where),
    }
    return _fields(parts, where)


def _without_blanks(node: object) -> object:
    """aurora-unicycler writes null for what is not set, and its forms write an empty string."""
    if isinstance(node, dict):
        for key in [key for key, value in node.items() if value is None or value == ""]:
            del node[key]
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        _without_blanks(child)
    return node


def _in(value: float | None, unit: str) -> str:
    return "" if value is None else f"{value:.12g} {unit}"


def _fields(values: Mapping[str, object], where: Location) -> Fields:
    fields = Fields(
        {
            key: text_at(value, where) if isinstance(value, str) else value
            for key, value in values.items()
            if value != ""
        }
    )
    fields.where, fields.key_places = where, {}
    return fields


def _items(entries: list[object], where: Location) -> Items:
    items = Items(entries)
    items.where = where
    return items


def _steps(file: _File, where: Location) -> Items:
    entries: list[tuple[int, object]] = []
    """Each with the position of the first step that it covers. A tag has None for its entry."""
    tags: dict[str, int] = {}
    previous: _Step | None = None
    for position, node in enumerate(file.method, 1):
        place = where_of(node, where)
        with located(place):
            step = _read_step(node, place)
            if isinstance(step, _Tag):
                if tags.setdefault(step.tag, position) != position:
                    raise InputError(f"the tag {quoted(step.tag)} is used twice", "Rename one.")
                entries.append((position, None))
            elif isinstance(step, _Loop):
                start = _start_of(step, tags, [first for first, _ in entries])
                body = [entry for first, entry in entries if first >= start and entry is not None]
                # Tags at the start of a loop stay within reach of a loop around it.
                start = next((first for first, entry in entries if first >= start and entry is not None), start)
                if not body:
                    raise InputError("this loop holds no step", "Move its tag up.")
                loop = _fields({"repeat": str(step.cycle_count), "steps": _items(body, place)}, place)
                entries = [*(each for each in entries if each[0] < start), (start, loop)]
            else:
                entries.append((position, text_at(_sentence(step, previous, file), place)))
        previous = step
    return _items([entry for _, entry in entries if entry is not None], where)


def _read_step(node: object, where: Location) -> _Step:
    kind = str(node.get("step", "")).lower() if isinstance(node, dict) else ""
    if kind == "voltage_scan":
        raise InputError("a supply and a load cannot scan the voltage", "Use constant_voltage steps.")
    if kind not in _KINDS:
        raise InputError(f"{quoted(kind)} is not a kind of step", suggest(kind, _KINDS))
    return validate(_KINDS[kind], node, where)


def _start_of(loop: _Loop, tags: dict[str, int], reachable: list[int]) -> int:
    start = tags.get(loop.loop_to) or (int(loop.loop_to) if re.fullmatch(r"\d{1,9}", loop.loop_to) else None)
    if start is None:
        raise InputError(f"there is no tag {quoted(loop.loop_to)} above", suggest(loop.loop_to, tags))
    if start not in reachable:
        raise InputError("this loop goes forward, or into the middle of another", "Loops may only nest.")
    return start


def _current(rate_c: float, current_ma: float, file: _File) -> str:
    """A rate wins over a current, and refers to the sample's capacity where the file gives one."""
    if rate_c and file.sample.capacity_mah is None:
        return _in(abs(rate_c), "C")
    return _in(abs(rate_c * (file.sample.capacity_mah or 0.0) or current_ma), "mA") if rate_c or current_ma else ""


def _sentence(step: _Step, previous: _Step | None, file: _File) -> str:
    if isinstance(step, _Rest):
        return f"Rest for {_in(step.until_time_s, 's')}"
    if isinstance(step, _Impedance):
        if not step.amplitude_ma or step.amplitude_v:
            raise InputError("impedance is measured with a sine of current", "Give amplitude_mA, and not amplitude_V.")
        span = f"from {_in(step.start_frequency_hz, 'Hz')} to {_in(step.end_frequency_hz, 'Hz')}"
        points = f"{step.points_per_decade} points per decade"
        return f"Measure impedance {span} at {_in(step.amplitude_ma, 'mA')} with {points}"
    assert isinstance(step, _Current | _Voltage)
    if isinstance(step, _Current):
        if not (level := _current(step.rate_c, step.current_ma, file)):
            raise InputError("this step has no current", "Give rate_C or current_mA.")
        action = f"{'Charge' if (step.rate_c or step.current_ma) > 0 else 'Discharge'} at {level}"
        reading = _in(step.until_voltage_v or None, "V")
    else:
        action, reading = (
            f"Hold at {_in(step.voltage_v, 'V')}",
            _current(step.until_rate_c, step.until_current_ma, file),
        )
        if isinstance(previous, _Current) and previous.until_voltage_v == step.voltage_v:
            action += f" limited to {_current(previous.rate_c, previous.current_ma, file)}"
    ends = [f"for {_in(step.until_time_s, 's')}"] * bool(step.until_time_s) + [f"until {reading}"] * bool(reading)
    if not ends:
        raise InputError("this step never ends", "Give it one of its 'until_' keys.")
    return f"{action} {' or '.join(ends)}"
