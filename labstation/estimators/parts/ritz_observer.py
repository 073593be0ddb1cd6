"""Design of Shen's observers: from a cell file to the systems that `switched-observer` steps."""

from functools import lru_cache

import numpy as np

from labstation.cells.circuit import equations as circuit
from labstation.cells.definition import Cell
from labstation.cells.ritz import equations as ritz
from labstation.cells.ritz import modal
from labstation.cells.ritz.definition import RitzDefinition
from labstation.cells.ritz.equations import SetPoint, System
from labstation.cells.ritz.modal import Complexes
from labstation.core.errors import InputError
from labstation.core.sample import Floats
from labstation.estimators.parts.linear_circuit import linearise
from labstation.estimators.parts.observer_gains import Design, design_gains

# The LMI is solved with concentrations in volts, and time in units of this.
_TIME_UNIT_S = 100.0
_MEAN_ACID_WEIGHT, _OTHER_WEIGHT = 0.006, 0.008
_AVERAGED_POLE_PER_S = 0.01


def scaled_coordinates(size: int, point: SetPoint) -> Floats:
    """From our state to the thesis's, in which the positive plate's potential is whole, scaled to volts."""
    scaling = np.diag([point.slope_v_cm3_mol] * (size // 2) + [1.0] * (size // 2 + 1))
    scaling[-2, 0] = point.slope_v_cm3_mol
    return scaling


@lru_cache(maxsize=32)
def design(model: RitzDefinition, order: int, point: SetPoint, gain_penalty: float) -> Design:
    """Gains for charge and discharge, and their Lyapunov matrix, for our state and time in seconds."""
    systems = [ritz.cell_system(model, order, mode, point) for mode in (ritz.CHARGE, ritz.DISCHARGE)]
    size = systems[0].drive.size
    scaling = scaled_coordinates(size, point)
    unscaling = np.linalg.inv(scaling)
    modes = [_TIME_UNIT_S * scaling @ np.linalg.solve(mass, stiffness) @ unscaling for mass, stiffness, _ in systems]
    weights = np.array([_MEAN_ACID_WEIGHT] + [_OTHER_WEIGHT] * (size - 1))
    weights *= (_TIME_UNIT_S * scaling.diagonal()) ** 2 / gain_penalty
    gains, lyapunov, cost = design_gains(modes, ritz.overpotential_row(size), weights)
    return Design([unscaling @ gain / _TIME_UNIT_S for gain in gains], scaling.T @ lyapunov @ scaling, cost)


def switched_systems(model: RitzDefinition, order: int, point: SetPoint, gain_penalty: float) -> list[Complexes]:
    """For charge and then discharge: the model alone, and the observer."""
    try:
        gains = design(model, order, point, gain_penalty).gains
    except np.linalg.LinAlgError:
        raise InputError(
            "switched-observer found no gains that are stable under all switching",
            "Lower its order, or check the 'ritz' section.",
        ) from None
    return [_open_and_closed(ritz.cell_system(model, order, mode, point), gains[mode], point) for mode in range(2)]


def averaged_systems(model: RitzDefinition, point: SetPoint) -> list[Complexes]:
    """Eq. 3.3: the mean acid alone. The plates' potentials are carried along, and stay zero."""
    system = System(np.diag([ritz.acid_as_cm3_mol(model), 1.0, 1.0]), -np.diag([0.0, 1.0, 1.0]), np.eye(3)[0])
    return [_open_and_closed(system, np.eye(3)[0] * _AVERAGED_POLE_PER_S / point.slope_v_cm3_mol, point)] * 2


def _open_and_closed(system: System, gain: Floats, point: SetPoint) -> Complexes:
    mass, stiffness, drive = system
    output = ritz.overpotential_row(drive.size)
    output[0] = point.slope_v_cm3_mol
    closed = modal.diagonalise(mass, stiffness - np.outer(mass @ gain, output), drive, mass @ gain)
    return np.array([modal.diagonalise(mass, stiffness, drive, 0 * drive), closed])


def borrowed_plate(cell: Cell) -> tuple[RitzDefinition, Floats]:
    """Shen's plate cell, sized to the capacity and resistances of a circuit, and that circuit's OCV per cell."""
    if cell.chemistry != "lead-acid":
        raise InputError(f"switched-observer models lead-acid, and the cell is {cell.chemistry}", "Use ekf.")
    if cell.model is None:
        raise InputError(
            "switched-observer needs a 'ritz' section or a 'model' in the cell file",
            "Start from the cell vrla-100ah, or make a model with 'labstation fit'.",
        )
    whole = circuit.build_circuit(cell.model, cell.slow_capacity_ah)
    tables, (r0_ohm, pairs, _) = whole.tables, linearise(whole)
    grid, shen = np.linspace(0.0, 1.0, tables.shape[1]), RitzDefinition.model_validate({})
    system = ritz.ritz_system(shen, 2, ritz.DISCHARGE, ritz.fixed_set_point(shen))
    plates = shen.plates_in_parallel * cell.slow_capacity_ah / ritz.capacity_ah(shen, system)
    pairs_ohm = sum(r_ohm for _, r_ohm in pairs) * plates / cell.series
    quicker = float(np.clip(ritz.settle(system)[1] / max(pairs_ohm, 1e-9), 0.1, 10.0))
    changes: dict[str, object] = {"plates_in_parallel": plates, "contact_resistance": r0_ohm * plates / cell.series}
    for name, plate in (("positive", shen.positive), ("negative", shen.negative)):
        changes[name] = plate.model_copy(update={"exchange_current_a_cm2": plate.exchange_current_a_cm2 * quicker})
    return shen.model_copy(update=changes), np.interp(ritz.OCV_SOC, grid, tables[circuit.OCV]) / cell.series
