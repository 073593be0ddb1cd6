"""The `water_loss` section of a cell file: what was measured of the battery's gas space."""

from __future__ import annotations

from labstation.core.schema import CubicMetres, Section


class WaterLossDefinition(Section):
    free_volume: CubicMetres | None = None
