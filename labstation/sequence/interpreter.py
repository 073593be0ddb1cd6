"""Walk a program from step to step. All that changes is in `Position`, which is plain data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from labstation.core import units
from labstation.core.channels import USUAL_CHANNELS, Channel, Channels, extreme
from labstation.core.errors import InputError, NotMeasured, located, quoted, suggest
from labstation.core.findings import Finding, as_saved
from labstation.core.units import Quantity, parse_quantity
from labstation.sequence import program as code
from labstation.sequence.ends import amperes, positive
from labstation.sequence.expressions import TRUTH, Lookup, Value, evaluate, fill, holds
from labstation.sequence.names import unmeasured
from labstation.sequence.parameters import read_list, read_value, spread
from labstation.sequence.profiles import Profile, read_profile
from labstation.sequence.sentences import parse_step
from labstation.sequence.steps import Mode, Step, Then

# Loops whose steps are all skipped would otherwise spin between two ticks, with limits unwatched.
_MOST_INSTRUCTIONS_WITHOUT_A_STEP = 25_000


@dataclass
class Position:
    index: int = -1
    cycle: int = 0
    loops: list[list[int]] = field(default_factory=list)
    """For each open loop: its instruction, the passes begun, and the passes in all (-1 if open-ended)."""
    variables: dict[str, Value] = field(default_factory=lambda: dict(unmeasured()))
    readings: dict[str, float] = field(default_factory=dict)
    """Of every channel, as the last step ended."""


class Resolved(NamedTuple):
    """A step, ready to be run."""

    step: Step
    pace: code.Pace
    profile: Profile | None
    instruction: code.Do
    known: bool
    """False where stand-ins took the place of values that only the run will measure."""


class Interpreter:
    def __init__(
        self,
        program: code.Program,
        constants: Mapping[str, Quantity],
        channels: Channels = USUAL_CHANNELS,
        position: Position | None = None,
    ) -> None:
        self.program, self.constants, self.channels = program, constants, channels
        self.capacity_ah = float(f"{constants['cell.capacity'].value / units.HOUR_S:.13g}")
        self.position = position or Position(cycle=0 if program.counts_cycles else 1)
        self.findings: list[tuple[Finding, str]] = []
        """What was saved and judged, until the owner takes it."""

    def lookup(self, scope: str) -> Lookup:
        variables = self.position.variables

        def find(name: str) -> Value:
            found = variables.get(scope + name, variables.get(name, self.constants.get(name)))
            if found is None and (found := self._reading(name)) is None:
                if f"{scope}{name}#" in variables:
                    raise InputError(f"{quoted(name)} is a list", "Go through it with 'for each'.")
                visible = {key.removeprefix(scope) for key in (*variables, *self.constants)}
                choices = [key for key in visible if "/" not in key and "#" not in key]
                choices += self.channels.names()
                raise InputError(f"{quoted(name)} is not a parameter, or a variable set above", suggest(name, choices))
            return found

        return find

    def _reading(self, name: str) -> Quantity | None:
        """A channel as the last step left it: `last.cell_4_v`, `ekf/soc` or `lowest cell_*_v`."""
        pick, _, pattern = name.rpartition(" ")
        # A plain word is not enough: `$current` is far more likely a parameter that was forgotten.
        if not (pick or pattern.startswith("last.") or "/" in pattern or self.channels.get(pattern)):
            return None
        found = self.channels.matching(pattern.removeprefix("last."))
        values = [self.position.readings.get(channel.name, math.nan) for channel in found]
        return found[0].quantity(extreme(values, pick))

    def resolve(self, instruction: code.Do, *, is_running: bool = True) -> Resolved:
        """The step as it reads with the variables' present values."""
        with located(instruction.where):
            lookup = self.lookup(instruction.scope)
            sentence, known = fill(instruction.sentence, lookup)
            step = parse_step(
                sentence, self.capacity_ah, self.channels, is_running and sentence != instruction.sentence
            )
            profile = self._profile(step, instruction.where.file) if step.mode is Mode.PROFILE else None
            return Resolved(step, self._pace(instruction.sampling, step, lookup), profile, instruction, known)

    def _pace(self, sampling: code.Sampling, step: Step, lookup: Lookup) -> code.Pace:
        def seconds(text: str) -> float:
            return positive(fill(text, lookup)[0], units.TIME).value

        def change(channel: Channel, text: str) -> float:
            if channel.name == "current_a":
                return amperes(positive(text, units.CURRENT, units.RATE), self.capacity_ah)
            if (size := channel.value_of(text, difference=True)) <= 0:
                raise InputError(f"log: {quoted(text)} must be above zero", "Give a positive value.")
            return size

        return code.Pace(
            step.period_s or seconds(sampling.period),
            seconds(sampling.tick) if sampling.tick else None,
            tuple(
                (channel, change(channel, fill(text, lookup)[0]))
                for name, text in sampling.changes.items()
                for channel in self.channels.matching(name)
            ),
            max(parse_quantity(fill(sampling.debounce, lookup)[0], units.TIME).value, 0.0),
        )

    def _profile(self, step: Step, beside: str) -> Profile:
        source = self.program.sources.read("profile", step.subject, beside)
        key, profiles = (source.file, step.profile_kind, self.capacity_ah), self.program.profiles
        if key not in profiles:
            profiles[key] = read_profile(source, step.profile_kind, self.capacity_ah)
        return profiles[key]

    def assign(self, instruction: code.Assign | code.Bind) -> None:
        variables, scope, name = self.position.variables, instruction.scope, instruction.name
        if isinstance(instruction, code.Bind):
            caller = self.lookup(instruction.caller_scope)
            variables.update(
                spread(scope + name, instruction.parameter.bind(name, instruction.given, caller, self.lookup(scope)))
            )
            return
        try:
            value = parse_quantity(instruction.expression)
        except InputError:
            value = evaluate(instruction.expression, self.lookup(scope))
        if value.dimension == TRUTH:
            raise InputError("a condition cannot be stored", "Store the value, and compare it where it is needed.")
        variables[scope + name if scope + name in variables else name] = value
        if instruction.is_saved:
            self.findings.append((Finding.SAVED, as_saved(name, value)))

    def judge(self, expected: code.Expect) -> None:
        """This never ends a run: a variable may be missing only because its step was passed over."""
        lookup, used = self.lookup(expected.scope), {}

        def noting(name: str) -> Value:
            if isinstance(value := lookup(name), Quantity):
                used[name] = as_saved(name, value)
            return value

        try:
            result, grounds = holds(expected.condition, noting), ", ".join(used.values())
        except InputError as error:
            result, grounds = None, error.cause
        finding = {True: Finding.MET, False: Finding.UNMET, None: Finding.UNDECIDED}[result]
        self.findings.append((finding, expected.condition + f" ({grounds})" * bool(grounds)))

    def values(self, loop: code.Loop) -> list[Value]:
        lookup = self.lookup(loop.scope)
        if isinstance(loop.values, str):
            return read_list(loop.values, lookup)
        return [read_value(text, lookup) for text in loop.values]

    def passes(self, loop: code.Loop) -> float:
        """The most passes that a loop makes: infinite with only a condition, NaN while unknown."""
        if loop.variable:
            return len(self.values(loop))
        if not loop.count:
            return math.inf
        count, dimension = evaluate(loop.count.removesuffix(" times"), self.lookup(loop.scope))
        if dimension != units.NUMBER or count < 0 or abs(count - round(count, 0)) > 1e-9:
            raise InputError(f"{quoted(loop.count)} is not a number of passes", "Give a whole number, 0 or more.")
        return round(count, 0)

    def advance(self, then: Then = Then.NEXT) -> Resolved | None:
        """Move to the next step, or to the end of the protocol."""
        position, instructions = self.position, self.program.instructions
        position.index = position.index + 1 if then is Then.NEXT else self._leave(then is Then.END)
        for _ in range(_MOST_INSTRUCTIONS_WITHOUT_A_STEP):
            if position.index >= len(instructions):
                for expected in self.program.expected:
                    self.judge(expected)
                return None
            position.variables["cycle"] = Quantity(position.cycle)
            instruction = instructions[position.index]
            if isinstance(instruction, code.Do):
                resolved = self.resolve(instruction)
                if not resolved.known:
                    raise NotMeasured(
                        "this step uses a value that was not measured", "Measure it first.", instruction.where
                    )
                return resolved
            with located(instruction.where):
                position.index = self._execute(instruction)
        raise InputError("a loop goes round without running any step", "Check its conditions.", instruction.where)

    def _execute(self, instruction: code.Instruction) -> int:
        position = self.position
        match instruction:
            case code.Assign() | code.Bind():
                self.assign(instruction)
            case code.Expect():
                self.judge(instruction)
            case code.NextCycle():
                position.cycle += 1
            case code.Leave():
                return self._leave(instruction.whole_test)
            case code.Branch():
                if not instruction.condition or not self._holds(instruction.condition, instruction.scope):
                    return instruction.target
            case code.Loop():
                passes = self.passes(instruction)
                if math.isnan(passes):
                    raise NotMeasured("the number of passes was not measured", "Measure it first.")
                position.loops.append([position.index, 0, -1 if passes == math.inf else int(passes)])
                return self._next_pass()
            case code.EndLoop():
                return self._next_pass()
        return position.index + 1

    def _holds(self, condition: str, scope: str) -> bool:
        result = holds(condition, self.lookup(scope))
        if result is None:
            raise NotMeasured(f"{quoted(condition)} uses a value that was not measured", "Measure it first.")
        return result

    def _next_pass(self) -> int:
        position = self.position
        start, begun, passes = position.loops[-1]
        loop = self.program.instructions[start]
        assert isinstance(loop, code.Loop)
        if begun == passes or (begun and loop.until and self._holds(loop.until, loop.scope)):
            return self._leave(whole_test=False)
        if loop.variable:
            position.variables[loop.scope + loop.variable] = self.values(loop)[begun]
        position.loops[-1][1] += 1
        position.cycle += loop.counts_cycles
        return start + 1

    def _leave(self, whole_test: bool) -> int:
        if whole_test:
            self.position.loops.clear()
            return len(self.program.instructions)
        loop = self.program.instructions[self.position.loops.pop()[0]]
        assert isinstance(loop, code.Loop)
        return loop.end + 1
