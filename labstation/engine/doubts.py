"""Warn of steps that can be run, but will probably not do what their author meant."""

from collections.abc import Iterator

from labstation.core.errors import quoted
from labstation.core.units import HOUR_S, format_duration
from labstation.engine.envelope import Envelope
from labstation.sequence.interpreter import Resolved
from labstation.sequence.steps import End, Mode, Step, Trend, Watched

# A pulse test gives back nearly all that it takes. Past this share of its throughput, a profile is a charge.
_NET_CHARGE = 0.2


def doubt_step(resolved: Resolved, before: Step | None, envelope: Envelope) -> Iterator[str]:
    """`before` is the step that surely comes just before it."""
    step = resolved.step
    doubts = [*_doubt_time_limit(step, envelope), *_doubt_profile(resolved)]
    for end in step.ends:
        doubts += [*_doubt_signed_current(end, step, before, envelope), *_doubt_voltage(end, step, before)]
    return (f"{quoted(step.text)} {doubt}" for doubt in doubts)


def doubt_warmth(step: Step, chamber_c: float, envelope: Envelope) -> Iterator[str]:
    """Never a refusal, as the cell need not have reached the chamber's temperature."""
    for (low_c, high_c), outcome in (
        (envelope.stated_charge_window_c, "the limit of {:g} °C ({}_charge_temperature), which would trip"),
        (envelope.usual_charge_window_c, "the {:g} °C that is usual for the chemistry (see {}_charge_temperature)"),
    ):
        if chamber_c < low_c or chamber_c > high_c:
            side, edge_c, end = ("below", low_c, "min") if chamber_c < low_c else ("above", high_c, "max")
            yield f"{quoted(step.text)} charges at {chamber_c:g} °C, {side} {outcome.format(edge_c, end)}"
            return


def moves_away(end: End, step: Step) -> bool:
    """Whether the step drives the voltage or SOC that it waits for the other way."""
    is_driven = end.ended_by in ("voltage", "soc") and step.mode in (Mode.CURRENT, Mode.POWER, Mode.RESISTANCE)
    return is_driven and end.trend is Trend.LEVEL and step.direction == (-1 if end.rising else 1)


def _doubt_time_limit(step: Step, envelope: Envelope) -> Iterator[str]:
    if step.mode is Mode.CURRENT and any(end.implied for end in step.ends):
        is_short = step.level * step.duration_s / HOUR_S < envelope.cell.capacity
        if is_short and all(end.watched is not Watched.CHARGE for end in step.ends):
            yield f"ends after {format_duration(step.duration_s)} at the latest; add 'for' and a time to allow longer"


def _doubt_profile(resolved: Resolved) -> Iterator[str]:
    step, profile = resolved.step, resolved.profile
    if profile is None:
        return
    # Whoever gave the scale a minus sign has thought about the sign.
    if step.level > 0 and profile.net_share > _NET_CHARGE:
        yield (
            "charges the cell on balance, as positive values charge; "
            f"if the file counts discharge as positive, write 'scaled by {-step.level:g}'"
        )
    if profile.duration_s < step.duration_s < float("inf") and not step.repeats:
        yield f"ends with its profile, after {format_duration(profile.duration_s)}; write 'repeated' to loop it"


def _doubt_signed_current(end: End, step: Step, before: Step | None, envelope: Envelope) -> Iterator[str]:
    if end.watched is not Watched.SIGNED_CURRENT or step.mode is Mode.PROFILE:
        return
    start_v = (before and _leaves_at_v(before)) or (envelope.cell.empty_v + envelope.cell.full_v) / 2
    way = step.direction or (before.direction if before and start_v == step.voltage_v else 0)
    way = way or (1 if step.voltage_v > start_v else -1)
    if end.threshold * way <= 0:
        outcome = "met at once" if end.rising == (way > 0) else "never met"
        yield (
            f"has an end that is {outcome} on {'charge' if way > 0 else 'discharge'}: as in PyBaMM, an operator "
            f"compares the signed current, with discharge positive; for a taper write 'until {abs(end.threshold):g} A'"
        )


def _doubt_voltage(end: End, step: Step, before: Step | None) -> Iterator[str]:
    if moves_away(end, step):
        yield f"moves away from '{end.text}', which is met at once or never"
    elif before and end.watched is Watched.VOLTAGE and step.direction and (start_v := _leaves_at_v(before)):
        # A gentler step lets the voltage fall back, and so has some way to go.
        is_as_hard = (step.mode, step.direction) == (before.mode, before.direction) and step.level >= before.level
        if is_as_hard and step.mode in (Mode.CURRENT, Mode.POWER) and (start_v - end.threshold) * step.direction >= 0:
            yield f"ends at once, as the step before leaves the cell at {start_v:g} V"


def _leaves_at_v(step: Step) -> float | None:
    """The voltage at which the step surely ends."""
    if step.mode is Mode.VOLTAGE:
        return step.voltage_v
    stated = [end for end in step.ends if not end.implied]
    return stated[0].threshold if len(stated) == 1 and stated[0].watched is Watched.VOLTAGE else None
