"""Where this user's unfinished runs and campaigns are, so that any terminal or window can find them.

The list only points at them. Failing to keep it never affects a run.
"""

from __future__ import annotations

import getpass
import hashlib
import json
import os
import platform
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from labstation.core.library import user_root


def state_folder() -> Path:
    """One for each user and PC, as a lab's folder may be shared."""
    user = str(os.getuid()) if hasattr(os, "getuid") else getpass.getuser()
    return user_root() / "state" / re.sub(r"[^\w.-]", "_", f"{platform.node()}-{user}")


def _entry(path: Path) -> Path:
    return state_folder() / f"{hashlib.sha256(os.fsencode(path)).hexdigest()[:24]}.json"


def enter(path: Path, kind: str = "run", **details: Any) -> None:
    with suppress(OSError):
        state_folder().mkdir(0o700, parents=True, exist_ok=True)
        draft = _entry(path).with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps({"path": str(path), "kind": kind} | details), encoding="utf-8")
        draft.replace(_entry(path))


def strike(path: Path) -> None:
    with suppress(OSError):
        _entry(path).unlink()


def entries(kind: str) -> list[dict[str, Any]]:
    found = []
    for file in state_folder().glob("*.json"):
        with suppress(OSError, ValueError, KeyError, TypeError):
            entry = json.loads(file.read_text(encoding="utf-8"))
            if entry["kind"] == kind:
                found.append(entry | {"path": Path(entry["path"])})
    return sorted(found, key=lambda entry: entry["path"])
