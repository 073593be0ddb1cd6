"""Logs whose every number follows from a formula."""

import numpy as np

import labstation
from labstation.recordings.memory_store import MemoryStore


def recording(**columns):
    return labstation.Recording(MemoryStore({name: np.asarray(values, float) for name, values in columns.items()}))


def staircase(steps, period_s=1.0):
    """Times and currents of (seconds, amperes) steps. Each sample closes its period."""
    current_a = np.concatenate([[0.0], *(np.full(round(seconds / period_s), amperes) for seconds, amperes in steps)])
    return period_s * np.arange(len(current_a)), current_a


def superposed(time_s, steps, step_response):
    """The response of a linear system to those steps."""
    edges_s = np.cumsum([0, *(seconds for seconds, _ in steps)])
    jumps_a = np.diff([0, *(amperes for _, amperes in steps)])
    return sum(
        jump * np.where(time_s > edge + 1e-9, step_response(np.maximum(time_s - edge, 0)), 0)
        for edge, jump in zip(edges_s, jumps_a, strict=False)
        if jump
    )
