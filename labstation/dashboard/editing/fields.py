"""Inputs for the fields of a pydantic model."""

import ast
import inspect
import itertools
import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import Annotated, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from labstation.core import schema
from labstation.dashboard.formatting import title_of
from labstation.dashboard.widgets import Choice, Field, entry

_UNITS = {
    "V": schema.Volts,
    "A": schema.Amperes,
    "W": schema.Watts,
    "Ohm": schema.Ohms,
    "Ah": schema.AmpereHours,
    "s": schema.Seconds,
    "°C": schema.Celsius,
    "Pa": schema.Pascals,
    "m3": schema.CubicMetres,
}
_READERS = {id(get_args(alias)[-2]): unit for unit, alias in _UNITS.items()}


class Described(NamedTuple):
    about: str
    placeholder: str
    is_required: bool
    choices: tuple[str, ...]
    section: type[BaseModel] | None
    is_collection: bool


def _parts(annotation: object) -> Iterator[object]:
    """A type, and all that unions and annotations in it hold."""
    yield annotation
    if get_origin(annotation) not in (tuple, list, dict, Literal):
        for part in get_args(annotation):
            yield from _parts(part)


def _docstrings(model: type[BaseModel]) -> dict[str, str]:
    found = {}
    for ancestor in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        with suppress(OSError):
            body = ast.parse(textwrap.dedent(inspect.getsource(ancestor))).body[0].body  # type: ignore[attr-defined]
            for field, after in itertools.pairwise(body):
                if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr):
                    found[ast.unparse(field.target)] = " ".join(ast.literal_eval(after.value).replace("`", "").split())
    return found


def _describe(info: FieldInfo, about: str) -> Described:
    parts = [part for part in (*_parts(info.annotation), *info.metadata) if get_origin(part) is not Annotated]
    unit = next((_READERS[id(part)] for part in parts if id(part) in _READERS), "")
    choices = [str(word) for part in parts if get_origin(part) is Literal for word in get_args(part)]
    choices += ["true", "false"] * any(part is bool for part in parts)
    sections = [part for part in parts if isinstance(part, type) and issubclass(part, BaseModel)]
    is_collection = any(get_origin(part) in (tuple, list, dict) for part in parts)
    default = info.default
    if type(default) in (int, float) and math.isfinite(default):
        is_bare = unit or len(parts) == 1 or not any(hasattr(part, "json_schema") for part in parts)
        placeholder = f"{default:g} {unit}".strip() + " by default" if is_bare else ""
    elif isinstance(default, str) and default:
        placeholder = f"{default} by default"
    else:
        placeholder = "[first, second, …]" if is_collection else f"a value with its unit ({unit})" * bool(unit)
    return Described(about, placeholder, info.is_required(), tuple(choices), next(iter(sections), None), is_collection)


@cache
def described_fields(model: type[BaseModel]) -> dict[str, Described]:
    """By the key that a file uses."""
    model.model_rebuild()
    about = _docstrings(model)
    return {
        info.alias or name: _describe(info, info.description or about.get(name, ""))
        for name, info in model.model_fields.items()
    }


def input_for(key: str, field: Described, text: str = "", choices: Sequence[str] = ()) -> Field:
    title = title_of(key) + " *" * field.is_required
    if words := choices or field.choices:
        # What the file says stays on offer, even if the form does not know it.
        return Field(title, Choice(dict.fromkeys(["", *words, text]), text), field.about, 170)
    box = entry(field.placeholder, text)
    box.setMaxLength(2**20)
    box.setText(text)
    box.setCursorPosition(0)
    return Field(title, box, field.about, 170)
