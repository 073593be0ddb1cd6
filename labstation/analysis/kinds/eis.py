"""Impedance spectra: a Kramers-Kronig check, and a circuit fitted to each."""

from typing import Annotated

import numpy as np
from pydantic import Field

from labstation.analysis.responses import impedance
from labstation.analysis.responses.spectra import BESIDE, POINT, read_spectra
from labstation.analysis.result import Result, as_columns, listed, median_of
from labstation.cells.definition import Cell
from labstation.core.errors import InputError
from labstation.core.figures import Figure, Series
from labstation.core.schema import Section
from labstation.recordings.records import Store

_FEWEST_POINTS, _MOST_SPECTRA, _DRAWN = 6, 500, 6
_KRAMERS_KRONIG_LIMIT = 0.01


class Options(Section):
    arcs: Annotated[int, Field(ge=1, le=3)] | None = Field(None, description="1 to 3. Default: as the data supports")


def analyze(store: Store, cell: Cell | None, options: Options) -> Result:
    spectra = list(read_spectra(store))
    if not 0 < len(spectra) <= _MOST_SPECTRA:
        raise InputError(
            f"it has {len(spectra):,} spectra", f"Give a file with 1 to {_MOST_SPECTRA}; the protocol eis makes one."
        )
    drawn = set(np.linspace(0, len(spectra) - 1, _DRAWN).round())
    rows, colour = [], 0
    nyquist: list[Series] = []
    residuals: list[Series] = []
    for index, spectrum in enumerate(spectra):
        frequency_hz, measured = spectrum["frequency_hz"], spectrum["z_real_ohm"] + 1j * spectrum["z_imag_ohm"]
        row: dict[str, float] = {"spectrum": index + 1, "points": len(measured)}
        row |= {name: median_of(spectrum[name][:1]) for name in BESIDE if name in spectrum}
        curves = [Series(f"spectrum {index + 1}", 1e3 * measured.real, -1e3 * measured.imag, "points", colour=colour)]
        if len(set(frequency_hz)) >= _FEWEST_POINTS:
            misfit = np.abs(impedance.kramers_kronig(frequency_hz, measured))
            circuit = impedance.fit_circuit(frequency_hz, measured, options.arcs)
            row |= {"kramers_kronig_rms": float(np.sqrt(np.mean(misfit**2))), "fit_rms": circuit.rms} | circuit.as_row()
            model = circuit.at(np.geomspace(frequency_hz.min(), frequency_hz.max(), 150))
            curves.append(Series("", 1e3 * model.real, -1e3 * model.imag, colour=colour))
            residuals += [Series(curves[0].label, frequency_hz, 100 * misfit, colour=colour)] * (index in drawn)
        rows.append(row)
        if index in drawn:
            nyquist, colour = [*nyquist, *curves], colour + 1

    table = as_columns(rows)
    unknown = np.full(len(rows), np.nan)
    fit_rms, checked = table.get("fit_rms", unknown), table.get("kramers_kronig_rms", unknown)
    values = {"r0_ohm": median_of(table.get("r0_ohm", unknown)), "fit_rms": median_of(fit_rms)}
    values |= {"worst_fit_rms": float(np.fmax.reduce(fit_rms)), "kramers_kronig_rms": median_of(checked)}
    flags = []
    if len(few := table["spectrum"][np.isnan(fit_rms)]):
        flags.append(f"Spectrum {listed(few)} has under {_FEWEST_POINTS} frequencies, too few to check or fit.")
    if len(failed := table["spectrum"][checked > _KRAMERS_KRONIG_LIMIT]):
        flags.append(
            f"Spectrum {listed(failed)} is over 1 % from Kramers-Kronig: the cell drifted, or is noisy or nonlinear."
        )
    points = {"spectrum": np.repeat(table["spectrum"], table["points"])}
    points |= {name: np.concatenate([spectrum[name] for spectrum in spectra]) for name in POINT}
    figures = [
        Figure("Nyquist plot, with fitted circuits", "Z real / mΩ", "−Z imaginary / mΩ", nyquist, equal_scales=True)
    ]
    if residuals:
        figures.append(Figure("Kramers-Kronig residual", "Frequency / Hz", "Share of |Z| / %", residuals, log_x=True))
    return Result(dict(values), {"spectra": table, "points": points}, flags, figures)
