"""From files to a fitted model, with an account of what each file gave and of what none did."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from labstation.analysis.fitting import parts as evidence
from labstation.analysis.fitting import spectra, summary
from labstation.analysis.fitting.cell_file import model_section
from labstation.analysis.fitting.parts import Part, Sweep, Test
from labstation.analysis.fitting.response import Response
from labstation.analysis.fitting.rows import join
from labstation.analysis.fitting.solver import Solver
from labstation.analysis.fitting.unknowns import OCV_KNOTS, Unknowns, rough_ocv, typical_ocv
from labstation.analysis.result import Result
from labstation.cells.chemistry import CHEMISTRIES
from labstation.cells.circuit.definition import CircuitDefinition
from labstation.cells.definition import Cell
from labstation.core.errors import InputError, Location, located
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S
from labstation.recordings.records import Store

_MOST_PARTS_OF_A_FILE = 24


class Fitted(NamedTuple):
    model: dict[str, object]
    """The `model` section of a cell file."""
    result: Result


def fit_model(files: Sequence[tuple[str, Store]], cell: Cell) -> Fitted:
    """`files` are names, which are only ever shown, with their stores."""
    names, flags = [name for name, _ in files], list[str]()
    tests = _read_tests(files, cell)
    best, slow, spare = evidence.choose_sweeps(tests)
    capacity_ah = -best.ah if best else cell.slow_capacity_ah
    parts = _parts(tests, slow, spare, capacity_ah, names, flags)
    rough_v = rough_ocv(parts, evidence.SLOW_DISCHARGE)
    ocv_v = typical_ocv(cell) if rough_v is None else rough_v
    parts = [_placed(part, ocv_v, cell) for part in parts]
    unused = {sweep.file: "a repeat of a slow sweep at the same temperature" for sweep in spare}
    for file, (name, store) in enumerate(files):
        if _is_impedance(store):
            with located(Location(name)):
                found = spectra.pulses_of(file, store, ocv_v, capacity_ah)
            needed = [part for part in found if not _has_pulses_at(parts, part.temperature_c)]
            reason = "other files have pulses at their temperature" if found else "none has a voltage and reaches 1 Hz"
            parts, unused[file] = parts + needed, f"{spectra.SPECTRA}: {reason}"
    if not parts:
        raise InputError("the files hold nothing that a model can be fitted to", "Give a discharge or a pulse test.")

    rows = join(parts, cell)
    unknowns = Unknowns(cell, parts, rows)
    solution = Solver(Response(rows, unknowns, capacity_ah * HOUR_S), cell).solve()
    model = model_section(unknowns, solution, capacity_ah)
    checks = summary.check(CircuitDefinition.model_validate(model), cell, parts, rows, unknowns, solution)
    model["voltage_error_v"] = summary.voltage_error_v(checks, unknowns, cell)
    flags += summary.doubts(best, parts, unknowns, solution, checks, cell)
    if blind := [Path(names[test.file]).name for test in tests if not test.has_temperature]:
        flags.append(f"Taken to be at 25 °C, for want of a temperature: {', '.join(blind)}.")
    definition = CircuitDefinition.model_validate(model)
    return Fitted(model, summary.result(definition, names, checks, unused, flags))


def _is_impedance(store: Store) -> bool:
    """Our own runs may hold spectra among other steps, and are read as any other log."""
    return "frequency_hz" in store.columns() and not store.setup().get("protocol")


def _read_tests(files: Sequence[tuple[str, Store]], cell: Cell) -> list[Test]:
    tests = []
    for file, (name, store) in enumerate(files):
        if not _is_impedance(store):
            with located(Location(name)):
                tests.append(Test(file, store, cell))
    # An order of their own, so that the one in which they were given changes no digit.
    return sorted(tests, key=lambda test: (len(test.trace.row), float(test.trace.voltage_v.sum())))


def _parts(
    tests: Sequence[Test], slow: list[Sweep], spare: list[Sweep], capacity_ah: float, names: list[str], flags: list[str]
) -> list[Part]:
    parts = []
    for test in tests:
        own = list(test.parts(slow, spare, capacity_ah))
        parts += own[:_MOST_PARTS_OF_A_FILE]
        parts += [part._replace(continues=False) for part in own[_MOST_PARTS_OF_A_FILE:] if part.is_slow]
        if len(own) > _MOST_PARTS_OF_A_FILE:
            flags.append(f"Of {Path(names[test.file]).name}, only the first {_MOST_PARTS_OF_A_FILE} parts were fitted.")
    return parts


def _placed(part: Part, ocv_v: Floats, cell: Cell) -> Part:
    """Where nothing else tells a part's SOC, its first voltage does."""
    if part.doubt != evidence.VOLTAGE_DOUBT:
        return part
    trace, moved = part.trace, part.soc
    drop_v = CHEMISTRIES[cell.chemistry].r0_ohm * cell.series / cell.capacity * trace.current_a[0]
    first = np.interp(trace.voltage_v[0] - drop_v, ocv_v[1:], OCV_KNOTS[1:])
    return part._replace(soc=moved + min(max(first, -moved.min()), 1 - min(moved.max(), 1.0)))


def _has_pulses_at(parts: Sequence[Part], temperature_c: float) -> bool:
    dynamic = (part for part in parts if part.kind in (evidence.PULSES, evidence.PROFILE))
    return any(abs(part.temperature_c - temperature_c) < evidence.SAME_TEMPERATURE_K for part in dynamic)
