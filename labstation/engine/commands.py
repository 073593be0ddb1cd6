"""What a person can tell a run that is going."""

from typing import Literal, NamedTuple


class Command(NamedTuple):
    name: Literal["pause", "continue", "skip", "stop", "emergency", "note", "do"]
    text: str = ""
