"""The `estimators` section of a cell file: settings of the papers' methods."""

from typing import Annotated, Literal

from pydantic import Field

from labstation.cells.ritz.definition import Order
from labstation.core.schema import ANY_CASE, POSITIVE, Amperes, Number, Seconds, Section, Volts

_Noise = Annotated[Volts, Field(ge=1e-6, le=100)]
_Memory = Annotated[Seconds, Field(ge=1, le=1e9)]


class JointEkfSettings(Section):
    """`ekf-cv` uses these too."""

    voltage_noise: _Noise | None = None
    """By default, the model's `voltage_error_v`."""
    parameter_variance_per_s: Annotated[Number, Field(ge=0, le=1)] = 1e-6
    """Of the logarithm of each R and C. Zero freezes them."""


class EkfCvSettings(Section):
    hand_over_voltage: Annotated[Volts, POSITIVE] | None = None
    resume_after: Seconds = 50.0


class SwitchedObserverSettings(Section):
    order: Order = 2
    law: Annotated[Literal["sign", "low-pass"], ANY_CASE] = "sign"
    deadband: Amperes | None = None
    """By default, C/200."""
    filter_time: Annotated[Seconds, POSITIVE] = 10.0
    gain_penalty: Annotated[Number, Field(ge=1e2, le=1e9)] = 1e5
    """Shen's R. A larger one gives a slower and smoother estimate."""
    scheduled: bool = False


class SlidingModeSettings(Section):
    injection_per_s: Annotated[Number, Field(gt=0, le=1)] = 0.005
    """The fastest correction of the stoichiometry."""
    boundary_layer: _Noise = 0.02
    film: Annotated[Literal["step", "sliding", "fixed"], ANY_CASE] = "step"
    film_growth_ohm_s: Annotated[Number, Field(ge=0, le=1)] = 0.0
    diffusion: Annotated[Literal["output-error", "pade", "fixed"], ANY_CASE] = "output-error"
    memory: _Memory = 3000.0
    """Of the estimate of diffusion."""


class OutputIdentifierSettings(Section):
    voltage_noise: _Noise = 0.002


class SwappingIdentifierSettings(Section):
    gain: Annotated[Number, Field(gt=0, le=1e9)] = 3e4
    first_diffusion_ratio: Annotated[Number, Field(ge=0.01, le=100)] = 1.0
    first_input_ratio: Annotated[Number, Field(ge=0, le=100)] = 1.0


class EstimatorSettings(Section):
    joint_ekf: JointEkfSettings = Field(default_factory=JointEkfSettings)
    ekf_cv: EkfCvSettings = Field(default_factory=EkfCvSettings)
    switched_observer: SwitchedObserverSettings = Field(default_factory=SwitchedObserverSettings)
    sliding_mode: SlidingModeSettings = Field(default_factory=SlidingModeSettings)
    output_identifier: OutputIdentifierSettings = Field(default_factory=OutputIdentifierSettings)
    swapping_identifier: SwappingIdentifierSettings = Field(default_factory=SwappingIdentifierSettings)
