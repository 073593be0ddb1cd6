"""Open and save the lab's own files. A shipped file is never written, and neither is one that was not opened."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from labstation.core import library
from labstation.core.errors import InputError, quoted
from labstation.core.library import Sources
from labstation.core.text_files import encoding_of
from labstation.core.yaml_files import value_at
from labstation.dashboard.editing.yaml_edits import read, with_value
from labstation.recordings.durable import replace_file


def is_shipped(kind: str, path: Path) -> bool:
    return path.resolve().parent == library.folders(kind)[-1].resolve()


def _encoded(text: str, before: bytes) -> bytes:
    """In the old file's encoding and line ends. A code page that was misread then keeps its bytes."""
    encoding = encoding_of(before) if before else "utf-8"
    try:
        was = before.decode(encoding)
    except UnicodeError:
        encoding, was = "cp1252", before.decode("latin-1")
    text = text.replace("\n", "\r\n") if "\r\n" in was else text
    try:
        return text.encode(encoding)
    except UnicodeError:
        return text.encode(errors="replace")


@dataclass
class Draft:
    """A file in an editor."""

    kind: str
    name: str
    """The name under which it will be saved."""
    text: str
    file: str = ""
    """Where it came from. Empty for a new one."""
    saved_text: str = ""

    @classmethod
    def open(cls, kind: str, name: str) -> Draft:
        source = Sources().read(kind, name)
        own_name = f"my-{name}" if is_shipped(kind, Path(source.file)) else name
        return cls(kind, own_name, source.text, str(Path(source.file).absolute()), source.text)

    @property
    def is_changed(self) -> bool:
        return self.text != self.saved_text

    @property
    def is_shipped(self) -> bool:
        return bool(self.file) and is_shipped(self.kind, Path(self.file))

    def target(self) -> Path:
        """Where it would be saved: in place, or else in the lab's folder."""
        origin = Path(self.file or "new.yaml")
        if self.file and not self.is_shipped:
            return origin.with_name(re.sub(r"[/\\]", "-", self.name) + origin.suffix)
        return library.folders(self.kind)[1] / (re.sub(r"[/\\]", "-", self.name) + origin.suffix)

    def sources(self) -> tuple[str, Sources]:
        """A name and sources with which to check the text as if it had been saved."""
        sources = Sources()
        sources.provide(self.kind, name := str(self.target()), self.text)
        return name, sources

    def save(self) -> Path:
        if not re.fullmatch(r"\w[\w .+-]{0,79}(?<![ .])", self.name):
            raise InputError(f"{quoted(self.name)} cannot be a file's name", "Use letters, digits and hyphens.")
        target = self.target()
        in_place = target.absolute() == Path(self.file) and not self.is_shipped
        if is_shipped(self.kind, target):
            raise InputError("the lab's folder is the program's own", "Set LABSTATION_HOME to another folder.")
        if not in_place and self.name.lower() in map(str.lower, library.names(self.kind)):
            raise InputError(f"there is already a {self.kind} named {quoted(self.name)}", "Choose another name.")
        if in_place and target.exists() and Sources().read(self.kind, target).text != self.saved_text:
            raise InputError("the file has changed on disk since it was opened", "Save under another name, or revert.")
        if not in_place:
            self._take_own_name()
        target.parent.mkdir(parents=True, exist_ok=True)
        replace_file(target.resolve(), _encoded(self.text, target.read_bytes() if target.exists() else b""))
        self.file, self.saved_text = str(target.absolute()), self.text
        return target

    def _take_own_name(self) -> None:
        """A copy with its original's `name` would be taken for that, in recordings and on the overview."""
        with suppress(InputError):
            name, before = (value_at(read(text), ["name"]) for text in (self.text, self.saved_text))
            if name and name == before and self.target().suffix in (".yaml", ".yml"):
                self.text = with_value(self.text, ["name"], self.name)
