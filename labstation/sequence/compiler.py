"""Turn a protocol file, with all that it includes, into a `Program`."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from labstation.core.errors import InputError, Location, located, quoted, suggest
from labstation.core.library import PathLike, Source, Sources
from labstation.core.schema import validate
from labstation.core.yaml_files import Fields, normal_key, parse_yaml, text_at, where_of
from labstation.sequence import aurora, document
from labstation.sequence.names import check_new_name
from labstation.sequence.program import (
    Assign,
    Bind,
    Branch,
    Do,
    EndLoop,
    Expect,
    Leave,
    Loop,
    NextCycle,
    Program,
    Sampling,
)

MOST_INSTRUCTIONS = 20_000
DEEPEST = 20
Given = Mapping[str, str | list[str]]
_BLOCKS = ("step", "repeat", "repeat_until", "for_each", "if", "include", "set")


class _Context(NamedTuple):
    where: Location
    scope: str = ""
    sampling: Sampling = Sampling()
    files: tuple[str, ...] = ()
    depth: int = 0
    repeats: int = 0

    def within(self, entry: document.Sampled) -> _Context:
        outer = self.sampling
        period, changes = entry.log.period or entry.period or outer.period, {**outer.changes, **entry.log.changes}
        return self._replace(
            sampling=Sampling(period, entry.tick or outer.tick, changes, entry.debounce or outer.debounce)
        )


def load_protocol(name: PathLike, given: Given | None = None, sources: Sources | None = None) -> Program:
    """Compile a protocol. `given` overrides its parameters' defaults."""
    sources = sources or Sources()
    return compile_protocol(sources.read("protocol", name), given, sources)


def compile_protocol(source: Source, given: Given | None = None, sources: Sources | None = None) -> Program:
    top = read_protocol_file(source)
    name = top.name or Path(source.file).stem
    compiler = _Compiler(Program(name, top.description, source.file, top.parameters, sources or Sources()))
    values = {normal_key(key): value for key, value in (given or {}).items()}
    compiler.protocol(source, top, values, _Context(Location(source.file)), scope="")
    program = compiler.program
    program.analyses, program.layout = top.analyses, top.layout
    program.expected = _final_expectations(top, source, scope="")
    if not program.counts_cycles:
        for loop in compiler.outermost_repeats:
            loop.counts_cycles = True
    return program


def read_protocol_file(source: Source) -> document.ProtocolFile:
    where = Location(source.file)
    if source.file.lower().endswith(".txt"):
        lines = enumerate((re.sub(r"(^|\s)#.*", "", line).strip() for line in source.text.split("\n")), 1)
        parsed: object = [text_at(line, Location(source.file, number)) for number, line in lines if line] or None
    elif aurora.is_aurora(source):
        parsed = aurora.from_aurora(source)
    else:
        parsed = parse_yaml(source)
    return validate(document.ProtocolFile, {"steps": parsed} if isinstance(parsed, list) else parsed, where)


def _listed(texts: str | list[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else texts


def _expectations(conditions: str | list[str], where: Location, scope: str) -> list[Expect]:
    return [Expect(where, scope, condition) for condition in _listed(conditions)]


def _final_expectations(file: document.ProtocolFile, source: Source, scope: str) -> list[Expect]:
    return _expectations(file.expect, Location(source.file, _line_of("expect", source, after="^")), scope)


class _Compiler:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.code = program.instructions
        self.outermost_repeats: list[Loop] = []
        self._parsed: dict[str, document.ProtocolFile] = {}

    def protocol(self, source: Source, file: document.ProtocolFile, given: Given, caller: _Context, scope: str) -> None:
        identity = os.path.abspath(source.file)
        if identity in caller.files:
            raise InputError(f"{quoted(source.file)} includes itself", "Use 'repeat' to run steps again.", caller.where)
        for name in given:
            if name not in file.parameters:
                cause = f"the protocol has no parameter {quoted(name)}"
                raise InputError(cause, suggest(name, file.parameters), caller.where)
        for name, parameter in file.parameters.items():
            where = caller.where if name in given else Location(source.file, _line_of(name, source))
            check_new_name(name, where)
            self.code.append(Bind(where, scope, name, parameter, given.get(name), caller.scope))
        self.program.limits.append(file.limits)
        self.program.estimators += file.estimators
        context = caller._replace(where=Location(source.file), scope=scope, files=(*caller.files, identity))
        self.entries(file.steps, context.within(file))
        if caller.files:
            self.code += _final_expectations(file, source, scope)

    def entries(self, entries: object, context: _Context) -> None:
        where = where_of(entries, context.where)
        if not isinstance(entries, list) or not entries:
            raise InputError("'steps' must be a list of one step or more", "Start each with '- '.", where)
        if context.depth > DEEPEST:
            raise InputError(f"loops and includes are nested over {DEEPEST} deep", "Flatten them.", where)
        for entry in entries:
            inner = context._replace(where=where_of(entry, where), depth=context.depth + 1)
            if len(self.code) > MOST_INSTRUCTIONS:
                raise InputError(f"the protocol has over {MOST_INSTRUCTIONS:,} entries", "Use loops.", inner.where)
            with located(inner.where):
                self._entry(entry, inner)

    def _entry(self, entry: object, context: _Context) -> None:
        where, scope = context.where, context.scope
        if isinstance(entry, str):
            words = normal_key(entry).replace("_the_", "_")
            if words == "next_cycle":
                self.code.append(NextCycle(where, scope))
            elif words in ("exit_loop", "end_test"):
                self.code.append(Leave(where, scope, words == "end_test"))
            else:
                self.code.append(Do(where, scope, str(entry), context.sampling))
            return
        if not isinstance(entry, Fields) or not entry:
            raise InputError("this entry is neither a step nor a block", "Write one step after each '- '.")
        kind = next((key for key in _BLOCKS if key in entry), None)
        first = next(iter(entry))
        if kind is None and re.fullmatch(r"wait_for_(the_)?operator", first) and len(entry) == 1:
            # YAML reads "Wait for the operator: text" as a key and its value.
            self.code.append(Do(where, scope, f'Wait for the operator "{entry[first] or ""}"', context.sampling))
        elif kind is None:
            raise InputError(f"{quoted(first)} is not a kind of block", suggest(first, _BLOCKS))
        elif kind == "step":
            self._step(validate(document.StepEntry, entry, where), context)
        elif kind == "set":
            self._assign(validate(document.SetEntry, entry, where).set, context)
        elif kind == "if":
            self._branch(validate(document.IfEntry, entry, where), context)
        elif kind == "include":
            self._include(validate(document.IncludeEntry, entry, where), context)
        elif kind == "for_each":
            self._for_each(validate(document.ForEachEntry, entry, where), context)
        else:
            self._repeat(validate(document.RepeatEntry, entry, where), context)

    def _step(self, entry: document.StepEntry, context: _Context) -> None:
        sentence = entry.step + "".join(f" until {condition}" for condition in _listed(entry.until))
        entered = next(iter(entry.enter.items()), None)
        if entered:
            check_new_name(entered[0], context.where)
        self.code.append(
            Do(context.where, context.scope, sentence, context.within(entry).sampling, entry.label, entered)
        )
        self._assign(entry.save, context, is_saved=True)
        self.code += _expectations(entry.expect, context.where, context.scope)

    def _assign(self, expressions: dict[str, str], context: _Context, is_saved: bool = False) -> None:
        for name, expression in expressions.items():
            check_new_name(name, context.where)
            self.code.append(Assign(context.where, context.scope, name, expression, is_saved))

    def _branch(self, entry: document.IfEntry, context: _Context) -> None:
        jump = Branch(context.where, context.scope, entry.condition)
        self.code.append(jump)
        self.entries(entry.steps, context.within(entry))
        if entry.otherwise is not None:
            jump.target = len(self.code) + 1
            jump = Branch(context.where, context.scope, "")
            self.code.append(jump)
            self.entries(entry.otherwise, context.within(entry))
        jump.target = len(self.code)

    def _include(self, entry: document.IncludeEntry, context: _Context) -> None:
        source = self.program.sources.read("protocol", entry.include, beside=context.where.file)
        if source.file not in self._parsed:
            self._parsed[source.file] = read_protocol_file(source)
        self.protocol(source, self._parsed[source.file], entry.given, context, scope=f"{len(self.code)}/")

    def _repeat(self, entry: document.RepeatEntry, context: _Context) -> None:
        if entry.until and entry.repeat_until:
            raise InputError("this loop has two conditions", "Join them with 'or'.")
        loop = Loop(context.where, context.scope, count=entry.repeat, until=entry.repeat_until or entry.until)
        if not loop.count and not loop.until:
            raise InputError("this loop never ends", "Give a count or a condition.")
        if entry.counts_cycles is None and not context.repeats:
            self.outermost_repeats.append(loop)
        self._loop(loop, entry, context._replace(repeats=context.repeats + 1))

    def _for_each(self, entry: document.ForEachEntry, context: _Context) -> None:
        ((variable, values),) = entry.for_each.items()
        check_new_name(variable, context.where)
        if not values or (isinstance(values, str) and not re.fullmatch(r"\$\w+", values)):
            raise InputError("'for each' needs a list", "Write it like {rate: [C/5, 1C]} or {rate: $rates}.")
        self._loop(Loop(context.where, context.scope, variable=variable, values=values), entry, context)

    def _loop(self, loop: Loop, entry: document.RepeatEntry | document.ForEachEntry, context: _Context) -> None:
        loop.counts_cycles = bool(entry.counts_cycles)
        start = len(self.code)
        self.code.append(loop)
        self.entries(entry.steps, context.within(entry))
        if not any(isinstance(instruction, Do) for instruction in self.code[start:]):
            raise InputError("this loop holds no step", "Add one.")
        loop.end = len(self.code)
        self.code.append(EndLoop(context.where, context.scope, start))


def _line_of(key: str, source: Source, after: str = r"\b") -> int:
    found = re.search(rf"{after}{re.escape(key)}\s*:", source.text, re.IGNORECASE | re.MULTILINE)
    return source.text.count("\n", 0, found.start()) + 1 if found else 0
