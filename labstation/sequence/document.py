"""The shapes that a protocol file and its entries may have."""

from typing import Annotated

from pydantic import BeforeValidator, ConfigDict, Field

from labstation.core.limits import Limits
from labstation.core.schema import Section
from labstation.sequence.parameters import Parameter

Entries = Annotated[object, Field(json_schema_extra={"type": "array"})]
"""A list of steps and blocks. It is checked as it is compiled, so that each keeps its line."""


def _with_options(analyses: object) -> object:
    names = [analyses] if isinstance(analyses, str) else analyses
    if isinstance(names, list) and all(isinstance(name, str) for name in names):
        return {name: {} for name in names}
    return {name: options or {} for name, options in names.items()} if isinstance(names, dict) else names


class LogTriggers(Section):
    """Any other key is the name of a channel, as are those under `channels`."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, str] = Field(init=False)

    period: str = ""
    voltage: str = ""
    current: str = ""
    channels: dict[str, str] = Field(default_factory=dict)

    @property
    def changes(self) -> dict[str, str]:
        stated = {"voltage": self.voltage, "current": self.current} | self.__pydantic_extra__ | self.channels
        return {name: change for name, change in stated.items() if change}


class Sampled(Section):
    """Settings that hold for everything inside, unless something inside has its own."""

    period: str = ""
    tick: str = ""
    debounce: str = ""
    log: LogTriggers = Field(default_factory=LogTriggers)


class ProtocolFile(Sampled):
    name: str = ""
    description: str = ""
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    limits: Limits = Field(default_factory=Limits)
    analyses: Annotated[dict[str, dict[str, str]], BeforeValidator(_with_options)] = Field(default_factory=dict)
    """What to derive when the run ends: a list of names, or each name with its options."""
    estimators: list[str] = Field(default_factory=list)
    """Those that this kind of test needs, beside the run's own."""
    layout: str = ""
    """The dashboard's layout for this kind of test."""
    expect: str | list[str] = Field(default_factory=list)
    """Conditions that are judged when the protocol is complete, and give a pass or a fail."""
    steps: Entries


class StepEntry(Sampled):
    step: str
    until: str | list[str] = Field(default_factory=list)
    label: str = ""
    save: dict[str, str] = Field(default_factory=dict)
    expect: str | list[str] = Field(default_factory=list)
    enter: Annotated[dict[str, str], Field(max_length=1)] = Field(default_factory=dict)


class RepeatEntry(Sampled):
    repeat: str = ""
    repeat_until: str = ""
    until: str = ""
    counts_cycles: bool | None = None
    steps: Entries


class ForEachEntry(Sampled):
    for_each: Annotated[dict[str, str | list[str]], Field(min_length=1, max_length=1)]
    counts_cycles: bool | None = None
    steps: Entries


class IfEntry(Sampled):
    condition: str = Field(alias="if")
    steps: Entries
    otherwise: Entries = Field(default=None, alias="else")


class IncludeEntry(Section):
    include: str
    given: dict[str, str | list[str]] = Field(default_factory=dict, alias="with")


class SetEntry(Section):
    set: dict[str, str]
