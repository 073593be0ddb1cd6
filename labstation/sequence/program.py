"""A protocol as a flat list of instructions, so that a position in it is one number."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from labstation.core.channels import Channel
from labstation.core.errors import Location
from labstation.core.library import Sources
from labstation.core.limits import Limits
from labstation.sequence.parameters import Parameter
from labstation.sequence.profiles import Profile


@dataclass(frozen=True)
class Sampling:
    """How often a step is sampled and logged. The values may hold `$` names."""

    period: str = "1 s"
    tick: str = ""
    changes: Mapping[str, str] = field(default_factory=dict)
    """By channel, the change that makes a row worth logging."""
    debounce: str = "0.2 s"


@dataclass(frozen=True, slots=True)
class Pace:
    """`Sampling` with its values known."""

    period_s: float
    tick_s: float | None = None
    """None leaves it to the engine."""
    changes: tuple[tuple[Channel, float], ...] = ()
    debounce_s: float = 0.2


@dataclass
class Instruction:
    where: Location
    scope: str
    """Prefix of the parameters that this instruction sees: each included protocol has its own."""


@dataclass
class Do(Instruction):
    sentence: str
    sampling: Sampling
    label: str = ""
    entry: tuple[str, str] | None = None
    """The variable that the operator's entry goes to, and its unit."""


@dataclass
class Assign(Instruction):
    name: str
    expression: str
    is_saved: bool = False
    """The value goes into the recording."""


@dataclass
class Expect(Instruction):
    condition: str


@dataclass
class Bind(Instruction):
    """Give a parameter its value on entering a protocol."""

    name: str
    parameter: Parameter
    given: str | list[str] | None
    caller_scope: str


@dataclass
class Loop(Instruction):
    count: str = ""
    until: str = ""
    """Tested after each pass."""
    variable: str = ""
    values: str | list[str] = ""
    counts_cycles: bool = False
    end: int = 0
    """Position of its `EndLoop`."""

    def describe(self) -> str:
        if self.variable:
            return (
                f"for each {self.variable} in {self.values if isinstance(self.values, str) else ', '.join(self.values)}"
            )
        return " ".join(
            ["repeat", *([self.count] if self.count else []), *(["until", self.until] if self.until else [])]
        )


@dataclass
class EndLoop(Instruction):
    start: int


@dataclass
class Branch(Instruction):
    """Go to `target` unless the condition holds; with no condition, always."""

    condition: str
    target: int = 0


@dataclass
class NextCycle(Instruction):
    pass


@dataclass
class Leave(Instruction):
    """Leave the innermost loop, or the whole test."""

    whole_test: bool


@dataclass
class Program:
    name: str
    description: str
    file: str
    parameters: dict[str, Parameter]
    sources: Sources
    instructions: list[Instruction] = field(default_factory=list)
    limits: list[Limits] = field(default_factory=list)
    analyses: dict[str, dict[str, str]] = field(default_factory=dict)
    estimators: list[str] = field(default_factory=list)
    expected: list[Expect] = field(default_factory=list)
    """Judged at the end, by whichever way that is reached."""
    layout: str = ""
    profiles: dict[tuple[str, str, float], Profile] = field(default_factory=dict)
    """Read as the protocol is checked, so that no tick ever waits for a file to be parsed."""

    @property
    def counts_cycles(self) -> bool:
        return any(isinstance(i, NextCycle) or (isinstance(i, Loop) and i.counts_cycles) for i in self.instructions)
