"""Write a protocol's steps out as a PyBaMM experiment, where PyBaMM can say the same."""

import math
from itertools import groupby
from typing import NamedTuple

from labstation.core.errors import InputError, NotMeasured, located, quoted
from labstation.core.units import HOUR_S, ZERO_CELSIUS_K
from labstation.sequence.interpreter import Interpreter, Resolved
from labstation.sequence.steps import End, Mode, Step, Then, Watched

MOST_STEPS = 20_000
_EDGE_S = 1e-3
"""PyBaMM interpolates a profile where we hold each row, so each change becomes a ramp this short."""
_LEFT_OUT = (Mode.VALVE, Mode.RELIEF, Mode.OPERATOR)
_UNITS = {Mode.CURRENT: "A", Mode.CCCV: "A", Mode.POWER: "W", Mode.RESISTANCE: "Ohm"}


class _Line(NamedTuple):
    cycle: int
    source: str
    """A Python expression."""
    text: str
    """The step string, if one says it all."""


def _figures(value: float) -> str:
    return f"{value:.10g}"


def _inexpressible(step: Step, why: str) -> InputError:
    return InputError(f"PyBaMM cannot express {quoted(step.text)}: {why}", "Export a simpler copy of the protocol.")


class Experiment:
    def __init__(self, interpreter: Interpreter) -> None:
        """Runs the interpreter to the end, so that loops, parameters and conditions are all worked out."""
        self.notes: list[str] = []
        self._lines: list[_Line] = []
        self._profiles: dict[str, str] = {}
        self._ambient_c: float | None = None
        for _ in range(MOST_STEPS):
            try:
                resolved = interpreter.advance()
            except NotMeasured as error:
                cause = "PyBaMM cannot express a protocol that depends on what it measures"
                raise InputError(cause, "Export a copy with fixed values.", error.where) from None
            if resolved is None:
                break
            self._cycle = interpreter.position.cycle
            with located(resolved.instruction.where):
                self._add(resolved)
        else:
            raise InputError(f"PyBaMM lists every step, and this protocol has over {MOST_STEPS:,}", "Use fewer passes.")
        if not self._lines:
            raise InputError("the protocol has no step that PyBaMM can run", "Add a charge, a discharge or a rest.")

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _add(self, resolved: Resolved) -> None:
        step, period_s = resolved.step, resolved.pace.period_s
        if step.mode in _LEFT_OUT:
            self._note("Steps for the valve and the operator are left out.")
        elif step.mode is Mode.CHAMBER:
            self._ambient_c = step.level
            self._note("The cell takes each chamber temperature at once.")
            if step.soak_s:
                self._emit(f"Rest for {_figures(step.soak_s)} s", period_s)
        elif step.mode is Mode.IMPEDANCE:
            raise _inexpressible(step, "an experiment has no impedance sweep")
        elif resolved.profile is not None:
            self._add_profile(resolved)
        else:
            self._add_constant(step, period_s)

    def _add_constant(self, step: Step, period_s: float) -> None:
        duration_s, conditions = step.duration_s, []
        for end in step.ends:
            if end.then is not Then.NEXT:
                raise _inexpressible(step, "an end can only lead to the next step")
            if end.watched is Watched.CHARGE and step.mode is Mode.CURRENT:
                duration_s = min(duration_s, end.threshold * HOUR_S / step.level)
            elif end.watched is not Watched.TIME:
                conditions.append(_condition(step, end))
        lasting = f" for {_figures(duration_s)} s" if math.isfinite(duration_s) else ""
        drive = f"{'Charge' if step.direction > 0 else 'Discharge'} at {_figures(step.level)} {_UNITS.get(step.mode)}"
        if step.mode is Mode.CCCV:
            if not any(end.watched in (Watched.CURRENT, Watched.SIGNED_CURRENT) for end in step.ends):
                raise _inexpressible(step, "its two phases cannot share one duration")
            if any(end.watched is Watched.TIME and not end.implied for end in step.ends):
                self._note("CCCV becomes two steps, and each has the whole time limit.")
            self._emit(drive + lasting, period_s, [f"{_figures(step.voltage_v)} V"])
        if step.mode is Mode.VOLTAGE and (math.isfinite(step.level) or step.direction):
            self._note("A hold in PyBaMM has no limit on the size or direction of its current.")
        holds = step.mode in (Mode.VOLTAGE, Mode.CCCV)
        action = f"Hold at {_figures(step.voltage_v)} V" if holds else "Rest" if step.mode is Mode.REST else drive
        self._emit(action + lasting, period_s, conditions)

    def _emit(self, text: str, period_s: float, conditions: list[str] | None = None) -> None:
        first, *more = conditions or [""]
        if not more:
            text += f"{' or' * (' for ' in text)} until {first}" * bool(first)
        text += f" ({_figures(period_s)} s period)"
        keywords = f", termination={conditions!r}" * bool(more) + self._temperature()
        self._lines.append(
            _Line(
                self._cycle,
                f"pybamm.step.string({text!r}{keywords})" if keywords else repr(text),
                "" if keywords else text,
            )
        )

    def _temperature(self) -> str:
        return "" if self._ambient_c is None else f", temperature={_figures(self._ambient_c + ZERO_CELSIUS_K)}"

    def _add_profile(self, resolved: Resolved) -> None:
        step, profile = resolved.step, resolved.profile
        assert profile is not None
        if any(end.then is not Then.NEXT for end in step.ends):
            raise _inexpressible(step, "an end can only lead to the next step")
        if step.repeats:
            raise _inexpressible(step, "a profile loops with a seam of its own, so put the step in a 'repeat'")
        corners = []
        for start_s, stop_s, value in profile.spans():
            level = _figures(0.0 - value * step.level)
            corners += [
                f"[{_figures(start_s)}, {level}]",
                f"[{_figures(max(stop_s - _EDGE_S, (start_s + stop_s) / 2))}, {level}]",
            ]
        corners[-1] = f"[{_figures(profile.duration_s)}, {level}]"
        name = self._profiles.setdefault(f"np.array([{', '.join(corners)}])", f"PROFILE_{len(self._profiles) + 1}")
        conditions = [_condition(step, end) for end in step.ends if end.watched is not Watched.TIME]
        keywords = (
            f"duration={_figures(min(step.duration_s, profile.duration_s))}, period={_figures(resolved.pace.period_s)}"
        )
        keywords += f", termination={conditions!r}" * bool(conditions) + self._temperature()
        self._note("PyBaMM does not hold a profile's charging at the charge voltage.")
        self._lines.append(
            _Line(self._cycle, f"pybamm.step.{'power' if profile.is_power else 'current'}({name}, {keywords})", "")
        )

    def as_lines(self) -> str:
        if not all(line.text for line in self._lines):
            raise InputError(
                "step strings alone cannot hold temperatures, profiles or several ends", "End the name in .py."
            )
        return "".join(f"{line.text}\n" for line in self._lines)

    def as_source(self) -> str:
        """Defines `cycles`."""
        cycles = [tuple(line.source for line in lines) for _, lines in groupby(self._lines, lambda line: line.cycle)]
        text = "".join(f"{name} = {array}\n" for array, name in self._profiles.items()) + "cycles = []\n"
        for steps, alike in groupby(cycles):
            count = len(list(alike))
            text += (
                "cycles += [(\n"
                + "".join(f"    {step},\n" for step in steps)
                + ")]"
                + f" * {count}" * (count > 1)
                + "\n"
            )
        return text


def _condition(step: Step, end: End) -> str:
    operator = ">" if end.rising else "<"
    if end.watched is Watched.VOLTAGE:
        return f"{operator} {_figures(end.threshold)} V"
    if end.watched is Watched.CURRENT and not end.rising:
        return f"{_figures(end.threshold)} A"
    if end.watched is Watched.SIGNED_CURRENT:
        return f"{'<' if end.rising else '>'} {_figures(0.0 - end.threshold)} A"
    raise _inexpressible(step, f"a step cannot end {quoted(end.text)}")
