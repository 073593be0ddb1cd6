"""Parse `Measure impedance from 1 kHz to 10 mHz at C/20 with 5 points per decade`."""

import math
import re

from labstation.core import units
from labstation.core.errors import InputError, quoted
from labstation.sequence.ends import amperes, positive
from labstation.sequence.steps import Mode, Step

LOWEST_HZ = 1e-3
_MOST_PER_DECADE = 50
_SWEEP = re.compile(
    r"measure (?:the )?impedance (?:from (.+?) (?:up |down )?to (.+?)|at (.+?)) at (.+?)"
    r"(?:,? with (\d{1,6}) points? per decade)?(?:,? biased to (charge|discharge))?",
    re.IGNORECASE,
)


def parse_sweep(action: str, capacity_ah: float) -> Step:
    parts = _SWEEP.fullmatch(action)
    if parts is None:
        raise InputError(
            f"{quoted(action)} is not a known action",
            "Write it like 'Measure impedance from 1 kHz to 10 mHz at C/20 with 5 points per decade'.",
        )
    first_hz, last_hz = (_frequency(text or parts[3]) for text in (parts[1], parts[2]))
    per_decade = int(parts[5] or 5)
    if not 1 <= per_decade <= _MOST_PER_DECADE:
        raise InputError(f"{per_decade} points per decade is out of range", f"Give 1 to {_MOST_PER_DECADE}.")
    intervals = math.ceil(abs(math.log10(last_hz / first_hz)) * per_decade - 1e-9)
    between = (first_hz * (last_hz / first_hz) ** (index / intervals) for index in range(intervals))
    direction = {"charge": 1, "discharge": -1, "": 0}[(parts[6] or "").lower()]
    amplitude_a = amperes(positive(parts[4], units.CURRENT, units.RATE), capacity_ah)
    return Step(action, Mode.IMPEDANCE, direction, amplitude_a, sweep_hz=(*between, last_hz))


def _frequency(text: str) -> float:
    if text.endswith("MHz"):
        raise InputError(f"{quoted(text)} is beyond any bench", "For millihertz, write mHz.")
    frequency_hz = positive(text, units.FREQUENCY).value
    if frequency_hz < LOWEST_HZ:
        raise InputError(f"{quoted(text)} is below the lowest frequency, 1 mHz", "Give a higher one.")
    return frequency_hz
