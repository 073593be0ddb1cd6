import pytest

import labstation
from labstation.core.library import names
from labstation.runtime.plan import make_plan
from tests.support import sim_station, write

GENERAL = ["charge", "cccv", "capacity", "ocv", "pulse", "gitt", "drive-cycle"]
SMALLEST_CELL = """
name: my-cell
chemistry: li-ion
capacity: 2.9 Ah
limits: {min_voltage: 2.45 V, max_voltage: 4.25 V, max_charge_current: 0.5 A, max_discharge_current: 1 A}
"""


@pytest.mark.parametrize("protocol", [*GENERAL, "capacity-temperature", "eis"])
def test_defaults_suit_every_shipped_cell(protocol):
    for cell in names("cell"):
        if protocol != "capacity-temperature" or cell in ("agm-70ah", "nmc-18650"):
            assert make_plan(protocol, "sim", cell).warnings == []


@pytest.mark.parametrize("protocol", GENERAL)
def test_defaults_keep_to_a_weak_cell_on_a_bare_bench(protocol):
    station = sim_station(without=("daq", "chamber", "pressure", "valve"))
    assert make_plan(protocol, station, write("cell.yaml", SMALLEST_CELL)).warnings == []


def test_the_pulse_train_is_shens_and_stores_its_analysis():
    run = labstation.run("pulse", "sim", "vrla-100ah", parameters={"method": "train"})
    assert run.steps.end_current_a.round(1).tolist() == [0, 6.5, 0, -6.5, 0, 6.5, 0, -6.5, 0]
    assert run.steps.end_s.tolist() == pytest.approx(range(240, 2161, 240))
    assert len(run.results["pulse"]["pulses"]["pulse"]) == 4


def test_a_misspelt_analysis_is_refused_before_the_run():
    with pytest.raises(labstation.InputError, match="Did you mean 'capacity'"):
        labstation.check({"analyses": ["capcity"], "steps": ["Rest for 1 s"]}, "sim", "nmc-18650")
