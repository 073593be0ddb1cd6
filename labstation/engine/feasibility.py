"""Refuse steps that cannot be run: before the start, and again once their variables are known."""

import math
from collections.abc import Iterator

from labstation.core.channels import Channel
from labstation.core.errors import InputError, located, quoted
from labstation.engine.doubts import doubt_step, doubt_warmth, moves_away
from labstation.engine.envelope import Bound, Envelope, overridden
from labstation.engine.sweep import check_sweep
from labstation.sequence.dry_run import Visit, dry_run, sensed_words
from labstation.sequence.interpreter import Resolved
from labstation.sequence.program import Program
from labstation.sequence.steps import End, Mode, Step, Trend, Watched

LONGEST_TICK_S = 10.0
_ROUNDING = 1 + 1e-9


def check_program(program: Program, envelope: Envelope) -> tuple[list[Visit], list[str]]:
    """Every distinct step, and warnings of what may go wrong but need not."""
    visits: list[Visit] = []
    chamber_c = math.nan
    warnings = [f"cell {quoted(envelope.cell.name)}: {doubt}" for doubt in envelope.cell.doubts()]
    warnings += overridden(envelope, program.limits)
    for visit in dry_run(envelope.interpreter(program)):
        where = visit.resolved.instruction.where
        warnings += [f"{where}: {warning}" for warning in check_step(visit.resolved, envelope)]
        if visit.resolved.known:
            # Steps that run equally often are not on two sides of a condition, or of a loop's edge.
            follows = visits and visits[-1].resolved.known and visits[-1].times == visit.times
            before = visits[-1].resolved.step if follows else None
            warnings += [f"{where}: {warning}" for warning in doubt_step(visit.resolved, before, envelope)]
        visits.append(visit)
        if visit.resolved.step.mode is Mode.CHAMBER:
            chamber_c = visit.resolved.step.level if visit.resolved.known else math.nan
        elif 1 in _demands(visit.resolved):
            warnings += [f"{where}: {warning}" for warning in doubt_warmth(visit.resolved.step, chamber_c, envelope)]
    if not visits:
        raise InputError("the protocol runs no step", "Check its counts and conditions.", program.instructions[0].where)
    for name, instruction in sensed_words(program):
        with located(instruction.where):
            envelope.channels.matching(name)
    return visits, list(dict.fromkeys(warnings))


def check_step(resolved: Resolved, envelope: Envelope) -> list[str]:
    step = resolved.step
    with located(resolved.instruction.where):
        try:
            _check_equipment(resolved, envelope)
            if not resolved.known:
                return []
            _check_pace(resolved, envelope)
            stated = [end for end in step.ends if not end.implied]
            for condition in (condition for end in step.ends for condition in end.conditions):
                _check_end(condition, step, envelope, is_needed=stated == [condition])
            if step.mode is Mode.CHAMBER:
                _check_chamber(step, envelope)
            elif step.mode is Mode.RELIEF:
                _check_relief(step, envelope)
            elif step.mode is Mode.IMPEDANCE:
                check_sweep(step, envelope)
                return []
            return list(_check_output(resolved, envelope))
        except InputError as error:
            raise InputError(f"{quoted(step.text)}: {error.cause}", error.remedy) from None


def _demands(resolved: Resolved) -> dict[int, float]:
    """The largest magnitude asked for in each direction."""
    step, profile = resolved.step, resolved.profile
    if profile is None:
        return {step.direction: step.level} if step.direction else {}
    extremes = (profile.lowest * step.level, profile.highest * step.level)
    return {way: peak for way, peak in ((1, max(extremes)), (-1, -min(extremes))) if peak > 0}


def _check_equipment(resolved: Resolved, envelope: Envelope) -> None:
    step, abilities = resolved.step, envelope.abilities
    demands = _demands(resolved)
    lacking = {
        "supply": 1 in demands and not abilities.charge,
        "load": -1 in demands and not abilities.discharge,
        "supply or load": step.mode is Mode.VOLTAGE and not (abilities.charge or abilities.discharge),
        "chamber": step.mode is Mode.CHAMBER and not abilities.chamber_range_c,
        "valve": step.mode in (Mode.VALVE, Mode.RELIEF) and not abilities.has_valve,
        "pressure sensor": step.mode is Mode.RELIEF and not abilities.measures_pressure,
        "DAQ with an analog output": step.mode is Mode.IMPEDANCE and not abilities.sine_ways,
    }
    for instrument, is_lacking in lacking.items():
        if is_lacking:
            raise InputError(f"the station has no {instrument}", "Add one to the station, or remove the step.")


def _check_pace(resolved: Resolved, envelope: Envelope) -> None:
    pace, fastest_s = resolved.pace, envelope.abilities.fastest_tick_s
    for name, seconds in (("period", pace.period_s), ("tick", pace.tick_s), ("duration", resolved.step.duration_s)):
        if seconds is not None and seconds * _ROUNDING < fastest_s:
            raise InputError(
                f"a {name} of {seconds:g} s is too short for this station", f"Give {fastest_s:g} s or more."
            )
    if pace.tick_s is not None and pace.tick_s > LONGEST_TICK_S:
        raise InputError(
            f"a tick of {pace.tick_s:g} s would leave the limits unwatched for too long",
            f"Give {LONGEST_TICK_S:g} s or less. To log less often, raise the period.",
        )


def _check_chamber(step: Step, envelope: Envelope) -> None:
    assert envelope.abilities.chamber_range_c is not None
    low, high = envelope.abilities.chamber_range_c
    if not low <= step.level <= high:
        raise InputError(f"the chamber's range is {low:g} to {high:g} °C", "Choose a temperature inside it.")
    _require_inside(step.level, _bounds_of("temperature_c", envelope) + _bounds_of("chamber_c", envelope))


def _check_relief(step: Step, envelope: Envelope) -> None:
    if step.reseat_pa is not None and step.reseat_pa >= step.level:
        raise InputError("relief must close below the pressure at which it opens", "Lower the second pressure.")
    _require_inside(step.level, _bounds_of("pressure_pa", envelope))


def _bounds_of(name: str, envelope: Envelope) -> list[Bound]:
    own = [Bound(Channel(name, "V"), envelope.min_v, envelope.max_v, "{}_voltage")] * (name == "voltage_v")
    return own + [bound for bound in envelope.bounds if bound.channel.name == name]


def _require_inside(value: float, bounds: list[Bound], ends: tuple[str, ...] = ("min", "max")) -> None:
    for channel, low, high, key in bounds:
        for end, limit, is_beyond in (("min", low, value <= low), ("max", high, value >= high)):
            if is_beyond and end in ends:
                named = f"{channel.shown(limit)} ({key.replace('{}', end)})"
                cause = f"{channel.shown(value)} is not inside the limit of {named}, which would trip first"
                raise InputError(cause, "Stay inside the limits, with some room for noise.")


def _check_end(end: End, step: Step, envelope: Envelope, is_needed: bool) -> None:
    """`is_needed` if the step has no other way to end."""
    threshold = end.threshold
    if end.watched is Watched.VOLTAGE:
        _require_inside(threshold, _bounds_of("voltage_v", envelope))
        if end.rising and step.direction > 0:
            _require_supply_voltage(threshold, envelope)
        if step.mode in (Mode.VOLTAGE, Mode.CCCV) and step.direction == (1 if end.rising else -1):
            if (threshold - step.voltage_v) * step.direction > 0:
                raise InputError(
                    f"'{end.text}' can never be met while {step.voltage_v:g} V is held", "End on a current."
                )
    elif end.watched is Watched.CHANNEL and end.trend is Trend.LEVEL:
        for channel in end.channels:
            _require_inside(threshold, _bounds_of(channel.name, envelope), ("max" if end.rising else "min",))
    elif end.watched is Watched.CURRENT and step.mode in (Mode.VOLTAGE, Mode.CCCV):
        most_a = min(
            step.level,
            max(envelope.rating(way).current_a for way in ((step.direction,) if step.direction else (1, -1))),
        )
        if threshold >= most_a:
            outcome = "can never be met" if end.rising else "is met from the start"
            raise InputError(f"'{end.text}' {outcome}: the step draws {most_a:g} A at most", "Give a smaller current.")

    if is_needed:
        if moves_away(end, step):
            raise InputError(
                f"'{end.text}' can never be met: this step moves it the other way", "Turn the operator round."
            )
        if end.watched is Watched.CHARGE and step.direction and threshold > 2 * envelope.cell.capacity:
            raise InputError(
                f"'{end.text}' can never be met by a cell of {envelope.cell.capacity:g} Ah",
                "Give less, or add a voltage end.",
            )


def _require_supply_voltage(voltage_v: float, envelope: Envelope) -> None:
    if voltage_v > envelope.charge.voltage_v:
        raise InputError(f"the supply is rated for {envelope.charge.voltage_v:g} V", "Use another supply.")


def _check_output(resolved: Resolved, envelope: Envelope) -> Iterator[str]:
    step = resolved.step
    if step.mode in (Mode.VOLTAGE, Mode.CCCV):
        _require_inside(step.voltage_v, _bounds_of("voltage_v", envelope))
        if step.direction >= 0:
            _require_supply_voltage(step.voltage_v, envelope)
    if step.mode is Mode.VOLTAGE and (step.level == math.inf or not step.direction):
        return
    is_power = step.mode is Mode.POWER or (resolved.profile is not None and resolved.profile.is_power)
    for direction, level in _demands(resolved).items():
        # The step surely meets the voltage that ends it, and may meet any inside the limits.
        ending = [
            end.threshold for end in step.ends if end.watched is Watched.VOLTAGE and end.rising == (direction > 0)
        ]
        ending = [step.voltage_v] if step.mode is Mode.CCCV else [] if resolved.profile else ending[:1]
        voltages = (envelope.cell.empty_v, envelope.cell.full_v, *ending)
        currents = [
            level / max(v, 1e-3) if is_power else v / level if step.mode is Mode.RESISTANCE else level for v in voltages
        ]
        powers = [amperes * volts for amperes, volts in zip(currents, voltages, strict=True)]
        rating, way = envelope.rating(direction), "charge" if direction > 0 else "discharge"
        for needs, limit, unit, key in (
            (currents, rating.current_a, "A", f"max_{way}_current"),
            (powers, rating.power_w, "W", "max_power"),
        ):
            surely = needs[2] if ending and needs[2] > min(needs) else min(needs)
            is_declared = limit == getattr(envelope.limits, key)
            source = key if is_declared else f"the {'supply' if direction > 0 else 'load'}'s rating"
            if surely > limit * _ROUNDING:
                raise InputError(
                    f"it needs {surely:.4g} {unit}, over the limit of {limit:g} {unit} ({source})",
                    "Lower the setpoint.",
                )
            if max(needs) > limit * _ROUNDING:
                yield f"{quoted(step.text)} may need {max(needs):.4g} {unit}, and trips at {limit:g} {unit} ({source})"
