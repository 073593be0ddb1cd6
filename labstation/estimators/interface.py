"""What an estimator is, and the handling of time that all of them share."""

import math
from abc import ABC, abstractmethod

from labstation.cells.circuit.equations import Circuit, build_circuit
from labstation.cells.definition import Cell
from labstation.core import charge
from labstation.core.errors import InputError
from labstation.core.kernels import kernel
from labstation.core.sample import Floats

# The first columns of the rows that an estimator is fed.
TIME, CURRENT, VOLTAGE, TEMPERATURE = range(4)
# The first entries of a state that is passed to `interval`.
STARTED, LAST_TIME, LAST_CURRENT, OWN_STATE = range(4)
GAP_S = charge.GAP_S

_mean_current = kernel(charge.mean_current)


class Estimator(ABC):
    """The live loop passes one row at a time and replay passes many, to the same `update`."""

    quantities: tuple[str, ...]
    """Names of its outputs, each ending in its unit."""
    state: Floats
    """All that it remembers, and always finite. Restoring this array restores the estimator."""
    reads_across_resistor = False
    """Whether it wants the drop across the cell's `series_resistor` left in the voltage."""
    uses_interval: bool | None = None
    """Whether `state` begins with the entries of `interval`. Where it is None, a trial row finds out before a run."""

    @abstractmethod
    def __init__(self, cell: Cell, channels: tuple[str, ...], soc: float) -> None:
        """`channels` names the columns of `rows`, and `soc` is the first guess.

        Raise `InputError` if the cell file or the channels lack something that the method needs.
        """

    @abstractmethod
    def update(self, rows: Floats, out: Floats) -> None:
        """Fill one row of `out` for each of `rows`, in which any value may be NaN."""

    def skip_gap(self) -> None:
        """No current has flowed since the last row: the run was interrupted."""
        # Only `interval` gives these entries a meaning. In any other state they are the estimator's own.
        if self.uses_interval is not False and self.state.size >= OWN_STATE and self.state[STARTED] == 1:
            self.state[LAST_CURRENT] = 0.0


def required_circuit(cell: Cell, estimator: str) -> Circuit:
    if cell.model is None:
        raise InputError(
            f"{estimator} needs a 'model' in the cell file",
            "Make one with 'labstation fit', or use the estimator coulomb.",
        )
    return build_circuit(cell.model, cell.slow_capacity_ah)


@kernel
def interval(state: Floats, time_s: float, current_a: float) -> tuple[float, float]:
    """The time since the last row and the mean current over it."""
    if not math.isfinite(time_s):
        return 0.0, 0.0
    before_a = state[LAST_CURRENT]
    dt_s = max(time_s - state[LAST_TIME], 0.0) if state[STARTED] else 0.0
    now_a = current_a if math.isfinite(current_a) else before_a
    state[STARTED], state[LAST_TIME], state[LAST_CURRENT] = 1.0, time_s, now_a
    return dt_s, _mean_current(before_a, now_a, dt_s, False)
