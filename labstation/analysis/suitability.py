"""Guess which analyses suit a file that names none."""

from contextlib import suppress

from labstation.analysis.result import median_of
from labstation.core.errors import InputError
from labstation.core.units import HOUR_S
from labstation.recordings.cycles import find_cycles
from labstation.recordings.records import Store, blocks
from labstation.recordings.segments import Log

_MANY_CYCLES, _MANY_PULSES = 10, 8
_LONGEST_HPPC_PULSE_S = 60.0


def suitable_analyses(store: Store) -> list[str]:
    columns = store.columns()
    kinds = ["eis"] * ("frequency_hz" in columns) + ["water-loss"] * _vents(store)
    if "time_s" not in columns or "current_a" not in columns:
        return kinds + ["aging"] * ("discharge_ah" in columns)
    with suppress(InputError):
        log = Log(store, "a report")
        cycles, lengths_s = find_cycles(log), [pulse.drive.duration_s for pulse in log.pulses()]
        if len(lengths_s) >= max(_MANY_PULSES, 3 * len(cycles), len(log.segments) / 4):
            usual_s = median_of(lengths_s)
            return [*kinds, "ocv", *(["pulse"] if usual_s <= _LONGEST_HPPC_PULSE_S else ["gitt"] * (usual_s < HOUR_S))]
        is_slow = len(cycles) <= 2 and max(lengths_s, default=0.0) > 10 * HOUR_S
        kinds += ["capacity", *["aging"] * (len(cycles) >= _MANY_CYCLES), *["ocv"] * is_slow]
    return kinds


def _vents(store: Store) -> bool:
    if "pressure_pa" not in store.columns():
        return False
    return "valve_open" not in store.columns() or any(
        (b["valve_open"] > 0).any() for b in blocks(store, ["valve_open"])
    )
