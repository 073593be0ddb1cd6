import pytest

import labstation
from labstation import InputError
from tests.support import IDEAL_CELL, protocol_of, run_steps, sim_station, write


def check(text, without=(), **options):
    return labstation.check(protocol_of(text), sim_station(without=without), write("c.yaml", IDEAL_CELL), **options)


def test_loops_nest_and_the_outer_repeat_counts_cycles():
    steps = run_steps("""
        steps:
          - Rest for 1 s
          - repeat: 2
            steps:
              - for each: {current: [1 A, 2 A]}
                steps:
                  - Discharge at $current for 2 s
        """).steps
    assert steps.text.tolist() == ["Rest for 1 s", *["Discharge at 1 A for 2 s", "Discharge at 2 A for 2 s"] * 2]
    assert steps.cycle.tolist() == [0, 1, 1, 2, 2]


def test_a_measured_capacity_sets_a_later_current():
    steps = run_steps("""
        steps:
          - step: Discharge at 1 A until 3.2 V
            save: {measured: last.charge}
          - Charge at ${measured / 2 h} for 10 s
        """).steps
    # From SOC 0.5 the terminals reach 3.2 V at SOC 0.3.
    assert steps.end_current_a[1] == pytest.approx(0.2 / 2, rel=0.01)


def test_repeat_until_tests_after_each_pass():
    steps = run_steps("""
        steps:
          - repeat until: last.voltage < 3.25 V
            steps: [Discharge at 1 A for 6 min]
        """).steps
    assert steps.end_voltage_v.tolist() == pytest.approx([3.3, 3.2], abs=1e-6)


def test_an_end_can_leave_the_loop_or_the_test():
    steps = run_steps("""
        steps:
          - repeat: 9
            steps: [Discharge at 1 A for 6 min or until 3.25 V then exit loop]
          - Charge at 1 A for 1 h or until 3.5 V then end
          - Rest for 1 s
        """).steps
    assert steps.ended_by.tolist() == ["time", "voltage", "voltage"]


def test_an_included_protocol_has_parameters_of_its_own():
    write("pulse.yaml", "parameters: {length: 1 s, rate: 1C}\nsteps: [Discharge at $rate for $length]")
    text = """
        parameters: {length: 7 s}
        steps:
          - include: pulse
            with: {length: 3 s}
          - if: length > 5 s
            steps: [Rest for $length]
            else: [Rest for 1 min]
        """
    assert check(text).steps == ["Discharge at 1 C for 3 s", "Rest for 7 s"]
    assert check(text, parameters={"length": "2 s"}).steps[1] == "Rest for 1 min"


def test_check_predicts_duration_and_throughput():
    result = check(["Discharge at 0.5 A until 3.2 V", "Rest for 1 h"])
    assert result.discharge_ah == pytest.approx(0.25, rel=0.02)
    assert result.duration_s == pytest.approx(1800 + 3600, rel=0.01)


def test_a_billion_passes_are_scaled_and_not_expanded():
    assert check("steps: [{repeat: 1000000000, steps: [Rest for 10 s]}]").duration_s == pytest.approx(1e10)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("steps:\n- Rest for 1 s\n- Charge at 6 A for 1 s", r"line 3.*max_charge_current"),
        ("steps: [Charge at 1 A until 4.4 V]", "max_voltage"),
        ("steps: [Discharge at 1 A until voltage > 4 V]", "can never be met"),
        ("steps: [Discharge at 1 A until 9 Ah]", "can never be met"),
        ("steps: [Set chamber to 25 °C]", "no chamber"),
        ("steps: [Rest for 1 h or until pressure > 1 psi]", "no pressure sensor"),
        ("limits: {max_pressure: 1 psi}\nsteps: [Rest for 1 s]", "no pressure sensor"),
        ("steps: [Rest for $lenght]\nparameters: {length: 1 s}", "Did you mean 'length'"),
        ("steps: [{include: protocol.yaml}]", "includes itself"),
        ("steps: [Exit loop, Rest for 1 s]", "no loop"),
        ("period: 1 ms\nsteps: [Rest for 1 s]", "too short"),
        ("steps: [{if: __import__('os'), steps: [Rest for 1 s]}]", "line 1"),
    ],
)
def test_what_cannot_be_run_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        check(text, without=("chamber", "pressure"))


@pytest.mark.parametrize(("given", "cause"), [({"rate": "2 V"}, "is a voltage"), ({"rat": "1C"}, "Did you mean")])
def test_parameters_are_typed(given, cause):
    with pytest.raises(InputError, match=cause):
        check("parameters: {rate: C/5}\nsteps: [Charge at $rate for 1 s]", parameters=given)


def test_a_script_can_give_a_protocol_as_data():
    protocol = {"parameters": {"n": 2}, "steps": [{"repeat": "$n", "steps": ['Wait for the operator "a: #b"']}]}
    assert labstation.check(protocol, "sim", "nmc-18650").steps == ['Wait for the operator "a: #b"'] * 2
    assert labstation.check(["Rest for 1 min"], "sim", "nmc-18650").duration_s == 60


def test_conditions_join_numbers_and_words():
    text = """
        parameters: {n: 0, method: {default: slow, choices: [slow, fast]}}
        steps: [Rest for 1 s, {if: n == 1 or method is fast, steps: ["Rest for ${cell.capacity / 2C}"]}]
        """
    assert check(text).steps == ["Rest for 1 s"]
    assert check(text, parameters={"method": "Fast"}).steps[1] == "Rest for 30 min"
    with pytest.raises(InputError, match="Did you mean 'slow'"):
        check(text, parameters={"method": "slw"})
