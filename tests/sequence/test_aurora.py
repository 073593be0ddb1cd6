import json

import pytest

import labstation
from labstation import InputError
from labstation.core.library import Source
from labstation.sequence.aurora import from_aurora
from tests.support import IDEAL_CELL, sim_station, write

REST = {"step": "open_circuit_voltage", "until_time_s": 5}


def translated(*method, **parts):
    return from_aurora(Source("p.json", json.dumps({"record": {"time_s": 10}, "method": method} | parts, indent="\t")))


def test_steps_limits_and_logging_carry_over():
    protocol = translated(
        {
            "step": "constant_current",
            "id": None,
            "rate_C": "C/2",
            "current_mA": 7,
            "until_voltage_V": 4.15,
            "until_time_s": "",
        },
        {"step": "constant_voltage", "voltage_V": 4.15, "until_rate_C": 0.05, "until_time_s": 3600},
        {"step": "constant_current", "rate_C": "2D/5", "until_voltage_V": 2.9},
        {"step": "constant_current", "current_mA": -20, "until_time_s": 1e3},
        {"step": "impedance_spectroscopy", "amplitude_mA": 50, "start_frequency_Hz": 1e3, "end_frequency_Hz": 0.1},
        unicycler={"version": "0.4.6"},
        sample={"name": "cell-7", "capacity_mAh": 2500},
        record={"time_s": 10, "voltage_V": 0.005, "current_mA": None},
        safety={"max_voltage_V": 4.3, "min_current_mA": -3000, "delay_s": 1},
    )
    assert protocol == {
        "period": "10 s",
        "log": {"voltage": "0.005 V"},
        "limits": {"max_voltage": "4.3 V", "max_discharge_current": "3000 mA", "delay": "1 s"},
        "steps": [
            "Charge at 1250 mA until 4.15 V",
            "Hold at 4.15 V limited to 1250 mA for 3600 s or until 125 mA",
            "Discharge at 1000 mA until 2.9 V",
            "Discharge at 20 mA for 1000 s",
            "Measure impedance from 1000 Hz to 0.1 Hz at 50 mA with 10 points per decade",
        ],
    }


def test_loops_nest_by_tag_or_by_number():
    tag, inner = {"step": "tag", "tag": "a"}, {"step": "loop", "loop_to": "a", "cycle_count": 3}
    steps = translated(REST, tag, REST, inner, REST, {"step": "loop", "loop_to": 2, "cycle_count": 2})["steps"]
    rest = "Rest for 5 s"
    assert steps == [rest, {"repeat": "2", "steps": [{"repeat": "3", "steps": [rest]}, rest]}]


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ([REST | {"until_tme_s": 1}], r"line 9: 'until_tme_s' is not a known key.*'until_time_s'"),
        ([{"step": "constant_current", "rate_C": 1}], "never ends"),
        ([{"step": "voltage_scan"}], "cannot scan"),
        ([REST, {"step": "loop", "loop_to": "b", "cycle_count": 2}], "no tag 'b'"),
        ([REST, REST, *({"step": "loop", "loop_to": n, "cycle_count": 2} for n in (1, 2))], "may only nest"),
    ],
)
def test_what_cannot_be_run_is_refused(method, cause):
    with pytest.raises(InputError, match=cause):
        translated(*method)


def test_a_json_protocol_runs_and_its_capacity_limit_trips_it():
    method = [{"step": "constant_current", "rate_C": -1, "until_time_s": 600}, REST]
    protocol = write(
        "p.json", json.dumps({"record": {"time_s": 10}, "safety": {"max_capacity_mAh": 10}, "method": method})
    )
    run = labstation.run(protocol, sim_station(), write("cell.yaml", IDEAL_CELL))
    assert run.status == "tripped"
    assert list(run.steps.ah) == pytest.approx([-0.01], abs=1e-3)
