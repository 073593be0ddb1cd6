"""DC resistance as IEC 61960 and ISO 12405 take it: from a step between two loads, or from a pulse out of a rest."""

import math

import numpy as np

from labstation.analysis.charge_state import SocOptions, soc_scale
from labstation.analysis.levels import Step, find_pulses, left_out_flags, resistance_ohm, response
from labstation.analysis.result import Result, as_columns, listed, median_of
from labstation.cells.definition import Cell
from labstation.core.errors import InputError
from labstation.core.figures import Figure, Series
from labstation.recordings.records import Store
from labstation.recordings.segments import Log

_IEC, _ISO = "IEC 61960", "ISO 12405"
_IEC_S, _ISO_S, _ISO_HEADLINE_S = 1.0, {-1: (0.1, 2.0, 10.0, 18.0), 1: (0.1, 2.0, 10.0)}, 10.0
_LONGEST_PULSE_S, _MOST_CURVES, _NEAR_SOC = 150.0, 7, 0.06
_WAYS = {-1: "discharge", 1: "charge"}


class Options(SocOptions):
    pass


def analyze(store: Store, cell: Cell | None, options: Options) -> Result:
    log = Log(store, "the DC resistance")
    found, left_out = find_pulses(log)
    # The lesser load of IEC 61960 only prepares the step.
    loads = {step.before.start for step in found}
    steps = [step for step in found if step.drive.duration_s <= _LONGEST_PULSE_S and step.drive.start not in loads]
    if not steps:
        reasons = " ".join(left_out_flags(left_out))
        raise InputError(
            "no short pulse starts from a rest or a steady load", f"{reasons} Run the protocol dcir.".strip()
        )
    scale = soc_scale(log, cell, options)
    table = as_columns(
        [
            {
                "pulse": number,
                "method": _IEC if step.before.sign else _ISO,
                "direction": _WAYS[step.sign],
                "soc": scale.at(step.drive.before_ah),
                "base_current_a": step.base_a,
                "current_a": step.drive.mean_a,
                "after_s": at_s,
                "resistance_ohm": resistance_ohm(log, step, step.before.end_v, at_s),
            }
            for number, step in enumerate(steps, 1)
            for at_s in ((_IEC_S,) if step.before.sign else _ISO_S[step.sign])
        ]
    )
    result = Result(columns={"resistances": table}, flags=list(scale.flags))
    is_iec, is_known = table["method"] == _IEC, np.isfinite(table["resistance_ohm"])
    is_headline = ~is_iec & (table["after_s"] == _ISO_HEADLINE_S)
    headlines = {"iec_resistance_ohm": is_iec}
    headlines |= {f"{way}_resistance_ohm": is_headline & (table["direction"] == way) for way in _WAYS.values()}
    for name, rows in headlines.items():
        if rows.any():
            distance = np.where(rows & is_known, np.abs(table["soc"] - 0.5), math.inf)
            result.values[name] = median_of(table["resistance_ohm"][rows & (distance <= distance.min() + _NEAR_SOC)])
    for at_s in np.unique(table["after_s"][~is_known]):
        numbers = listed(table["pulse"][~is_known & (table["after_s"] == at_s)])
        result.flags.append(
            f"No resistance at {at_s:g} s for pulse {numbers}: it was too short, or logged too sparsely."
        )
    result.flags += left_out_flags(left_out)
    shown = list(enumerate(steps, 1))[:: -(-len(steps) // _MOST_CURVES)]
    curves = [_curve(log, number, step) for number, step in shown]
    result.figures = [Figure("Resistance through each pulse", "Time since the step / s", "Resistance / mΩ", curves)]
    return result


def _curve(log: Log, number: int, step: Step) -> Series:
    since_s, ohm = response(log, step, step.before.end_v)
    return Series(f"pulse {number}, {step.drive.mean_a:+.3g} A", since_s, 1e3 * ohm)
