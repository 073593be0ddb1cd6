"""Choose the discharges whose capacities can be compared: whole ones, at one rate and one temperature."""

import numpy as np
from scipy.ndimage import median_filter

from labstation.analysis.result import median_of
from labstation.core.sample import Floats
from labstation.recordings.cycles import Table

REFERENCE, NO_DISCHARGE, UNFILLED = "reference test", "no discharge", "charge cut off"
_SHORT_OF_WINDOW, _OTHER_RATE, _OTHER_K, _LEAST_DIP, _NEIGHBOURS = 0.04, 1.25, 8.0, 0.02, 11
# As shares of a wider discharge nearby: what is as good as whole, and what is partial beyond doubt.
_WHOLE, _PARTIAL = 0.95, 0.85


def set_aside_reasons(cycles: Table, is_reference: np.ndarray) -> np.ndarray:
    """The first reason that applies. What is usual is judged from the cycles that are left by then."""
    capacity_ah, low_v, high_v = cycles["capacity_ah"], cycles["low_v"], cycles["high_v"]
    reasons = np.where(is_reference, REFERENCE, "").astype(object)

    def usual(values: Floats) -> Floats:
        """The median among each cycle's neighbours, so that fade and drift are no fault."""
        kept = np.flatnonzero((reasons == "") & np.isfinite(values))
        if not len(kept):
            return np.full(len(values), np.nan)
        medians = median_filter(values[kept], min(_NEIGHBOURS, len(kept) | 1), mode="mirror")
        return np.asarray(np.interp(np.arange(len(values)), kept, medians))

    def set_aside(where: np.ndarray, reason: str) -> None:
        reasons[where & (reasons == "")] = reason

    for doubt in filter(None, set(cycles["flag"])):
        set_aside(cycles["flag"] == doubt, doubt)
    set_aside(~(capacity_ah > 0.01 * np.nan_to_num(usual(capacity_ah))), NO_DISCHARGE)
    depths = of_other_depth(cycles, reasons == "")
    reasons[depths != ""] = depths[depths != ""]
    window_v = np.nan_to_num(usual(high_v) - usual(low_v), nan=0.0)
    short_v = _SHORT_OF_WINDOW * np.where(window_v > 0, window_v, usual(low_v) / 2)
    set_aside(low_v > usual(low_v) + short_v, "discharge cut off")
    # A first discharge from rest begins below the charge voltage, and may be whole all the same.
    is_less = capacity_ah < (1 - _LEAST_DIP / 2) * usual(capacity_ah)
    set_aside((high_v < usual(high_v) - short_v) & is_less, UNFILLED)
    set_aside(_outnumbered(np.log(cycles["current_a"]), reasons == "", np.log(_OTHER_RATE)), "another rate")
    set_aside(_outnumbered(cycles["temperature_c"], reasons == "", _OTHER_K), "another temperature")
    # A charge that lost its constant-voltage phase reaches both limits, and shows only as a dip.
    dips = 1 - capacity_ah / (level_ah := usual(capacity_ah))
    if (kept := reasons == "").sum() >= _NEIGHBOURS:
        steps = np.abs(np.diff(capacity_ah[kept])) / level_ah[kept][1:]
        before_ah = np.interp(np.arange(len(kept)) - 1, np.flatnonzero(kept), capacity_ah[kept])
        least = max(_LEAST_DIP, 6 * np.median(steps))
        # At the end of a steep fade the last cycles lie below their neighbours' median, but not far below the last.
        is_last = np.arange(len(kept)) >= np.flatnonzero(kept)[-_NEIGHBOURS // 2]
        set_aside((dips > least) & (~is_last | (capacity_ah < (1 - 2 * least) * before_ah)), "passing dip")
    return reasons


def _outnumbered(values: Floats, is_kept: np.ndarray, width: float) -> np.ndarray:
    """Those that lie further than `width` from the commonest value."""
    if not len(known := np.sort(values[is_kept & np.isfinite(values)])):
        return np.zeros(len(values), bool)
    firsts, stops = np.searchsorted(known, known - width / 2), np.searchsorted(known, known + width / 2, "right")
    best = np.argmax(stops - firsts)
    return np.asarray(np.abs(values - np.median(known[firsts[best] : stops[best]])) > width)


def of_other_depth(cycles: Table, is_kept: np.ndarray) -> np.ndarray:
    """Why a discharge is not of the depth that shows the cell's capacity. The whole ones may be few."""
    capacity_ah, low_v = cycles["capacity_ah"], cycles["low_v"]
    high_v = np.where(np.isfinite(cycles["high_v"]), cycles["high_v"], 1.5 * median_of(low_v))
    reasons, left = np.full(len(low_v), "", object), is_kept & np.isfinite(high_v - low_v)
    near_v = _SHORT_OF_WINDOW * np.max((high_v - low_v)[left], initial=0.0)
    whole: list[np.ndarray] = []
    while left.any():
        seed = np.argmax(np.where(left, high_v - low_v, -np.inf))
        group = np.flatnonzero(left & (abs(low_v - low_v[seed]) <= near_v) & (abs(high_v - high_v[seed]) <= near_v))
        left[group], deeper = False, []
        for wider in whole:
            share = _share(capacity_ah, group, wider)
            # A few deep discharges at the start say less about the fade than many that are nearly as deep.
            recurs = np.ptp(wider) >= np.ptp(group) / 2
            if share < (_WHOLE if recurs else _PARTIAL):
                stops_early = low_v[seed] > np.median(low_v[wider]) + near_v / 2
                reasons[group] = "discharge cut off" if stops_early else UNFILLED
                break
            deeper += [wider] * (share < _WHOLE)
        else:
            for wider in deeper:
                reasons[wider] = "deeper than the rest"
            whole = [*(wider for wider in whole if not reasons[wider[0]]), group]
    return reasons


def _share(capacity_ah: Floats, group: np.ndarray, wider: np.ndarray) -> float:
    """The capacity of one group over another's, where they are nearest in age, so that fade does not enter."""
    after = np.searchsorted(wider, group)
    sides = wider[np.clip([after - 1, after], 0, len(wider) - 1)]
    apart = np.abs(sides - group)
    return float(np.median((capacity_ah[group] / capacity_ah[sides])[apart == apart.min()]))
