"""Let impedance spectra stand in for pulses, at a temperature where there are none."""

import numpy as np
from scipy.optimize import nnls

from labstation.analysis.fitting.parts import Part
from labstation.analysis.fitting.unknowns import OCV_KNOTS
from labstation.analysis.responses.spectra import read_spectra
from labstation.cells.circuit import equations as circuit
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S
from labstation.recordings.records import Store
from labstation.recordings.segments import Trace

SPECTRA = "impedance spectra"
_FEWEST_POINTS, _MOST_SPECTRA = 6, 30
_FIRST_S, _LONGEST_S, _RATE = 0.1, 100.0, 0.3


def pulses_of(file: int, store: Store, ocv_v: Floats, capacity_ah: float) -> list[Part]:
    """For each spectrum that states its voltage, the small discharge pulse that it implies."""
    parts = []
    for spectrum in read_spectra(store):
        hertz, ohms = spectrum["frequency_hz"], spectrum["z_real_ohm"] + 1j * spectrum["z_imag_ohm"]
        hertz, ohms = hertz[ohms.imag <= 0], ohms[ohms.imag <= 0]
        rest_v, celsius = (spectrum.get(name, [np.nan])[0] for name in ("voltage_v", "temperature_c"))
        if len(hertz) < _FEWEST_POINTS or hertz.min() > 1.0 or not ocv_v[1] < rest_v < ocv_v[-1] + 0.02 * rest_v:
            continue
        # Any passive spectrum is a resistance and a sum of RC pairs, whose answer to a step is known.
        taus_s = np.geomspace(0.1 / hertz.max(), 1 / hertz.min(), 40)
        terms = np.column_stack([np.ones(len(hertz)), 1 / (1 + 2j * np.pi * np.outer(hertz, taus_s))])
        sizes_ohm = nnls(np.vstack([terms.real, terms.imag]), np.concatenate([ohms.real, ohms.imag]), maxiter=4000)[0]
        time_s = np.concatenate([[-1.0, 0.0], np.geomspace(_FIRST_S, np.clip(0.16 / hertz.min(), 1, _LONGEST_S), 40)])
        current_a = np.where(time_s > 0, -_RATE * capacity_ah, 0.0)
        step_ohm = sizes_ohm[0] - np.expm1(-np.outer(np.maximum(time_s, 0), 1 / taus_s)) @ sizes_ohm[1:]
        dt_s = np.diff(time_s, prepend=time_s[0])
        passed_ah, temperature_c = current_a * dt_s / HOUR_S, np.full_like(dt_s, circuit.usable_temperature(celsius))
        volts = rest_v + current_a * step_ohm
        trace = Trace(time_s, current_a, volts, temperature_c, dt_s, passed_ah, passed_ah * volts, np.arange(len(dt_s)))
        soc = np.interp(rest_v, ocv_v, OCV_KNOTS) + np.cumsum(passed_ah) / capacity_ah
        parts.append(Part(file, SPECTRA, trace, soc, 0.05, False))
    return parts[:: len(parts) // _MOST_SPECTRA + 1]
