"""Keep users' text as text in files that a spreadsheet opens."""

import re

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
# Spreadsheets take the full-width signs for formulas too.
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_LONGEST_CELL = 32_767


def printable_cell(text: str) -> str:
    """Text that a workbook can hold."""
    return _CONTROL.sub(" ", text)[: _LONGEST_CELL - 1]


def safe_cell(value: object) -> object:
    """Text that would run as a formula gets a leading apostrophe. Numbers pass unchanged."""
    if not isinstance(value, str):
        return value
    text = printable_cell(value)
    return "'" + text if _FORMULA.match(text) else text
