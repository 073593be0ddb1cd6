"""Plain text for the terminal. Users' text passes through here, so no markup is ever read."""

from __future__ import annotations

import math
import os
import re
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from labstation.core.units import format_duration

if TYPE_CHECKING:
    from labstation.runtime.status import Live

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    return _CONTROL.sub(" ", text)


def say(text: str = "", error: bool = False) -> None:
    stream = sys.stderr if error else sys.stdout
    try:
        print(printable(text), file=stream, flush=True)
    except OSError:
        # A closed terminal or pipe is no reason to fail a test.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say_table(headings: Sequence[str], rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> None:
    """`right` lists the columns that are aligned to the right."""
    widths = [max(len(row[index]) for row in (headings, *rows)) for index in range(len(headings))]
    for row in (headings, *rows):
        cells = (
            cell.rjust(w) if i in right else cell.ljust(w) for i, (cell, w) in enumerate(zip(row, widths, strict=True))
        )
        say("  ".join(cells).rstrip())


def readings(live: Live, with_time_left: bool = True) -> str:
    """Time, V, I, T, SOC and time left, leaving out what is not known."""
    forms = {
        "{:.4f} V": live.voltage_v,
        "{:+.4g} A": live.current_a,
        "{:.1f} °C": live.temperature_c,
        "SOC {:.1%}": live.soc,
    }
    parts = [form.format(value) for form, value in forms.items() if math.isfinite(value)]
    if with_time_left and 0 < live.left_s < math.inf:
        parts.append(f"{format_duration(live.left_s)} left")
    return "  ".join([format_duration(live.time_s), *parts])
