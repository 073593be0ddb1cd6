"""What the protocol editor offers as completions."""

import re
from collections.abc import Iterable, Sequence

from labstation.core import library
from labstation.sequence.document import ProtocolFile
from labstation.sequence.names import MEASURED

STEPS = (
    "Charge at C/2 until $cell.charge_voltage",
    "Charge at C/2 to $cell.charge_voltage until C/20",
    "Charge at C/2 for 10 min",
    "Discharge at C/2 until $cell.discharge_voltage",
    "Discharge at C/2 for 10 min",
    "Discharge at 1 W for 10 min",
    "Hold at $cell.charge_voltage until C/20",
    "Rest for 10 min",
    "Follow profile urban",
    "Measure impedance from 100 Hz to 0.1 Hz at C/20",
    "Set chamber to 25 °C and soak for 1 h",
    "Open valve",
    "Close valve",
    "Relieve pressure at 2 psi",
    'Wait for the operator "Message"',
    "Next cycle",
    "Exit loop",
    "End test",
)
_BLOCKS = ("repeat: ", "repeat until: ", "for each: ", "if: ", "include: ", "step: ", "set: ")
_INNER_KEYS = ("steps:", "else:", "until: ", "label: ", "save: ", "enter: ", "with: ", "period: ", "counts cycles: ")
_ENDS = ("until ", "for ", "or until ", "limited to ", "then exit loop", "then end")


def completions(line: str, text: str, cell_names: Iterable[str]) -> tuple[str, Sequence[str]]:
    """The part of `line` that is being typed, and what it may become."""
    if "#" in line:
        return "", ()
    if typed := re.search(r"\$\{?(?:[^${}]*[ (])??([\w.]*)$", line):
        if "{" in typed[0] or " " not in typed[0]:
            lead = "" if "{" in typed[0] else "$"
            return lead + typed[1], [lead + name for name in (*_own_names(text), *cell_names, *MEASURED)]
    if typed := re.fullmatch(r"[ -]*(include|layout): +([\w-]*)", line):
        return typed[2], library.names("protocol" if typed[1] == "include" else "layout")
    if typed := re.fullmatch(r" *- +(?:step: +)?(\w*)", line):
        return typed[1], (*STEPS, *_BLOCKS)
    if typed := re.fullmatch(r"( *)(\w*)", line):
        return typed[2], _INNER_KEYS if typed[1] else [f"{key}: " for key in ProtocolFile.model_fields]
    typed = re.fullmatch(r" *- \w+ .* ([a-z]{2,})", line)
    return (typed[1], _ENDS) if typed else ("", ())


def _own_names(text: str) -> list[str]:
    """Read with patterns, since a text that is being typed is seldom valid."""
    section = re.search(r"^parameters:(.*(?:\n[ #].*)*)", text, re.MULTILINE)
    listed = re.findall(r"(?:^|[{,]) *(\w+):", section[1], re.MULTILINE) if section else []
    saved = re.findall(r"(?:for each|save|set|enter): *\{ *(\w+):", text)
    details = ("default", "type", "min", "max", "choices", "description")
    return [name for name in dict.fromkeys([*listed, *saved]) if name not in details]
