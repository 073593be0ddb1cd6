"""Run the fitted model on its own tests, and say what it rests on and what is only assumed."""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple, cast

import numpy as np

from labstation.analysis.decimation import time_axis
from labstation.analysis.fitting import parts as evidence
from labstation.analysis.fitting.parts import Part, Sweep
from labstation.analysis.fitting.rows import Rows
from labstation.analysis.fitting.solver import Solution
from labstation.analysis.fitting.unknowns import Unknowns
from labstation.analysis.result import Result
from labstation.cells.circuit import equations as circuit
from labstation.cells.circuit.definition import CircuitDefinition
from labstation.cells.definition import Cell
from labstation.core.figures import Figure, Series
from labstation.core.kernels import kernel
from labstation.core.sample import Floats

_POOR_FIT = 0.03
_UNTRIED_ERROR_V = 0.02
_MOST_DRAWN = 6


class Check(NamedTuple):
    part: Part
    time_s: Floats
    soc: Floats
    measured_v: Floats
    model_v: Floats

    @property
    def rms_v(self) -> float:
        """Over the rows fitted, which crowd after each step; for a slow sweep, over time."""
        weights = np.abs(np.diff(self.time_s, prepend=self.time_s[0] - 1)) if self.part.is_slow else None
        return float(np.sqrt(np.average((self.model_v - self.measured_v) ** 2, weights=weights)))


@kernel
def _run(tables: Floats, constants: Floats, inputs: Floats, volts: Floats) -> None:
    state = np.zeros(circuit.STATES)
    for row in range(volts.size):
        dt_s, mean_a, end_a, celsius = inputs[row, 0], inputs[row, 1], inputs[row, 2], inputs[row, 3]
        if inputs[row, 5] == 0.0:
            for index in range(circuit.STATES):
                state[index] = 0.0
            state[circuit.BRANCH] = inputs[row, 6]
        state[circuit.SOC] = inputs[row, 4] - mean_a * dt_s / constants[circuit.CAPACITY_AS]
        volts[row] = circuit.step(state, tables, constants, mean_a, end_a, dt_s, celsius)


def check(
    model: CircuitDefinition, cell: Cell, parts: Sequence[Part], rows: Rows, unknowns: Unknowns, solution: Solution
) -> list[Check]:
    """By the estimators' own kernel and the rounded numbers, so that the errors are those of the file."""
    x, volts = unknowns.named(solution.values), np.empty(len(rows.soc))
    soc = rows.soc * (1 + x["stretch"][rows.part]) + x["start"][rows.part]
    inputs = rows.dt_s, rows.mean_a, rows.current_a, rows.temperature_c, soc, rows.carries, rows.branch
    _run(*circuit.build_circuit(model, model.capacity or cell.capacity), np.column_stack(inputs), volts)
    checks = []
    for index, part in enumerate(parts):
        own = rows.part == index
        time_s, at = part.trace.time_s[0] + np.cumsum(rows.dt_s * own), own & (rows.counts > 0)
        checks.append(Check(part, time_s[at], soc[at], rows.voltage_v[at], volts[at]))
    return checks


def voltage_error_v(checks: Sequence[Check], unknowns: Unknowns, cell: Cell) -> float:
    """An RMS that the steep ends of a discharge do not sway: from the size that nine errors in ten stay under."""
    dynamic = [check for check in checks if not check.part.is_slow] or checks
    errors_v = np.abs(np.concatenate([check.model_v - check.measured_v for check in dynamic]))
    # A model that has seen little is not as good as its fit to that little.
    is_tried = len(unknowns.loaded_soc) and np.ptp(unknowns.loaded_soc) > 0.5
    least_v = (1e-4 if is_tried else _UNTRIED_ERROR_V) * cell.series
    return float(f"{max(np.percentile(errors_v, 90) / 1.645, least_v):.3g}")


def doubts(
    best: Sweep | None,
    parts: Sequence[Part],
    unknowns: Unknowns,
    solution: Solution,
    checks: Sequence[Check],
    cell: Cell,
) -> list[str]:
    kinds, flags = {part.kind for part in parts}, []
    if best is None:
        flags.append(
            f"No file discharges the cell from full to empty: the capacity is assumed, {cell.slow_capacity_ah:.4g} Ah."
        )
    elif not (best.is_slow or best.ends_slowly):
        flags.append("No discharge is slow: the capacity is that of a faster one, and may be too low.")
    elif abs(best.temperature_c - circuit.REFERENCE_C) > evidence.SAME_TEMPERATURE_K:
        flags.append(f"The capacity is that at {best.temperature_c:.0f} °C: no slow discharge is nearer to 25 °C.")
    if not unknowns.has_slow:
        low, high = (100 * extreme(np.concatenate([c.soc for c in checks])) for extreme in (np.min, np.max))
        flags.append("There is no slow sweep, so between rests the OCV is inferred under load.")
        if low > 5 or high < 95:
            flags.append(f"The OCV is assumed outside {max(low, 0):.0f} to {high:.0f} % SOC.")
    if abs(shortfall := unknowns.named(solution.values)["shortfall"].item()) > 0.015:
        flags.append(
            f"The other tests show {abs(1 - 1 / (1 + shortfall)):.1%} {'less' if shortfall > 0 else 'more'} capacity "
            "than the slow discharge: the cell aged between them, or a small current was misread. The capacity is "
            "the slow discharge's and the OCV is theirs, so the model fits the slow sweeps less well."
        )
    if evidence.SLOW_CHARGE not in kinds and not unknowns.has_charge:
        flags.append("No file charges the cell: hysteresis is assumed.")
    flags += _resistance_doubts(unknowns)
    worst = max((c for c in checks if not c.part.is_slow), key=lambda check: check.rms_v, default=None)
    if worst and worst.rms_v > _POOR_FIT * (cell.full_v - cell.empty_v):
        flags.append(
            f"The model misses one test by {1e3 * worst.rms_v:.0f} mV RMS. Check that all are of one cell at one age."
        )
    return flags


def _resistance_doubts(unknowns: Unknowns) -> list[str]:
    if not len(unknowns.loaded_soc):
        return ["There are only slow sweeps: resistances and time constants are little more than assumed. Add pulses."]
    flags = []
    low, high = 100 * unknowns.loaded_soc.min(), 100 * unknowns.loaded_soc.max()
    if low > 15 or high < 85:
        flags.append(f"Resistances were measured from {max(low, 0):.0f} to {high:.0f} % SOC, and are held beyond.")
    if not unknowns.has_temperatures:
        flags.append("Resistances were measured at one temperature: the activation energies are assumed.")
    if not unknowns.has_charge:
        flags.append("Resistances were measured on discharge only: those on charge are assumed.")
    if unknowns.finest_s > 2:
        flags.append(f"Steps are logged every {unknowns.finest_s:.0f} s, so all that is faster counts as R0.")
    if not unknowns.has_long_load:
        flags.append(
            "No test has a long load: slow diffusion is assumed, which matters most under a sustained heavy current."
        )
    return flags


def result(
    model: CircuitDefinition, names: Sequence[str], checks: Sequence[Check], unused: Mapping[int, str], flags: list[str]
) -> Result:
    tables = circuit.build_circuit(model, 1.0).tables
    middle = tables[:, tables.shape[1] // 2]
    values = {
        "capacity_ah": model.capacity,
        "voltage_error_v": model.voltage_error_v,
        "r0_ohm": middle[circuit.R0],
        "transfer_ohm": middle[circuit.TRANSFER_R],
        "pairs_ohm": middle[circuit.FIRST_R : circuit.FIRST_R + len(model.rc)].tolist(),
        "pairs_tau_s": [pair.tau_s for pair in model.rc],
        "hysteresis_v": middle[circuit.HYSTERESIS],
    }
    groups: dict[tuple[int, str, int], list[Check]] = {}
    for one in (one for one in checks if one.part.kind != evidence.REST):
        groups.setdefault((one.part.file, one.part.kind, round(one.part.temperature_c / 10)), []).append(one)
    joined = [
        Check(group[0].part, *map(np.concatenate, list(zip(*group, strict=True))[1:])) for group in groups.values()
    ]
    lines: list[tuple[object, ...]] = [
        (
            c.part.file,
            c.part.kind,
            round(c.part.temperature_c, 1),
            *np.round([c.soc.min(), c.soc.max()], 2) + 0.0,
            c.rms_v,
        )
        for c in joined
    ]
    for file in set(range(len(names))) - {one.part.file for one in checks}:
        lines.append((file, f"not used: {unused.get(file, 'too short')}", *[np.nan] * 4))
    lines.sort(key=itemgetter(0))
    headings = ("file", "taken_for", "temperature_c", "lowest_soc", "highest_soc", "rms_v")
    table = {name: [line[index] for line in lines] for index, name in enumerate(headings)}
    table["file"] = [names[cast(int, line[0])] for line in lines]
    largest = sorted(joined, key=lambda one: -len(one.time_s))[:_MOST_DRAWN]
    return Result(values, {"tests": table}, flags, [*_model_figures(model, tables), *map(_test_figure, largest)])


def _model_figures(model: CircuitDefinition, tables: Floats) -> list[Figure]:
    percent, ocv_v, gap_v = np.linspace(0, 100, tables.shape[1]), tables[circuit.OCV], tables[circuit.HYSTERESIS]
    rows = {"R0": circuit.R0} | ({"charge transfer": circuit.TRANSFER_R} if model.charge_transfer else {})
    if model.charge_transfer and model.charge_transfer.charge_r_ohm:
        rows["the same, on charge"] = circuit.TRANSFER_CHARGE_R
    rows |= {f"pair of {pair.tau_s:.3g} s": circuit.FIRST_R + index for index, pair in enumerate(model.rc)}
    curve = Series("with its hysteresis", percent, ocv_v, band=(ocv_v - gap_v, ocv_v + gap_v))
    resistances = [Series(label, percent, 1e3 * tables[row]) for label, row in rows.items()]
    return [
        Figure("Open-circuit voltage", "SOC / %", "Voltage / V", [curve]),
        Figure("Resistances at 25 °C", "SOC / %", "Resistance / mΩ", resistances, log_y=True),
    ]


def _test_figure(one: Check) -> Figure:
    label, scale = time_axis(float(np.ptp(one.time_s)))
    x = one.time_s / scale
    if (np.diff(x) < 0).any():
        label, x = "Row", np.arange(len(x), dtype=float)
    series = [Series("measured", x, one.measured_v), Series("model", x, one.model_v, "dashed")]
    title = f"{one.part.kind.capitalize()} at {one.part.temperature_c:.0f} °C"
    return Figure(title, label, "Voltage / V", series)
