"""Turn a user's file into text, however it was saved."""

import codecs
import io
import os
import re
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
# A file does not say which code page it is in, so the one that makes sense of its signs is taken.
_CODE_PAGES = ("utf-8", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp850", "mac-roman")
_SIGNS = re.compile(r"°[CF]\b|℃|[\d (\[/][mk]?[\u03a9\u2126]|[\d (\[/][\u00b5\u03bc][AVWms]|电压|电流")
_STRAY_BYTES = "labstation.stray_bytes"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Bytes that do not fit the encoding most often come from a Western Windows."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western)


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
        lines = b"\n".join([line[:2000] for line in data.splitlines() if not line.isascii()][:200])
        return max(_CODE_PAGES, key=lambda page: len(_SIGNS.findall(lines.decode(page, _STRAY_BYTES))))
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
    return io.TextIOWrapper(file, encoding, _STRAY_BYTES)


def read_text(path: Path, largest_mb: int) -> str:
    """The file's text with LF line ends."""
    where = Location(str(path))
    with open_bytes(path) as file:
        data = file.read(largest_mb * MEGABYTE + 1)
    if len(data) > largest_mb * MEGABYTE:
        raise InputError(f"it is over the limit of {largest_mb} MB", "Check that it is the right file.", where)
    text = data.decode(encoding_of(data), _STRAY_BYTES)
    if "\0" in text:
        raise InputError("it is not a text file", "Save it as plain text.", where)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
