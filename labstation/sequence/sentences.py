"""Parse one step, such as `Charge at C/5 for 8 h or until 4.2 V`. A superset of PyBaMM's strings."""

import math
import re
from dataclasses import replace
from functools import lru_cache

from labstation.core import units
from labstation.core.channels import USUAL_CHANNELS, Channels
from labstation.core.errors import InputError, quoted, suggest
from labstation.core.units import parse_quantity
from labstation.sequence.ends import amperes, parse_ends, positive
from labstation.sequence.steps import SUMS, End, Mode, Step, Watched
from labstation.sequence.sweeps import parse_sweep

LONGEST_SENTENCE = 1000
VERBS = ("charge", "discharge", "hold", "rest", "follow", "measure", "set", "open", "close", "relieve", "wait")
_DAY_S = 24 * units.HOUR_S
_MODES = {
    units.CURRENT: Mode.CURRENT,
    units.RATE: Mode.CURRENT,
    units.VOLTAGE: Mode.VOLTAGE,
    units.POWER: Mode.POWER,
    units.RESISTANCE: Mode.RESISTANCE,
}


def _match(pattern: str, text: str) -> re.Match[str] | None:
    return re.fullmatch(pattern, text, re.IGNORECASE)


@lru_cache(maxsize=4096)
def parse_step(
    sentence: str, capacity_ah: float, channels: Channels = USUAL_CHANNELS, is_computed: bool = False
) -> Step:
    """The step that a sentence describes. C-rates refer to `capacity_ah`.

    Where its values are computed during a run, a target that is already passed is no mistake.
    """
    if len(sentence) > LONGEST_SENTENCE:
        raise InputError(f"the step is over {LONGEST_SENTENCE} characters long", "Split it into several.")
    # A message or file name is taken out first, so that none of its words is read as the language's.
    plain = sentence.replace("\u201c", '"').replace("\u201d", '"')
    quote = re.search(r'"(.*)"', plain) or re.search(r"(?<= )'(.*)'", plain)
    subject = quote[1] if quote else ""
    text = units.tidy(plain.replace(quote[0], '""') if quote else plain).rstrip(".")
    shown = text.replace('""', f'"{subject}"')

    if operator := _match(r'wait for (?:the )?operator(?: ?:? ?""| ?: ?(.*))?', text):
        return Step(shown, Mode.OPERATOR, subject=(operator[1] or '""').replace('""', subject))
    period_s = None
    if period := _match(r"(.*?) ?\(([^()]*) period ?\)", text):
        text, period_s = period[1], positive(period[2], units.TIME).value
    action, *rest = re.split(r" (?=(?:for|until) )", text, maxsplit=1, flags=re.IGNORECASE)
    verb = text.partition(" ")[0].lower()
    if verb not in VERBS:
        raise InputError(f"a step cannot start with {quoted(verb)}", suggest(verb, VERBS))
    if verb in ("set", "open", "close", "relieve", "wait"):
        return replace(_bench_step(text), text=shown, period_s=period_s)
    if _match(r".* at [-\d.,]+ ?(?:°c|oc|degc|k)", text):
        raise InputError("a step cannot set the temperature", "Put 'Set chamber to 35 °C and soak for 1 h' before it.")

    step, default_s = _electrical_step(action, subject, capacity_ah)
    ends = parse_ends(rest[0], step, capacity_ah, channels) if rest else ()
    for end in ends:
        passed = [part for part in end.conditions if part.watched in SUMS and part.threshold <= 0]
        if passed and not is_computed:
            raise InputError(f"{quoted(passed[0].text)} must be above zero", "Give a positive value.")
        if len(passed) == len(end.conditions):
            at_once = End(Watched.CHARGE, True, 0.0, f"{end.text} was already passed", end.then, name=end.ended_by)
            return Step(shown, Mode.REST, ends=(at_once,), period_s=period_s, was_met=True)
    ends_by_itself = step.mode in (Mode.PROFILE, Mode.IMPEDANCE) and not step.repeats
    if not ends and not ends_by_itself:
        raise InputError(f"{quoted(shown)} never ends", "Add 'for' and a time, or 'until' and a condition.")
    step = replace(step, text=shown, ends=ends, period_s=period_s)
    if ends_by_itself or step.duration_s < math.inf:
        return step
    conditions = [condition for end in ends for condition in end.conditions]
    default_s = max([default_s, *(2 * end.threshold for end in conditions if end.watched is Watched.TIME)])
    if step.mode is Mode.CURRENT:
        # PyBaMM has no end on charge, so its default need not cut one short.
        needed_s = [end.threshold * units.HOUR_S / step.level for end in conditions if end.watched is Watched.CHARGE]
        default_s = max([default_s, *(2 * seconds for seconds in needed_s)])
    limit = End(
        Watched.TIME, True, default_s, f"default time limit of {units.format_duration(default_s)}", implied=True
    )
    return replace(step, ends=(*ends, limit))


def _bench_step(text: str) -> Step:
    if valve := _match(r"(open|close) (?:the )?valve", text):
        return Step(text, Mode.VALVE, level=float(valve[1].lower() == "open"))
    if relief := _match(r"relieve (?:the )?pressure at (.+?)(?:,? down to (.+))?", text):
        open_pa = positive(relief[1], units.PRESSURE).value
        reseat_pa = positive(relief[2], units.PRESSURE).value if relief[2] else None
        return Step(text, Mode.RELIEF, level=open_pa, reseat_pa=reseat_pa)
    chamber = _match(
        r"set (?:the )?(?:chamber|temperature) to (.+?)(?: within (.+?))?(?:,? (?:and )?(wait|soak(?: for)? (.+)))?",
        text,
    )
    if chamber is None:
        raise InputError(
            f"{quoted(text)} is not a known step",
            "Write it like 'Set chamber to 25 °C and soak for 30 min', 'Open valve', "
            "'Relieve pressure at 2 psi down to 1 psi' or 'Wait for the operator'.",
        )
    soak_s = positive(chamber[4], units.TIME).value if chamber[4] else 0.0 if chamber[3] else None
    tolerance_k = parse_quantity(chamber[2] or "1 K", units.TEMPERATURE, difference=True).value
    if tolerance_k <= 0:
        raise InputError("the chamber's tolerance must be above zero", "Write it like 'within 0.5 K'.")
    level = parse_quantity(chamber[1], units.TEMPERATURE).value
    return Step(text, Mode.CHAMBER, level=level, soak_s=soak_s, tolerance_k=tolerance_k)


def _electrical_step(action: str, subject: str, capacity_ah: float) -> tuple[Step, float]:
    """The step without its ends, and the time limit that PyBaMM gives it by default."""
    if action.lower() == "rest":
        return Step(action, Mode.REST), _DAY_S
    if action.lower().startswith("measure"):
        return parse_sweep(action, capacity_ah), math.inf
    once, repeats = re.subn(r"(?<!profile),? repeated(?= |$)", "", action, flags=re.IGNORECASE)
    if profile := _match(r"follow (?:the )?(?:(current|power) )?profile (\S+)(?: scaled by (.+))?", once):
        scale = parse_quantity(profile[3] or "1", units.NUMBER).value
        if scale == 0:
            raise InputError("a profile scaled by zero is a rest", "Write 'Rest for ...'.")
        file = subject if profile[2] == '""' else profile[2]
        kind = (profile[1] or "").lower()
        return Step(action, Mode.PROFILE, level=scale, subject=file, profile_kind=kind, repeats=repeats > 0), _DAY_S
    parts = _match(r"(charge|discharge|hold) at (.+?)(?: limited to (.+)| (?:up |down )?to (.+))?", action)
    if parts is None:
        raise InputError(
            f"{quoted(action)} is not a known action",
            "Write it like 'Charge at 1C', 'Hold at 4.2 V', 'Rest' or 'Follow profile drive.csv'.",
        )
    direction = {"charge": 1, "discharge": -1, "hold": 0}[parts[1].lower()]
    setpoint = parse_quantity(parts[2], *_MODES)
    mode = _MODES[setpoint.dimension]
    if setpoint.value < 0 and mode is not Mode.VOLTAGE:
        raise InputError(
            f"the minus sign in {quoted(action)} would reverse its direction",
            "Give a positive value, and choose the direction with Charge or Discharge.",
        )
    if setpoint.value <= 0:
        raise InputError(f"the setpoint of {quoted(action)} must be above zero", "For no current, write 'Rest'.")
    if mode is Mode.VOLTAGE and not parts[4]:
        limit_a = amperes(positive(parts[3], units.CURRENT, units.RATE), capacity_ah) if parts[3] else math.inf
        return Step(action, mode, direction, limit_a, setpoint.value), _DAY_S
    if direction == 0:
        raise InputError(f"{quoted(action)} does not say which way the current flows", "Write Charge or Discharge.")
    if mode is Mode.RESISTANCE and direction > 0:
        raise InputError("a resistance can only discharge a cell", "Charge at a current, power or voltage.")
    if parts[3] or (parts[4] and mode is not Mode.CURRENT):
        raise InputError(
            f"{quoted(action)} mixes two kinds of step",
            "Write it like 'Charge at 1C to 4.2 V until C/50' or 'Hold at 4.2 V limited to 1C until C/50'.",
        )
    level = amperes(setpoint, capacity_ah) if mode is Mode.CURRENT else setpoint.value
    if parts[4]:
        held_v = positive(parts[4], units.VOLTAGE).value
        return Step(action, Mode.CCCV, direction, level, held_v), _DAY_S + capacity_ah * units.HOUR_S / level
    return Step(action, mode, direction, level), round(
        2 / setpoint.value, 6
    ) if setpoint.dimension == units.RATE else _DAY_S
