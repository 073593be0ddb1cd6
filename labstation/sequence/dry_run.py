"""Visit every step that a program could run, without running it.

A `repeat` is entered once however many passes it makes, so a billion passes cost nothing.
"""

import math
import re
from collections.abc import Generator, Iterator
from typing import NamedTuple

from labstation.core.errors import InputError, located
from labstation.core.units import Quantity, parse_quantity
from labstation.sequence import program as code
from labstation.sequence.expressions import holds
from labstation.sequence.interpreter import Interpreter, Resolved
from labstation.sequence.steps import Mode, Then

MOST_VISITS = 50_000


class Visit(NamedTuple):
    resolved: Resolved
    times: float
    """How often it runs at most; infinite or NaN where only the run can tell."""


def dry_run(interpreter: Interpreter) -> Iterator[Visit]:
    """Every distinct step. This uses the interpreter up: give it one of its own."""
    walker = _Walker(interpreter)
    yield from walker.walk(0, len(interpreter.program.instructions), 1.0, in_loop=False)
    for expected in interpreter.program.expected:
        with located(expected.where):
            holds(expected.condition, interpreter.lookup(expected.scope))


def sensed_words(program: code.Program) -> Iterator[tuple[str, code.Instruction]]:
    """Each use of a `last.` reading that not every station has."""
    for instruction in (*program.instructions, *program.expected):
        for field in ("sentence", "expression", "condition", "until", "count"):
            for name in re.findall(r"\blast\.(temperature|pressure|soc)\b", getattr(instruction, field, "").lower()):
                yield name, instruction


class _Walker:
    def __init__(self, interpreter: Interpreter) -> None:
        self.interpreter = interpreter
        self.instructions = interpreter.program.instructions
        self.variables = interpreter.position.variables
        self.visits = self.exits = 0

    def walk(self, index: int, stop: int, times: float, in_loop: bool) -> Iterator[Visit]:
        while index < stop:
            instruction = self.instructions[index]
            self.visits += 1
            with located(instruction.where):
                if self.visits > MOST_VISITS:
                    raise InputError(f"'for each' makes over {MOST_VISITS:,} different steps", "Shorten the lists.")
                if isinstance(instruction, code.Do):
                    yield Visit(self._step(instruction, in_loop), times)
                elif isinstance(instruction, code.Assign | code.Bind):
                    self.interpreter.assign(instruction)
                elif isinstance(instruction, code.Expect):
                    holds(instruction.condition, self.interpreter.lookup(instruction.scope))
                elif isinstance(instruction, code.Leave) and not instruction.whole_test and not in_loop:
                    raise InputError("there is no loop to exit here", "Write 'End test'.")
                elif isinstance(instruction, code.Loop):
                    yield from self._loop(instruction, index, times)
                    index = instruction.end
                elif isinstance(instruction, code.Branch):
                    index = (yield from self._branch(instruction, index, times, in_loop)) - 1
            index += 1

    def _step(self, instruction: code.Do, in_loop: bool) -> Resolved:
        resolved = self.interpreter.resolve(instruction, is_running=False)
        self.exits += any(end.then is not Then.NEXT for end in resolved.step.ends)
        if not in_loop and any(end.then is Then.EXIT_LOOP for end in resolved.step.ends):
            raise InputError("there is no loop to exit here", "Write 'then end'.")
        if instruction.entry:
            if resolved.step.mode is not Mode.OPERATOR:
                raise InputError("only 'Wait for the operator' can take an entry", "Remove 'enter'.")
            name, unit = instruction.entry
            self.variables[name] = Quantity(math.nan, parse_quantity(f"1 {unit}").dimension)
        return resolved

    def _loop(self, loop: code.Loop, index: int, times: float) -> Iterator[Visit]:
        if loop.variable:
            for value in self.interpreter.values(loop):
                self.variables[loop.scope + loop.variable] = value
                yield from self.walk(index + 1, loop.end, times, in_loop=True)
            return
        passes = self.interpreter.passes(loop)
        if passes == 0:
            return
        self._forget(index, loop.end)
        exits = self.exits
        yield from self.walk(index + 1, loop.end, times * passes, in_loop=True)
        self._forget(index, loop.end)
        if loop.until and holds(loop.until, self.interpreter.lookup(loop.scope)) is False and passes == math.inf:
            body = self.instructions[index : loop.end]
            if self.exits == exits and not any(isinstance(i, code.Leave) for i in body):
                raise InputError("nothing in this loop can make its condition true", "Compare a measured value.")

    def _branch(self, branch: code.Branch, index: int, times: float, in_loop: bool) -> Generator[Visit, None, int]:
        verdict = holds(branch.condition, self.interpreter.lookup(branch.scope))
        last = self.instructions[branch.target - 1]
        has_else = isinstance(last, code.Branch) and not last.condition and last.where == branch.where
        stop = last.target if isinstance(last, code.Branch) and has_else else branch.target
        for taken, start, end in ((True, index + 1, branch.target - has_else), (False, branch.target, stop)):
            if verdict in (taken, None):
                yield from self.walk(start, end, times if verdict is not None else math.nan, in_loop)
            if verdict is None:
                self._forget(start, end)
        return stop

    def _forget(self, start: int, stop: int) -> None:
        """What these instructions set now depends on how often they ran."""
        for instruction in self.instructions[start:stop]:
            if isinstance(instruction, code.Assign):
                for key in (instruction.scope + instruction.name, instruction.name):
                    if isinstance(value := self.variables.get(key), Quantity):
                        self.variables[key] = Quantity(math.nan, value.dimension)
                        break
