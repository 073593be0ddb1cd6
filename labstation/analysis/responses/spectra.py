"""Find the impedance spectra in a store."""

from collections.abc import Iterator

import numpy as np

from labstation.analysis.result import median_of
from labstation.core.sample import Floats
from labstation.recordings.records import Store, blocks, require_columns

POINT = ("frequency_hz", "z_real_ohm", "z_imag_ohm")
BESIDE = ("voltage_v", "temperature_c", "ah")


def read_spectra(store: Store) -> Iterator[dict[str, Floats]]:
    """A new one starts where the file's own number changes, or where the frequency jumps back."""
    require_columns(store, *POINT, purpose="a spectrum")
    numbering = [name for name in ("spectrum", "step") if name in store.columns()][:1]
    names = [*POINT, *numbering, *(name for name in BESIDE if name in store.columns())]
    parts = []
    for block in blocks(store, names):
        size = np.hypot(block["z_real_ohm"], block["z_imag_ohm"])
        is_point = (block["frequency_hz"] > 0) & (size > 0) & np.isfinite(size + block["frequency_hz"])
        parts.append(np.array([block[name][is_point] for name in names]))
    table = dict(zip(names, np.hstack([np.empty((len(names), 0)), *parts]), strict=True))
    moves = np.diff(np.log10(table["frequency_hz"]))
    is_break = moves * np.sign(median_of(moves)) < -0.5
    # Some cyclers give each frequency a step of its own.
    if numbering and np.mean(np.append(changes := np.diff(table[numbering[0]]) != 0, False)) < 0.4:
        is_break |= changes
    for rows in np.split(np.arange(len(table["frequency_hz"])), np.flatnonzero(is_break) + 1):
        if len(rows):
            yield {name: values[rows] for name, values in table.items()}
