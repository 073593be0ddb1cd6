"""Cao 2015, chapter 3: the joint filter, but counting through constant voltage, with capacity by temperature."""

import numpy as np

from labstation.cells.definition import Cell
from labstation.estimators.parts.joint_filter import JointFilter

# Cao hands over at 14 V under a 14.3 V charger. A lithium-ion cell rests that near to its charge voltage.
_LEAD_ACID_FRACTION, _LITHIUM_FRACTION = 14 / 14.3, 0.995


class EkfCv(JointFilter):
    name = "ekf-cv"
    quantities = (*JointFilter.quantities, "capacity_ah", "counting")

    def _hand_over(self, cell: Cell) -> tuple[float, float]:
        settings = cell.estimators.ekf_cv
        fraction = _LEAD_ACID_FRACTION if cell.chemistry == "lead-acid" else _LITHIUM_FRACTION
        return settings.hand_over_voltage or fraction * cell.full_v, settings.resume_after

    def _capacity_law(self, cell: Cell) -> tuple[float, ...]:
        if not (law := cell.model and cell.model.capacity_by_temperature):
            return super()._capacity_law(cell)
        scale = cell.slow_capacity_ah / np.polyval(law.polynomial_ah, 25.0)
        return law.min_temperature, law.max_temperature, *(scale * np.array(law.polynomial_ah))


ESTIMATOR = EkfCv
