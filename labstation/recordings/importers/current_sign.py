"""Give the current its sign, and check that against what the voltage does."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from labstation.core.errors import InputError, quoted
from labstation.core.sample import Floats
from labstation.recordings.importers.column_file import filled_forward
from labstation.recordings.importers.options import Findings, ImportOptions, NeedsOption
from labstation.recordings.importers.quantities import direction_of
from labstation.recordings.importers.reading import Columns, Raw
from labstation.recordings.importers.sign_by_voltage import turning_lines
from labstation.recordings.importers.vendors import Vendor

_OFFSET = 0.02
"""Of the largest current: what a sensor may show at rest."""
_DECISIVE = 0.7


class Response(NamedTuple):
    """Scores run from +1, where the voltage always follows the current, to -1. NaN is for no evidence."""

    at_jumps: float
    jumps: int
    under_load: float
    travel: float
    """How far the voltage moved under steady load, as a share of itself."""

    @property
    def verdict(self) -> int:
        by_jumps = int(np.sign(self.at_jumps)) if abs(self.at_jumps) > _DECISIVE else 0
        by_slope = int(np.sign(self.under_load)) if abs(self.under_load) > _DECISIVE and self.travel > 0.02 else 0
        return by_jumps if self.jumps >= 4 and by_jumps else int(np.sign(by_jumps + by_slope))

    @property
    def goes_both_ways(self) -> bool:
        settled = self.jumps >= 20 and abs(self.at_jumps) > _DECISIVE
        return not settled and abs(self.under_load) < 0.5 and self.travel > 0.1


def response_of(current: Floats, voltage: Floats) -> Response:
    """A cell's voltage steps up when its current does, and climbs while it charges."""
    known = np.isfinite(current + voltage)
    if (
        known.sum() < 3
        or not (level := float(np.median(voltage[known]))) > 0
        or not (peak := np.abs(current[known]).max())
    ):
        return Response(np.nan, 0, np.nan, 0.0)
    peak = min(peak, 5 * np.quantile(np.abs(current[known]), 0.995) or peak)
    di, dv = np.diff(current), np.diff(voltage)
    steady = (np.abs(di) <= 0.05 * np.abs(current[1:])) & np.isfinite(dv)
    wobble = np.abs(np.diff(dv))[steady[1:] & steady[:-1]]
    floor = max(3 * float(np.median(wobble)) if len(wobble) else 0.0, 1e-4 * level)
    # The voltage may trail the current by a row.
    answer = dv + 0.5 * np.append(np.nan_to_num(dv[1:]), 0.0)
    votes = (np.abs(di) > 0.1 * peak) & (np.abs(answer) > 2 * floor)
    weights = np.abs(di[votes])
    at_jumps = float(weights @ np.sign(di * answer)[votes] / weights.sum()) if votes.any() else np.nan
    drift = (dv * np.sign(current[1:]))[steady & (np.abs(current[1:]) > 0.05 * peak)]
    moves = (
        np.add.reduceat(drift, np.arange(0, len(drift), min(max(len(drift) // 20, 1), 500))) if len(drift) else drift
    )
    moves = moves[np.abs(moves) > 2 * floor]
    travel = float(np.abs(moves).sum())
    return Response(at_jumps, int(votes.sum()), float(moves.sum()) / travel if travel else np.nan, travel / level)


class Direction:
    def __init__(self, raw: Raw, sample: Columns, vendor: Vendor, options: ImportOptions, findings: Findings) -> None:
        self._by_state = np.array([*(direction_of(state) for state in raw.states), np.nan])
        self._taken_from, self._flips, self._last = "", False, 1.0
        extent, current = raw.extents["current"], sample["current"]
        peak = extent.peak
        is_unsigned = extent.lowest >= -_OFFSET * peak and peak > 0
        stated = self._stated(sample) if "state" in raw.roles else np.zeros_like(current)
        said = (np.abs(stated) == 1) & (np.abs(current) > _OFFSET * peak)
        agreement = float(np.mean(np.sign(current[said]) == stated[said])) if said.any() else np.nan
        says_discharge = (stated[said] < 0).any() or ((self._by_state < 0).any() and raw.stored.rows > len(current))
        if (stated[said] < 0).any() and (stated[said] > 0).any():
            # A stray negative reading does not make a current signed.
            is_unsigned = is_unsigned or all(np.mean(current[said & (stated == way)] > 0) > 0.9 for way in (1, -1))
        state = quoted(raw.roles["state"].heading) if "state" in raw.roles else ""
        if options.sign == "from-voltage":
            self._take_from_voltage(raw, is_unsigned, findings)
            return
        if options.sign == "discharge-positive":
            self._flips = True
        elif is_unsigned and says_discharge:
            self._taken_from = "state"
            findings.understood(f"The current has no sign, so its direction is taken from {state}.")
        elif options.sign:
            pass
        elif agreement < 0.1:
            self._flips = True
            findings.understood(f"By {state}, the file counts discharge as positive. The sign was reversed.")
        elif is_unsigned and not said.any() and self._counts_discharge(raw, sample, peak):
            self._taken_from = "counters"
            findings.understood("The current has no sign, so its direction is taken from the counters.")
        response = response_of(self.signed(sample), sample.get("voltage", current * np.nan))
        self.rewind()
        is_shown = bool(vendor.is_signed or self._taken_from or said.any()) or self._counters_agree(raw, sample, peak)
        is_known = is_shown or bool(options.sign)
        if is_unsigned and not is_shown and response.goes_both_ways:
            doubt = NeedsOption(
                "its current is never negative, yet the voltage both rises and falls under load",
                "Name the column that says charge or discharge in words with --column state=HEADING. If there is none,"
                " --sign from-voltage works out each direction.",
            )
            # With no step of current to answer, the voltage may have moved for another reason.
            if response.jumps > 1 and not options.sign:
                raise doubt
            findings.warn(f"The sign is in doubt: {doubt}")
            return
        # Whoever heads a column current_a has read what it means.
        is_in_doubt = peak > 0 and raw.roles["current"].heading != "current_a"
        self._conclude(response.verdict, is_known, is_in_doubt, findings)

    def _take_from_voltage(self, raw: Raw, is_unsigned: bool, findings: Findings) -> None:
        if "voltage" not in raw.roles or not is_unsigned:
            cause = "--sign from-voltage is for a file with a voltage, and a current that is never negative"
            raise InputError(cause, "Leave that option out.")
        self._taken_from = "voltage"
        self._turns = turning_lines(*raw.stored.read(["line", "current", "voltage"], 0, raw.stored.rows).values())
        turns = np.count_nonzero(np.diff(self._turns[1]))
        findings.assumed(f"The current's direction is worked out from the voltage. Times that it turns round: {turns}.")

    def _conclude(self, verdict: int, is_known: bool, is_in_doubt: bool, findings: Findings) -> None:
        if verdict > 0:
            findings.understood("The voltage's response confirms the sign of the current.")
        elif verdict < 0 and is_known:
            findings.warn("The voltage moves against the current. If the sign is wrong, state it with --sign.")
        elif verdict < 0:
            self._flips = True
            findings.warn(
                "By the voltage's response the file counts discharge as positive, so the sign was reversed."
                " --sign charge-positive keeps it."
            )
        elif not is_known and is_in_doubt:
            findings.assumed(
                "Positive current charges; the voltage does not show it. If not, use --sign discharge-positive."
            )

    def rewind(self) -> None:
        self._last = 1.0

    def _stated(self, block: Columns) -> Floats:
        return np.asarray(self._by_state[np.nan_to_num(block["state"], nan=-1).astype(int)])

    @staticmethod
    def _counted(block: Columns) -> Floats:
        charged, discharged = (np.fmax(np.diff(np.abs(block[role])), 0) for role in ("charge_ah", "discharge_ah"))
        moved = np.append(0.0, np.sign(charged - discharged))
        # A step's first row has counted nothing yet.
        return np.where(moved == 0, np.append(moved[1:], 0.0), moved)

    def _counters_agree(self, raw: Raw, sample: Columns, peak: float) -> bool:
        if not {"charge_ah", "discharge_ah"} <= set(raw.roles):
            return False
        votes = (self._counted(sample) * np.sign(sample["current"]))[np.abs(sample["current"]) > _OFFSET * peak]
        return bool(len(votes) and np.mean(votes) > _DECISIVE)

    def _counts_discharge(self, raw: Raw, sample: Columns, peak: float) -> bool:
        if not {"charge_ah", "discharge_ah"} <= set(raw.roles):
            return False
        falling = (self._counted(sample) < 0) & (sample["current"] > _OFFSET * peak)
        return bool((falling[2:] & falling[1:-1] & falling[:-2]).any())

    def signed(self, block: Columns) -> Floats:
        """The block's current, positive on charge and still in the file's unit."""
        current = block["current"]
        if not self._taken_from:
            return 0.0 - current if self._flips else current
        if self._taken_from == "voltage":
            lines, ways = self._turns
            return np.asarray(0.0 + current * np.append(1.0, ways)[np.searchsorted(lines, block["line"], "right")])
        stated = self._stated(block) if self._taken_from == "state" else self._counted(block)
        # A row that ends a step may have a state of its own, and still carries that step's current.
        way = filled_forward(np.where(stated == 0, np.nan, stated), self._last)
        self._last = way[-1]
        keeps = (way > 0) | ((stated == 0) & (self._taken_from == "state"))
        return np.where(keeps, current, 0.0 - np.abs(current))
