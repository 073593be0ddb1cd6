"""Bring impedance into one form: real and imaginary parts, the latter negative when capacitive."""

from __future__ import annotations

import numpy as np

from labstation.core.channels import IMPEDANCE
from labstation.recordings.importers.options import Findings
from labstation.recordings.importers.reading import Columns, Raw
from labstation.recordings.importers.vendors import Vendor


class Impedance:
    def __init__(self, raw: Raw, vendor: Vendor, findings: Findings) -> None:
        self._flips = False
        if not vendor.is_cycler and not vendor.is_signed and {"=frequency_hz", "=z_imag_ohm"} <= set(raw.channels):
            frequency, imaginary = raw.stored.sample(["=frequency_hz", "=z_imag_ohm"]).values()
            measured = (frequency > 0) & np.isfinite(imaginary)
            if measured.sum() >= 5 and frequency[measured].min() < 10:
                low = measured & (frequency <= np.median(frequency[measured]))
                self._flips = bool((imaginary[low] > 0).mean() > 0.9)
        if self._flips:
            findings.warn("The imaginary part is positive at low frequencies, so it was taken for -Im(Z) and reversed.")

    def convert(self, columns: Columns) -> Columns:
        if "frequency_hz" not in columns:
            return {}
        if "z_real_ohm" not in columns and {"z_modulus_ohm", "z_phase_deg"} <= set(columns):
            impedance = columns["z_modulus_ohm"] * np.exp(1j * np.radians(columns["z_phase_deg"]))
            columns = columns | {"z_real_ohm": impedance.real, "z_imag_ohm": impedance.imag}
        if not set(IMPEDANCE) <= set(columns):
            return {}
        # Cyclers write zeros on the rows of other steps.
        signs = (1.0, 1.0, -1.0 if self._flips else 1.0)
        measured = columns["frequency_hz"] > 0
        return {
            name: np.where(measured, sign * columns[name], np.nan) for name, sign in zip(IMPEDANCE, signs, strict=True)
        }
