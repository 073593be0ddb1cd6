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
# A file does not say which code page it is in. Its signs of units narrow the choice, and its words settle it.
_CODE_PAGES = ("utf-8", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp850", "mac-roman", "cp1251", "cp866")
_SCRIPTS: dict[str, str | tuple[tuple[bytes, bytes], ...]] = {
    "cp1251": "\u0401\u0404\u0406\u0407\u0410-\u044f\u0451\u0454\u0456\u0457",
    "gb18030": ((b"\xb0\xa1", b"\xd7\xf9"),),
    "cp932": ((b"\x81\x5b", b"\x81\x5b"), (b"\x82\x9f", b"\x83\x96"), (b"\x88\x9f", b"\x98\x72")),
    "cp949": ((b"\xb0\xa1", b"\xc8\xfe"),),
    "cp950": ((b"\xa4\x40", b"\xc6\x7e"),),
    "cp1253": "\u0386-\u03ce",
    "cp866": "\u0401\u0410-\u044f\u0451",
}
"""The letters of an alphabet, or the bytes of the characters that a national standard lists as the common ones."""
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\x7e\x80-\xfc]){3}")
"""Western words have a letter or two beyond ASCII, and seldom three in a row."""
_SIGNS = re.compile(r"°[CF]\b|℃|[\d (\[/][mk]?[\u03a9\u2126](?![^\x00-\x7f])|[\d (\[/][\u00b5\u03bc][AVWms]|电压|电流")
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
        return _code_page(lines)
    return "utf-8"


def _code_page(lines: bytes) -> str:
    """Of these lines, which are not all UTF-8. That is still the answer for Western text, whose bytes are strays."""
    signs = {page: len(_SIGNS.findall(lines.decode(page, _STRAY_BYTES))) for page in _CODE_PAGES}
    likeliest = [page for page in _CODE_PAGES if signs[page] == max(signs.values())]
    # Whole characters of UTF-8 come about by chance, but not for most of a text.
    as_utf8 = lines.decode("utf-8", "replace")
    is_mixed = len(re.findall(r"[^\x00-\x7f]", as_utf8)) > 3 * as_utf8.count("\ufffd")
    if len(likeliest) == 1 or is_mixed or not _FOREIGN_WORD.search(lines):
        return likeliest[0]
    from charset_normalizer import from_bytes

    # Figures say nothing of a language, and would drown the few words.
    words = b" ".join(dict.fromkeys(word for word in re.split(rb"[\s,;]+", lines) if not word.isascii()))
    pages = [page for page in _SCRIPTS if page in likeliest]
    matches = from_bytes(words, cp_isolation=pages, threshold=0.5, preemptive_behaviour=False) if pages else ()
    coherence = {page: match.coherence for match in matches for page in match.could_be_from_charset}
    # A name or two are too little for the library to tell languages apart, so everyday spelling counts first.
    merits = {page: (_everyday(words.decode(page), page), coherence[page]) for page in pages if page in coherence}
    best = max(merits, key=merits.__getitem__, default="")
    return best if best and merits[best][0] > 0.6 else likeliest[0]


def _everyday(text: str, page: str) -> float:
    """The share of the letters beyond ASCII that are as writers of this code page's script would have them."""
    script = _SCRIPTS[page]
    if isinstance(script, str):
        words = [word for word in re.findall(r"[^\W\d_]+", text) if re.fullmatch(f"[{script}]+", word)]
        words = words if max(map(len, words), default=0) > 2 and len(set("".join(words))) > 1 else []
        # Chinese that is misread as an alphabet tends to come out in capitals.
        usual = sum(len(word) * (0.9 if word.isupper() else word[1:] == word[1:].lower()) for word in words)
    else:
        codes = [code for letter in text if len(code := letter.encode(page, "ignore")) == 2]
        # The makers' extensions to the Chinese and Korean standards lie between the common characters.
        codes = [code for code in codes if code[1] > 0xA0 or page in ("cp932", "cp950")]
        usual = sum(low <= code <= high for code in codes for low, high in script)
    count = len(re.findall(r"[^\x00-\x7f°℃№«»“”（）：，。、]", text))
    # All Korean is also everyday Chinese, byte for byte, and it is Korean that has spaces between its words.
    return usual / max(count, 1) + (0.01 if page == "cp949" and count > 4 and " " in text else 0.0)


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
