"""One self-contained HTML page, of bounded size."""

from __future__ import annotations

import base64
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2

from labstation.analysis.result import shown
from labstation.core.errors import writing_to
from labstation.core.figures import Figure
from labstation.core.sample import UNIT_SIGNS, split_unit
from labstation.core.units import format_duration
from labstation.core.version import VERSION
from labstation.recordings.durable import replace_file
from labstation.recordings.records import Column
from labstation.reports.drawing import render

MOST_ROWS = 300
_PICTURE_BUDGET_BYTES = 3_000_000
_LARGEST_SVG_BYTES = 130_000
_LONGEST_TEXT, _LONGEST_CELL = 20_000, 400
_PREFIXED, _PREFIXES = ("A", "V", "Ω", "Ah", "Wh", "W", "g", "m"), (("µ", 1e-6), ("m", 1e-3))
_CAPITALS = {"soc", "soh", "ocv", "rms", "dc", "r0", "r1", "r2", "r3", "c1", "c2", "c3"}


class Table(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    left_out: int
    """How many rows are missing from the middle."""


@dataclass
class Part:
    title: str
    status: str = ""
    lead: str = ""
    facts: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    strips: list[Figure] = field(default_factory=list)
    """Figures as wide as the page."""
    figures: list[Figure] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    texts: dict[str, str] = field(default_factory=dict)


def heading(name: str) -> str:
    """`end_voltage_v` as `End voltage / V`."""
    stem, unit = split_unit(name)
    words = re.split("[_.]", stem)
    words = ["dQ/dV" if word == "dqdv" else word for word in words]
    text = " ".join(word.upper() if word in _CAPITALS else word for word in words).strip()
    text = text.replace("kramers kronig", "Kramers-Kronig")
    sign = UNIT_SIGNS.get(unit, unit)
    return " / ".join(filter(None, [text if text.startswith("dQ") else text[:1].upper() + text[1:], sign]))


def fact(name: str, value: object) -> tuple[str, str]:
    """A label and its value, as in `End voltage` and `12.5 mV`."""
    label, _, unit = heading(name).partition(" / ")
    if not isinstance(value, float) or not math.isfinite(value):
        return heading(name), shown(value)
    if re.search("(soc|efficiency|soh|fit_rms|kronig_rms)$", name):
        return label, f"{100 * value:.4g} %"
    if unit == "s" and value >= 600:
        return label, format_duration(value)
    prefix, scale = next(((p, s) for p, s in _PREFIXES if unit in _PREFIXED and 0 < abs(value) < 1e3 * s), ("", 1.0))
    return label, f"{shown(float(f'{value / scale:.4g}'))} {prefix}{unit}".rstrip()


def table_of(title: str, columns: Mapping[str, Column]) -> Table:
    length = len(next(iter(columns.values()), ()))
    left_out, half = max(length - MOST_ROWS, 0), MOST_ROWS // 2
    kept = [*range(half), *range(half + left_out, length)] if left_out else range(length)
    rows = [[_cut(shown(column[row]), _LONGEST_CELL) for column in columns.values()] for row in kept]
    numeric = [not (length and isinstance(column[0], str)) for column in columns.values()]
    return Table(title, [heading(name) for name in columns], rows, numeric, left_out)


def _cut(text: str, longest: int = _LONGEST_TEXT) -> str:
    return text if len(text) <= longest else text[:longest] + " ..."


def figures_of(parts: Iterable[Part]) -> list[Figure]:
    return [figure for part in parts for figure in (*part.strips, *part.figures)]


def page(head: Part, parts: Sequence[Part]) -> str:
    budget = _PICTURE_BUDGET_BYTES

    def picture(figure: Figure, wide: bool) -> str:
        """A data address, or nothing once the page is full. As an image, a plot's text can never be markup."""
        nonlocal budget
        if budget <= 0:
            return ""
        kind, data = "svg+xml", render(figure, "svg", wide)
        if len(data) > _LARGEST_SVG_BYTES:
            kind, data = "png", render(figure, "png", wide)
        encoded = base64.b64encode(data).decode()
        budget -= len(encoded)
        return f"data:image/{kind};base64,{encoded}"

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string((resources.files(__package__) / "page.html").read_text("utf-8"))
    return template.render(head=head, parts=parts, picture=picture, cut=_cut, version=VERSION)


def write_page(path: Path, head: Part, parts: Sequence[Part]) -> None:
    text = page(head, parts)
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, text.encode(errors="replace"))
