"""A protocol's parameters. Each takes its type from its default, unless it states one."""

from __future__ import annotations

import math
import re
from typing import Annotated

from pydantic import model_validator

from labstation.core import units
from labstation.core.errors import InputError, quoted, suggest
from labstation.core.schema import ANY_CASE, Section
from labstation.core.units import Dimension, Quantity, kind_name, parse_quantity
from labstation.sequence.expressions import Lookup, Value, evaluate

Bound = Value | list[Value]
TYPES = {kind.name.lower(): dimension for dimension, kind in units.KINDS.items()} | {"integer": units.NUMBER}


class ParameterError(InputError):
    name = ""


def _refusal(name: str, cause: str, remedy: str) -> ParameterError:
    error = ParameterError(cause, remedy)
    error.name = name
    return error


class Parameter(Section):
    default: str | list[str] | None = None
    type: Annotated[str, ANY_CASE] = ""
    min: str = ""
    max: str = ""
    choices: tuple[str, ...] = ()
    """The words that a text may be."""
    description: str = ""

    @model_validator(mode="before")
    @classmethod
    def _allow_a_bare_default(cls, data: object) -> object:
        return data if isinstance(data, dict) else {"default": data}

    @model_validator(mode="after")
    def _know_the_type(self) -> Parameter:
        if self.type and self.type not in (*TYPES, "text"):
            raise InputError(f"{quoted(self.type)} is not a type", suggest(self.type, [*TYPES, "text"]))
        if self.default is None and not self.type:
            raise InputError("a parameter needs a default or a type", "Add one.")
        return self

    def bind(self, name: str, given: str | list[str] | None, caller: Lookup, own: Lookup) -> Bound:
        """The value for this run. `given` is read among the caller's names, the default among its own."""
        chosen, lookup = (self.default, own) if given is None else (given, caller)
        if chosen is None:
            raise _refusal(name, f"the parameter '{name}' has no default", f"Give it a value, as in --set {name}=...")
        try:
            dimensions = self._dimensions(own)
            if not isinstance(self.default, list):
                if isinstance(chosen, list):
                    raise InputError("it takes one value, not a list", "Give one.")
                return self._one(chosen, dimensions, lookup, own)
            if isinstance(chosen, str) and re.fullmatch(r"\$\w+", chosen):
                return [self._one(str(item), dimensions, lookup, own) for item in read_list(chosen, lookup)]
            items = chosen if isinstance(chosen, list) else re.split(r";|,(?!\d)|(?<=\D),", chosen.strip("[] "))
            return [self._one(item.strip(), dimensions, lookup, own) for item in items]
        except InputError as error:
            raise _refusal(name, f"parameter '{name}': {error.cause}", error.remedy) from None

    def _dimensions(self, own: Lookup) -> tuple[Dimension, ...]:
        """What a value may be. Empty for text."""
        example = self.default[0] if isinstance(self.default, list) and self.default else self.default
        if self.type:
            dimension = TYPES.get(self.type)
        else:
            value = read_value(str(example), own)
            dimension = None if isinstance(value, str) else value.dimension
        if dimension in (units.CURRENT, units.RATE):
            return (units.CURRENT, units.RATE)
        return () if dimension is None else (dimension,)

    def _one(self, text: str, dimensions: tuple[Dimension, ...], lookup: Lookup, own: Lookup) -> Value:
        if not dimensions:
            word = str(lookup(text[1:].lower())) if re.fullmatch(r"\$\w+", text) else str(text)
            if self.choices and word.lower() not in map(str.lower, self.choices):
                raise InputError(f"{quoted(word)} is not one of its choices", suggest(word, self.choices))
            return word
        value = evaluate(text, lookup) if "$" in text else parse_quantity(text, *dimensions)
        if value.dimension not in dimensions:
            raise InputError(f"{quoted(text)} is not a {kind_name(dimensions[0])}", "Check its units.")
        if self.type == "integer" and not math.isnan(value.value) and value.value % 1:
            raise InputError(f"{quoted(text)} is not a whole number", "Give one.")
        for bound, beyond, word in ((self.min, "<", "least"), (self.max, ">", "most")):
            if bound and evaluate(f"_ {beyond} ({bound})", lambda n: value if n == "_" else own(n)).value == 1:
                raise InputError(f"{quoted(text)} is out of range", f"Give at {word} {bound}.")
        return value


def read_value(text: str, lookup: Lookup) -> Value:
    """An expression if it holds a `$`, a quantity if it looks like one, and otherwise text."""
    if re.fullmatch(r"\$\w+", text):
        return lookup(text[1:].lower())
    if "$" in text:
        return evaluate(text, lookup)
    try:
        return parse_quantity(text)
    except InputError:
        looks_numeric = re.match(r"[-+.\d]|[cC]/\d", units.tidy(text)) and not re.search(r"\.(csv|txt)$", text)
        if looks_numeric:
            raise
        return str(text)


def read_list(reference: str, lookup: Lookup) -> list[Value]:
    """The items of the list parameter `$name`, which are stored as `name#` and `name#0`, `name#1`..."""
    name = reference[1:].lower()
    try:
        length = lookup(name + "#")
    except InputError:
        return [lookup(name)]
    assert isinstance(length, Quantity)
    return [lookup(f"{name}#{index}") for index in range(int(length.value))]


def spread(name: str, bound: Bound) -> dict[str, Value]:
    """The variables that hold a parameter's value."""
    if not isinstance(bound, list):
        return {name: bound}
    return {f"{name}#": Quantity(len(bound))} | {f"{name}#{index}": item for index, item in enumerate(bound)}
