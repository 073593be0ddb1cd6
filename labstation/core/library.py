"""Find protocols, cells, stations and the like by name or by path."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import platformdirs

from labstation.core.errors import InputError, quoted, suggest
from labstation.core.text_files import read_text

PathLike = str | os.PathLike[str]


class _Kind(NamedTuple):
    folder: str
    suffixes: tuple[str, ...] = (".yaml", ".yml")
    largest_mb: int = 1


_KINDS = {
    "protocol": _Kind("protocols", (".yaml", ".yml", ".txt", ".json")),
    "station": _Kind("config/stations"),
    "cell": _Kind("config/cells"),
    "BPX": _Kind("config/cells", (".json",), 8),
    "campaign": _Kind("config/campaigns"),
    "instrument": _Kind("instruments"),
    "layout": _Kind("gui/layouts"),
    "theme": _Kind("gui/themes"),
    "profile": _Kind("data/profiles", (".csv", ".txt"), 64),
}


def shipped_root() -> Path:
    """Where the shipped folders are: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parent.parent
    return package / "_shipped" if (package / "_shipped").is_dir() else package.parent


def user_root() -> Path:
    """The lab folder that is searched from any working directory."""
    return Path(os.environ.get("LABSTATION_HOME") or platformdirs.user_config_dir("labstation", appauthor=False))


def folders(kind: str) -> list[Path]:
    return [root / _KINDS[kind].folder for root in (Path(), user_root(), shipped_root())]


def names(kind: str) -> list[str]:
    """Every name of this kind that `find` knows."""
    suffixes = _KINDS[kind].suffixes
    return sorted({path.stem for folder in folders(kind) for path in folder.glob("*") if path.suffix in suffixes})


def find(kind: str, name: PathLike, beside: Path | None = None) -> Path:
    """The file that a name or path stands for. `beside` is the file that mentions it."""
    text = os.path.expanduser(os.fspath(name))
    suffixes = ("", *_KINDS[kind].suffixes)
    candidates = [beside.parent / (text + suffix) for suffix in suffixes] if beside else []
    candidates.append(Path(text))
    for folder in folders(kind):
        candidates += [folder / (spelling + suffix) for spelling in (text, text.lower()) for suffix in suffixes]
    candidates += [Path(text + suffix) for suffix in suffixes]
    # Unlike Path.is_file, this is false for a name that the system cannot even look up.
    found = [path for path in candidates if os.path.isfile(path)]
    if found:
        # A file may build on the shipped one of its own name.
        return next((path for path in found if beside is None or path.resolve() != beside.resolve()), found[0])
    if Path(text).suffix or Path(text).name != text:
        raise InputError(f"there is no {kind} file {quoted(text)}", "Check the path.")
    raise InputError(f"there is no {kind} named {quoted(text)}", suggest(text, names(kind)))


class Source(NamedTuple):
    file: str
    text: str


@dataclass
class Sources:
    """Reads each file of a run once and keeps its text.

    A recording stores `texts`, so a run can be set up again after its files have changed or gone.
    """

    texts: dict[str, Source] = field(default_factory=dict)

    @classmethod
    def recorded(cls, setup: Mapping[str, str]) -> Sources:
        """Those that a recording's setup stores."""
        return cls({key: Source(*source) for key, source in json.loads(setup.get("sources", "{}")).items()})

    def provide(self, kind: str, name: str, text: str) -> None:
        """Let `text` stand for the file of that name, which need not exist."""
        self.texts[f"{kind}||{name}"] = Source(name, text)

    def forget(self, *kinds: str) -> None:
        self.texts = {key: source for key, source in self.texts.items() if key.partition("|")[0] not in kinds}

    def read(self, kind: str, name: PathLike, beside: str = "") -> Source:
        key = f"{kind}|{beside}|{os.fspath(name)}"
        if key not in self.texts:
            path = find(kind, name, Path(beside) if beside else None)
            self.texts[key] = Source(str(path), read_text(path, _KINDS[kind].largest_mb))
        return self.texts[key]
