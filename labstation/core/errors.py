"""The errors that users see. Anything else that escapes is a defect."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple


class Location(NamedTuple):
    """A place in a user's file. Lines count from 1; 0 means the file as a whole."""

    file: str
    line: int = 0

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}" if self.line else self.file


class LabstationError(Exception):
    """A problem with a cause, and where they are known a remedy and a place."""

    def __init__(self, cause: str, remedy: str = "", where: Location | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.remedy = remedy
        self.where = where

    def __str__(self) -> str:
        place = f"{self.where}: " if self.where else ""
        return f"{place}{self.cause.rstrip('.')}. {self.remedy}".rstrip()


class InputError(LabstationError, ValueError):
    """Bad input. Nothing was switched on."""


class FieldError(InputError):
    """A fault in one entry of a file, which a form can point at."""

    keys: tuple[str, ...] = ()
    fault: str = ""
    """The cause without the keys. Empty if the entry is missing."""


class NotMeasured(InputError):
    """A protocol uses a value that only a run can give."""


class BenchChanged(InputError):
    """The instruments or the cell seem not to be those that a run broke off with."""


class InstrumentError(LabstationError):
    """An instrument refused a command, reported a fault or could not be reached."""


class StorageError(LabstationError):
    """A recording could not be written."""


@contextmanager
def located(where: Location | None) -> Iterator[None]:
    """Give a place to errors raised by code that sees only a piece of text."""
    try:
        yield
    except InputError as error:
        error.where = error.where or where
        raise


@contextmanager
def writing_to(path: object) -> Iterator[None]:
    """A folder or disk that refuses is the user's to mend."""
    try:
        yield
    except OSError as error:
        cause = f"it cannot be written ({error.strerror})"
        raise InputError(cause, "Choose another folder or name.", Location(str(path))) from None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known one, or else all of them."""
    known = sorted(choices)
    nearest = difflib.get_close_matches(word[:80].lower(), known, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(known)}." if known else "There are none to choose from."


def quoted(text: object) -> str:
    """A user's text, cut short and stripped of control characters, for use in a message."""
    shown = str(text)
    shown = shown if len(shown) <= 120 else shown[:117] + "..."
    return "'" + "".join(c if c.isprintable() else " " for c in shown) + "'"
