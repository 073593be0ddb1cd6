"""The `water_loss` section of a cell file: what was measured of the battery's gas space and its gassing."""

from typing import Annotated

from pydantic import Field

from labstation.core.schema import POSITIVE, CubicMetres, Number, Seconds, Section

_Rate = Annotated[Number, Field(ge=0, le=1e6)]


class CaoRates(Section):
    """Cao 2015, equations 66 and 67."""

    kappa_c_mol_s: _Rate
    kappa_s_mol_s: _Rate


class TafelRates(Section):
    """A rate that is exponential in the voltage, beside one that is not, both rising with temperature."""

    gassing_mg_h: _Rate
    """At 2.35 V a cell and 25 °C."""
    resting_mg_h: _Rate = 0.0
    per_volt: Annotated[Number, Field(ge=0, le=60)]
    """The rise of the rate's logarithm with the voltage of one cell."""
    activation_energy_j_mol: Annotated[Number, Field(ge=0, le=2e5)]


class WaterLossDefinition(Section):
    free_volume: CubicMetres | None = None
    leak_time: Annotated[Seconds, POSITIVE] | None = None
    """The time constant of a known leak, whose gas is then counted too."""
    cao: CaoRates | None = None
    tafel: TafelRates | None = None
