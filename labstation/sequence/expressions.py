"""Arithmetic and comparisons with units, such as `last.charge < 0.8 * first_capacity`.

Before a run, measured values are NaN. It spreads through the arithmetic, so units can be checked
while the numbers are still unknown.
"""

import math
import operator
import re
from collections.abc import Callable
from functools import lru_cache

from labstation.core import units
from labstation.core.errors import InputError, quoted
from labstation.core.units import Dimension, Quantity, kind_name, parse_quantity

Value = Quantity | str
Lookup = Callable[[str], Value]

TRUTH = Dimension(hertz=99)
"""The dimension of a comparison's result, which no arithmetic on real units reaches."""
NAME = r"[A-Za-z_][A-Za-z0-9_]*(?:\.[A-Za-z_][A-Za-z0-9_]*)?"
_LONGEST, _DEEPEST = 500, 20
_NUMBER = r"(?:\d+(?:\.\d+|,\d+)?|\.\d+)(?:[eE][+-]?\d+)?"
_UNIT = r"(?:(?:[mu]?V|K|°C|k?N|k?Pa)/(?:s|min|h)\b|%|°? ?[A-Za-z]+\b)"
_TOKEN = re.compile(
    rf" ?(?:(?P<quantity>[Cc] ?/ ?{_NUMBER}|{_NUMBER}(?:(?! ?(?:and|or)\b) ?{_UNIT})?)"
    rf"|(?P<name>(?i:lowest|highest) [\w*/:.-]+|\$?{NAME})|(?P<symbol>[<>=!]=|[-+*/(),<>]))"
)
_ESTIMATE = r"(?:last\.)?[a-z][\w:-]*/[a-z]\w*"
_COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": math.isclose,
    "!=": lambda a, b: not math.isclose(a, b),
}
_LEVELS = (("or",), ("and",), tuple(_COMPARISONS), ("+", "-"), ("*", "/"))
_FUNCTIONS = {"min": 2, "max": 2, "abs": 1, "round": 1}
KEYWORDS = frozenset({"and", "or", "not", "is", *_FUNCTIONS})


@lru_cache(maxsize=1024)
def _tokens(text: str, estimates: tuple[str, ...]) -> tuple[Quantity | str, ...]:
    text = units.tidy(text).replace("${", "(").replace("}", ")")
    tokens: list[Quantity | str] = []
    position = 0
    while position < len(text):
        rest = text[position:].lower().lstrip(" $")
        if estimate := next((name for name in estimates if rest.startswith(name)), None):
            tokens.append(estimate)
            position = len(text) - len(rest) + len(estimate)
            continue
        match = _TOKEN.match(text, position)
        if match is None:
            raise InputError(
                f"{quoted(text[position:])} cannot be read", "Use numbers, names, + - * / and comparisons."
            )
        if literal := match["quantity"]:
            # Kelvin in arithmetic is a span, as in `temperature + 5 K`.
            tokens.append(parse_quantity(literal, difference=literal[-1] in "Kk"))
        else:
            tokens.append((match["name"] or match["symbol"]).lower())
        position = match.end()
    return tuple(tokens)


def _estimates(text: str, lookup: Lookup) -> tuple[str, ...]:
    """Names such as `ekf/soc` in the text, longest first. Where the first word has a value, it is a division."""
    found = []
    for match in re.finditer(rf"(?<![\w.])(?=({_ESTIMATE}))", text.lower()) if "/" in text else ():
        try:
            lookup(re.split("[-/:]", match[1])[0])
        except InputError:
            found.append(match[1])
    return tuple(sorted(found, key=len, reverse=True))


def evaluate(text: str, lookup: Lookup) -> Quantity:
    reader = _Reader(text, lookup)
    result = reader.binary(0, 0)
    if reader.tokens:
        raise reader.malformed()
    if math.isinf(result.value):
        raise InputError(f"{quoted(text)} is too large", "Check its numbers.")
    return result


def holds(text: str, lookup: Lookup) -> bool | None:
    """Whether a condition is true, or None while that depends on something unknown."""
    result = evaluate(text, lookup)
    if result.dimension != TRUTH:
        raise InputError(f"{quoted(text)} is not a condition", "Compare two values, as in 'last.charge < 2 Ah'.")
    return None if math.isnan(result.value) else bool(result.value)


class _Reader:
    def __init__(self, text: str, lookup: Lookup) -> None:
        if len(text) > _LONGEST:
            raise InputError(f"the expression is over {_LONGEST} characters long", "Split it with 'set'.")
        self.text = text
        self.lookup = lookup
        self.tokens = list(reversed(_tokens(text, _estimates(text, lookup))))

    def malformed(self) -> InputError:
        return InputError(f"{quoted(self.text)} is not a complete expression", "Check its operators and brackets.")

    def take(self, *symbols: str) -> str | None:
        return str(self.tokens.pop()) if self.tokens and self.tokens[-1] in symbols else None

    def binary(self, level: int, depth: int) -> Quantity:
        if level == len(_LEVELS):
            return self.operand(depth)
        left = self.binary(level + 1, depth)
        while symbol := self.take(*_LEVELS[level]):
            left = self.combine(symbol, left, self.binary(level + 1, depth))
        return left

    def operand(self, depth: int) -> Quantity:
        if depth > _DEEPEST:
            raise InputError(f"the expression is nested over {_DEEPEST} levels deep", "Split it with 'set'.")
        if not self.tokens:
            raise self.malformed()
        token = self.tokens.pop()
        if isinstance(token, Quantity):
            return token
        if token in ("-", "+"):
            value, dimension = self.operand(depth + 1)
            return Quantity(-value if token == "-" else value, dimension)
        if token == "not":
            return self.combine("-", Quantity(1.0, TRUTH), self.binary(2, depth + 1))
        if token == "(" or (token in _FUNCTIONS and self.take("(")):
            return self.call(token, depth + 1)
        if not re.match(NAME, token.lstrip("$")):
            raise self.malformed()
        found = self.lookup(token.lstrip("$"))
        if isinstance(found, str):
            if self.take("is") and self.tokens:
                return Quantity(float(found.lower() == self.tokens.pop()), TRUTH)
            raise InputError(f"{quoted(token)} is text", "Text can only be compared, as in 'method is slow'.")
        return found

    def call(self, function: str, depth: int) -> Quantity:
        arguments = [self.binary(0, depth)]
        while self.take(","):
            arguments.append(self.binary(0, depth))
        if not self.take(")") or len(arguments) != _FUNCTIONS.get(function, 1):
            raise self.malformed()
        value, dimension = first = arguments[0]
        if function in ("min", "max"):
            return self.combine(function, *arguments)
        if function == "round" and dimension != units.NUMBER:
            raise InputError("only a pure number can be rounded", "Divide it by its unit first.")
        if function == "(" or not math.isfinite(value):
            return first
        return Quantity(abs(value) if function == "abs" else float(round(value)), dimension)

    def combine(self, symbol: str, left: Quantity, right: Quantity) -> Quantity:
        # A C-rate stands for its current beside a current, and under a charge.
        is_beside_current = {left.dimension, right.dimension} == {units.RATE, units.CURRENT}
        if is_beside_current or (symbol, left.dimension, right.dimension) == ("/", units.CHARGE, units.RATE):
            capacity = evaluate("cell.capacity", self.lookup)
            left, right = (self.combine("*", q, capacity) if q.dimension == units.RATE else q for q in (left, right))
        if symbol in ("*", "/"):
            sign = 1 if symbol == "*" else -1
            if sign < 0 and right.value == 0:
                raise InputError(f"{quoted(self.text)} divides by zero", "Check its values.")
            dimension = Dimension(*(a + sign * b for a, b in zip(left.dimension, right.dimension, strict=True)))
            return Quantity(left.value * right.value if sign > 0 else left.value / right.value, dimension)
        if symbol in ("and", "or") and not left.dimension == right.dimension == TRUTH:
            raise InputError(f"'{symbol}' joins conditions", "Put a comparison on each side.")
        if left.dimension != right.dimension:
            raise InputError(
                f"{quoted(self.text)} sets a {kind_name(left.dimension)} against a {kind_name(right.dimension)}",
                "Give both the same kind of unit.",
            )
        a, b = left.value, right.value
        unknown = math.isnan(a) or math.isnan(b)
        if symbol in _COMPARISONS:
            return Quantity(math.nan if unknown else float(_COMPARISONS[symbol](a, b)), TRUTH)
        results = {"+": a + b, "-": a - b, "min": min(a, b), "and": min(a, b), "max": max(a, b), "or": max(a, b)}
        return Quantity(math.nan if unknown else results[symbol], left.dimension)


_PLACEHOLDER = re.compile(rf"\$\{{([^{{}}]*)\}}|\$({NAME})")


def fill(template: str, lookup: Lookup) -> tuple[str, bool]:
    """Replace `$name` and `${expression}`. Also says whether every value was known.

    Text goes in between quotes, where the step parser reads none of its words.
    """
    known = True

    def replacement(match: re.Match[str]) -> str:
        nonlocal known
        value = lookup(match[2].lower()) if match[2] else evaluate(match[1], lookup)
        if isinstance(value, str):
            return value if template.count('"', 0, match.start()) % 2 else f'"{value}"'
        if math.isnan(value.value):
            known = False
            return str(Quantity(1.0, value.dimension))
        return str(value)

    return _PLACEHOLDER.sub(replacement, template), known
