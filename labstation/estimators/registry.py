"""Find estimators by name: ours in `methods/`, others' through the entry point `labstation.estimators`."""

import importlib
import pkgutil
from collections.abc import Sequence
from importlib.metadata import entry_points
from statistics import median
from typing import cast

from labstation.cells.circuit.equations import build_circuit
from labstation.cells.definition import Cell
from labstation.core.errors import InputError, quoted, suggest
from labstation.estimators import methods
from labstation.estimators.interface import Estimator

ENTRY_POINT = "labstation.estimators"


def built_in_names() -> list[str]:
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(methods.__path__)]


def is_built_in(name: str) -> bool:
    """A built-in name may select one of its method's variants, as in `switched-observer:linear`."""
    return name.partition(":")[0] in built_in_names()


def estimator_names() -> list[str]:
    return sorted({*built_in_names(), *entry_points(group=ENTRY_POINT).names})


def choose(names: Sequence[str] | str | None, cell: Cell) -> tuple[str, ...]:
    """The estimators asked for, or by default all that suit the cell. The first leads."""
    if not names:
        return ("ekf", "coulomb") if cell.model else ("coulomb",)
    return tuple(dict.fromkeys(name.strip().lower() for name in ([names] if isinstance(names, str) else names)))


def create(name: str, cell: Cell, channels: tuple[str, ...], soc: float) -> Estimator:
    if is_built_in(name):
        method, colon, variant = name.partition(":")
        module = importlib.import_module(f"{methods.__name__}.{method.replace('-', '_')}")
        variants = getattr(module, "VARIANTS", {})
        if colon and variant not in variants:
            raise InputError(f"{method} has no variant named {quoted(variant)}", suggest(variant, variants))
        return cast(Estimator, (variants[variant] if colon else module.ESTIMATOR)(cell, channels, soc))
    if name not in estimator_names():
        raise InputError(f"there is no estimator named {quoted(name)}", suggest(name, estimator_names()))
    try:
        return cast(Estimator, entry_points(group=ENTRY_POINT)[name].load()(cell, channels, soc))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"the estimator {quoted(name)} failed to load ({error!r})", "Reinstall its package."
        ) from error


def first_guess(cell: Cell, voltage_v: float, current_a: float = 0.0) -> float:
    """SOC from a voltage, less the ohmic drop if current flows."""
    model = cell.model_or_typical()
    ohms = median(model.r0_ohm) + cell.series_resistor
    if model.charge_transfer:
        ohms += median(model.charge_transfer.r_ohm)
    return build_circuit(model, cell.slow_capacity_ah).soc_at(voltage_v - ohms * current_a)


def check_soc(soc: float | None, what: str = "the initial SOC") -> None:
    if soc is not None and not 0 <= soc <= 1:
        raise InputError(f"{what} is {soc:g}, but SOC runs from 0 to 1", "For 80 %, give 0.8.")
