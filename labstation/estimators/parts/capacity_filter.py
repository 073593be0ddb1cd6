"""Capacity, from how fast the SOC that the voltage implies moves against the charge counted.

It is a filter of its own, which allows for any age. Within the filter of SOC, so free a capacity would
follow every error of the model.
"""

from labstation.core.kernels import kernel
from labstation.core.sample import Floats

# Entries of its state. RATE is the model's capacity over the true one.
SOC, RATE, SOC_VARIANCE, COVARIANCE, RATE_VARIANCE, SIZE = range(6)
FIRST_RATE_STD = 0.1
# Per capacity of charge passed.
_AGING_STD = 0.003


@kernel
def count(state: Floats, moved: float, counting_std: float) -> None:
    state[SOC] += moved * state[RATE]
    state[SOC_VARIANCE] += moved * (2 * state[COVARIANCE] + moved * state[RATE_VARIANCE]) + counting_std**2 * abs(moved)
    state[COVARIANCE] += moved * state[RATE_VARIANCE]
    state[RATE_VARIANCE] += _AGING_STD**2 * abs(moved)


@kernel
def compare(state: Floats, soc: float, variance: float) -> None:
    soc_share, rate_share = state[SOC_VARIANCE], state[COVARIANCE]
    total = soc_share + variance
    state[RATE] = min(max(state[RATE] + rate_share * (soc - state[SOC]) / total, 0.5), 5.0)
    state[SOC] += soc_share * (soc - state[SOC]) / total
    state[SOC_VARIANCE] -= soc_share * soc_share / total
    state[COVARIANCE] -= soc_share * rate_share / total
    state[RATE_VARIANCE] -= rate_share * rate_share / total


@kernel
def anchor(state: Floats, variance: float) -> None:
    """The cell is full. That is news once: what flows after it says nothing of the capacity."""
    if state[SOC_VARIANCE] > 2 * variance:
        compare(state, 1.0, variance)
    state[SOC], state[SOC_VARIANCE], state[COVARIANCE] = 1.0, variance, 0.0
