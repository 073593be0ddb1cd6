"""The `simulation` section of a cell file: physics that the simulator has and the estimators lack."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from labstation.core.schema import CubicMetres, Number, Ohms, Seconds, Section

_Positive = Annotated[Number, Field(gt=0)]


class PhysicsDefinition(Section):
    heat_capacity_j_k: _Positive | None = None
    cooling_w_k: _Positive | None = None
    """Both default to values scaled from the cell's energy."""
    acceptance_resistance: Ohms | None = None
    """On charge, this times SOC²/(1 - SOC) is added in series, so that CV tapers near full."""
    surface_lag: Seconds = 30.0
    """The electrode's surface runs ahead of its bulk by the charge passed in this time."""
    free_volume: CubicMetres = 100e-6
    """The gas space that the pressure sensor sees."""
