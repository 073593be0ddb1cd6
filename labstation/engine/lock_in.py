"""Find the impedance at one frequency from raw samples, in constant memory."""

import cmath
import math

import numpy as np

from labstation.core.sample import Waveform

_DRIFT_ORDER = 2
_TERMS = 3 + _DRIFT_ORDER


class LockIn:
    """Fits a sine on a drifting baseline to current and to voltage, by least squares.

    Unlike a plain Fourier sum, this needs no whole number of periods and takes no drift for signal.
    """

    def __init__(self, frequency_hz: float, settle_s: float, window_s: float) -> None:
        self._omega = 2 * math.pi * frequency_hz
        self._settle_s, self._window_s = settle_s, window_s
        self._opens_s = math.nan
        self._skew_s = 0.0
        self._gram = np.zeros((_TERMS, _TERMS))
        self._moments = np.zeros((_TERMS, 2))
        self.left_s = settle_s + window_s

    def add(self, waveform: Waveform) -> None:
        if not len(waveform.time_s):
            return
        if math.isnan(self._opens_s):
            self._opens_s = float(waveform.time_s[0]) + self._settle_s
        time_s = waveform.time_s - self._opens_s
        signals = np.column_stack([waveform.current_a, waveform.voltage_v])
        usable = (time_s >= 0) & np.isfinite(signals).all(axis=1)
        phase, span = self._omega * time_s[usable], 2 * time_s[usable] / self._window_s - 1
        basis = np.array([np.cos(phase), -np.sin(phase), *(span**power for power in range(_DRIFT_ORDER + 1))])
        self._gram += basis @ basis.T
        self._moments += basis @ signals[usable]
        self._skew_s = waveform.skew_s
        self.left_s = self._window_s - float(time_s[-1])

    def phasors(self) -> tuple[complex, complex]:
        """Current and voltage. Both are zero if there were too few samples."""
        if self._gram[2, 2] < 2 * _TERMS:
            return 0j, 0j
        fitted = np.linalg.lstsq(self._gram, self._moments, rcond=None)[0]
        current, voltage = (complex(*fitted[:2, channel]) for channel in range(2))
        return current, voltage * cmath.exp(-1j * self._omega * self._skew_s)
