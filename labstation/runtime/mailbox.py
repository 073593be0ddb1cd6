"""Commands reach a run as small files in a folder that only its user can write to."""

import json
import os
import time
import uuid
from pathlib import Path

from labstation.core.models import from_json
from labstation.engine.commands import Command

LONGEST_TEXT = 4000
_LARGEST_BYTES = 64_000
_URGENT = ".emergency.json"


def post(mailbox: Path, command: Command) -> Path:
    """Returns the command's file, which the run removes when it takes the command."""
    draft = mailbox / f"{time.time_ns():020d}-{uuid.uuid4().hex}.draft"
    draft.write_text(json.dumps(command), encoding="utf-8")
    return draft.rename(draft.with_suffix(_URGENT if command.name == "emergency" else ".json"))


def holds_emergency(mailbox: Path) -> bool:
    try:
        return any(name.endswith(_URGENT) for name in os.listdir(mailbox))
    except OSError:
        return False


def collect(mailbox: Path) -> list[Command]:
    """Take every waiting command, oldest first."""
    commands = []
    try:
        names = sorted(name for name in os.listdir(mailbox) if name.endswith(".json"))
    except OSError:
        return []
    for name in names:
        try:
            with open(mailbox / name, "rb") as file:
                content = file.read(_LARGEST_BYTES)
            os.remove(mailbox / name)
            commands.append(from_json(content, Command))
        except (OSError, ValueError, TypeError, RecursionError):
            continue
    return commands
