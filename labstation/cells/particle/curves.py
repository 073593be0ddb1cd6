"""A property as a function of stoichiometry x: a number, a table, or a formula such as `4.2 - 0.8 * x`.

Formulas are those of the BPX standard. Their syntax tree is walked here, and nothing in them is run.
"""

from __future__ import annotations

import ast
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field, model_validator

from labstation.core.errors import InputError, quoted
from labstation.core.sample import Floats
from labstation.core.schema import Number, Section

LONGEST_FORMULA = 4000
DEEPEST_FORMULA = 100
LONGEST_TABLE = 20_000

_FUNCTIONS = {name: getattr(np, name) for name in ("exp", "tanh", "cosh", "sinh", "log", "sqrt", "arctan")}
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_GRAMMAR = f"Use numbers, x, brackets, + - * / ** and the functions {', '.join(_FUNCTIONS)}."
_Column = Annotated[tuple[Number, ...], Field(max_length=LONGEST_TABLE)]


class Curve(Section):
    formula: str = ""
    x: _Column = ()
    y: _Column = ()

    @model_validator(mode="before")
    @classmethod
    def _read_scalar(cls, data: object) -> object:
        return {"formula": str(data)} if isinstance(data, str | int | float) else data

    @model_validator(mode="after")
    def _check(self) -> Curve:
        if bool(self.formula) == bool(self.x or self.y):
            raise InputError("it must be given once", "Give a number, a formula in x, or lists x and y.")
        if self.formula:
            self.at(np.array([0.5]))
        elif len(self.x) != len(self.y) or len(self.x) < 2:
            raise InputError("x and y must be equally long, with two values or more", "Correct the lists.")
        elif len({(b > a) - (b < a) for a, b in pairwise(self.x)} - {0}) != 1:
            raise InputError("x must rise or fall all the way", "Sort the lists.")
        return self

    def at(self, x: Floats) -> Floats:
        """Tables are linear between their points and level beyond them."""
        if not self.formula:
            direction = 1 if self.x[0] < self.x[-1] else -1
            return np.interp(x, self.x[::direction], self.y[::direction])
        with np.errstate(all="ignore"):
            return _evaluate(_parse(self.formula), x, 0)


def _parse(formula: str) -> ast.expr:
    if len(formula) > LONGEST_FORMULA:
        raise InputError(f"the formula is over {LONGEST_FORMULA} characters long", "Give a table.")
    try:
        return ast.parse(" ".join(formula.replace("\u2212", "-").replace("\u2013", "-").split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"{quoted(formula)} is not a formula", _GRAMMAR) from None


def _evaluate(node: ast.expr, x: Floats, depth: int) -> Floats:
    if depth > DEEPEST_FORMULA:
        raise InputError(f"the formula is over {DEEPEST_FORMULA} operations deep", "Give a table.")
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool) and abs(value) < 1e300:
            return np.full_like(x, float(value))
        case ast.Name(id="x"):
            return x
        case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
            function, arguments = _OPERATORS[type(operator)], [operand]
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            function, arguments = _OPERATORS[type(operator)], [left, right]
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            function, arguments = _FUNCTIONS[name], [argument]
        case ast.Name(id=name) | ast.Call(func=ast.Name(id=name)):
            raise InputError(f"{quoted(name)} cannot be used like this in a formula", _GRAMMAR)
        case _:
            raise InputError("the formula holds more than arithmetic on real numbers", _GRAMMAR)
    return np.asarray(function(*(_evaluate(argument, x, depth + 1) for argument in arguments)))
