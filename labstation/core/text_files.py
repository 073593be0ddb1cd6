"""Turn a user's file into text, however it was saved."""

from __future__ import annotations

import codecs
import io
import os
from pathlib import Path
from typing import BinaryIO, TextIO

from labstation.core.errors import InputError, Location

MEGABYTE = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHINESE_HEADINGS = tuple(word.encode("gb18030") for word in ("电压", "电流", "℃"))


def encoding_of(data: bytes) -> str:
    """The encoding of a file that starts with these bytes."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        # The signs that matter here, ° and µ, have the same bytes in most Windows code pages.
        return "gb18030" if any(word in data for word in _CHINESE_HEADINGS) else "cp1252"
    return "utf-8"


def open_bytes(path: Path) -> BinaryIO:
    where = Location(str(path))
    if not os.path.isfile(path):
        raise InputError("there is no such file", "Check the path.", where)
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror})", "Check its permissions.", where) from None


def as_text(file: BinaryIO) -> TextIO:
    """A file of any length, from its start, as text with LF line ends."""
    file.seek(0)
    encoding = encoding_of(file.read(MEGABYTE))
    file.seek(0)
    return io.TextIOWrapper(file, encoding, errors="replace")


def read_text(path: Path, largest_mb: int) -> str:
    """The file's text with LF line ends."""
    where = Location(str(path))
    with open_bytes(path) as file:
        data = file.read(largest_mb * MEGABYTE + 1)
    if len(data) > largest_mb * MEGABYTE:
        raise InputError(f"it is over the limit of {largest_mb} MB", "Check that it is the right file.", where)
    text = data.decode(encoding_of(data), errors="replace")
    if "\0" in text:
        raise InputError("it is not a text file", "Save it as plain text.", where)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
