"""Whatever a table holds, these analyses give a result that can be printed, or a clear refusal."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labstation import InputError
from labstation.analysis.registry import run_analysis
from labstation.cells.definition import load_cell
from labstation.recordings.memory_store import MemoryStore

LEVELS = {
    "current_a": [0, 0, 5, -5, np.nan],
    "voltage_v": [0, 12, 12.1, 14, np.nan],
    "pressure_pa": [0, 5e3, 1e4, -2e5, np.nan],
    "temperature_c": [25, 40, 900, np.nan],
    "valve_open": [0, 0, 1, np.nan],
    "cell_1_v": [0, 2, np.nan],
    "cycle": [0, 1, 2, np.nan],
    "discharge_ah": [0, 1, 0.9, -1, np.nan],
}
PLATEAUS = st.lists(
    st.tuples(st.integers(1, 15), st.sampled_from([0, 1, 1, 5000]), *map(st.sampled_from, LEVELS.values())),
    min_size=1,
    max_size=10,
)


@pytest.mark.parametrize("kind", ["aging", "health", "water-loss", "capacity", "ocv", "pulse", "gitt", "rate", "dcir"])
@given(PLATEAUS, st.sets(st.sampled_from(["time_s", *LEVELS]), max_size=2), st.booleans())
def test_no_table_ends_in_a_traceback(kind, plateaus, missing, has_cell):
    lengths, *levels = np.array(plateaus, dtype=float).T
    periods_s, *columns = np.repeat(levels, lengths.astype(int), axis=1)
    table = {"time_s": np.cumsum(periods_s), **dict(zip(LEVELS, columns, strict=True))}
    store = MemoryStore({name: column for name, column in table.items() if name not in missing})
    options = {"free_volume": "100 ml"} if kind == "water-loss" else {}
    with suppress(InputError):
        result = run_analysis(kind, store, load_cell("agm-70ah") if has_cell else None, options)
        assert json.dumps(result.as_json(), allow_nan=False)
