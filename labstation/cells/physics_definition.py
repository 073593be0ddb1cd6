"""The `simulation` section of a cell file: physics that the simulator has and the estimators lack."""

from typing import Annotated

from pydantic import Field

from labstation.core.schema import AS_LIST, POSITIVE, CubicMetres, Fraction, Number, Ohms, Pascals, Seconds, Section

LEAST_HEALTH = 0.05
_Positive = Annotated[Number, POSITIVE]
_Health = Annotated[Number, Field(ge=LEAST_HEALTH, le=1)]


class PhysicsDefinition(Section):
    heat_capacity_j_k: _Positive | None = None
    cooling_w_k: _Positive | None = None
    """Both default to values scaled from the cell's energy."""
    acceptance_resistance: Ohms | None = None
    """On charge, this times SOC²/(1 - SOC) is added in series, so that CV tapers near full."""
    surface_lag: Seconds = 30.0
    """The electrode's surface runs ahead of its bulk by the charge passed in this time."""

    health: Annotated[tuple[_Health, ...], AS_LIST, Field(min_length=1)] = (1.0,)
    """The share of its capacity that is left at the start: one value, or one for each cell in series."""
    cycle_life: Annotated[Number, Field(ge=1)] | None = None
    """Full cycles at 1C and 25 °C that cost 20 % of the capacity. By default, typical of the chemistry."""
    calendar_life: Annotated[Seconds, Field(ge=3600)] | None = None
    """The time half full at 25 °C that costs as much."""

    free_volume: Annotated[CubicMetres, Field(ge=1e-9)] | None = None
    """The gas space that the pressure sensor sees. By default the measured one, or else 100 ml."""
    gassing: Annotated[Number, Field(ge=0, le=1000)] = 1.0
    """Scales a lead-acid battery's gassing current; 0 turns it off."""
    recombination: Fraction = 0.97
    """The share of the gas that turns back into water, while there is little of it."""
    vent_pressure: Annotated[Pascals, POSITIVE] | None = None
    """Where the battery's own vent opens. Lead-acid has one at 25 kPa by default, and other cells none."""
    leak_time: Annotated[Seconds, POSITIVE] | None = None
    """The time constant with which a leak lets the pressure go."""
