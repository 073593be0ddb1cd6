"""Typed models to JSON and back. This uses msgspec, which loads in time for `status`, and keeps NaN and infinity."""

import json
from typing import TypeVar

import msgspec

Model = TypeVar("Model")


def as_plain(model: object) -> dict[str, object]:
    """A deep copy, as dicts, lists, numbers and texts."""
    return dict(msgspec.to_builtins(model, enc_hook=_builtin))


def _builtin(value: object) -> object:
    """For numpy's numbers, paths, and texts that remember their line."""
    return value.item() if hasattr(value, "item") else str(value)


def as_line(model: object) -> bytes:
    return json.dumps(as_plain(model)).encode() + b"\n"


def from_json(text: str | bytes, kind: type[Model]) -> Model:
    """Raises `ValueError` if it is no such model."""
    return msgspec.convert(json.loads(text), kind)
