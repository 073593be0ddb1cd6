"""Any channel by name. The ideal cell has 1 Ah, so 1 A moves its SOC by 1 in an hour."""

import csv
from pathlib import Path

import h5py
import pytest
from pytest import approx

import labstation
from labstation import InputError
from labstation.core.sample import Sample
from labstation.engine.commands import Command
from labstation.engine.machine import Engine
from labstation.estimators.methods.coulomb import Coulomb
from labstation.runtime.plan import make_plan
from tests.support import IDEAL_CELL, cli, protocol_of, run_steps, sim_station, write

FORCE = "channels: {swelling_n: {unit: N, simulated: 200 N + 1000 N * soc, noise: 1 N}}"


def fixture(extra="", simulation="noise: 0"):
    """It reads 700 N at the start, and 1 N more for each 3.6 s at 1 A."""
    return sim_station(simulation, f"{FORCE}\n{extra}")


def test_a_force_that_only_yaml_declares_ends_a_step_and_is_reported_and_exported():
    run = run_steps(["Charge at 1 A until swelling_n > 0.8 kN"], fixture(simulation="noise: 1"), out="run.h5")
    assert (run.status, run.steps.ended_by[0]) == ("completed", "swelling_n")
    assert run.steps.end_s[0] == approx(360, abs=10)
    with h5py.File("run.h5") as file:
        assert file["samples/swelling_n"].attrs["units"] == "N"

    labstation.report("run.h5", "run.html", plots="plots", channels=["ekf/soc_std"])
    (picture,) = Path("plots").glob("*-swelling.svg")
    assert "Swelling / N" in picture.read_text() and list(Path("plots").glob("*-ekf-soc-std.svg"))
    for name in ("run.csv", "run.bdf.csv"):
        with open(labstation.export("run.h5", name)) as file:
            assert float(list(csv.DictReader(file))[-1]["swelling_n"]) == approx(800, abs=4)


@pytest.mark.parametrize("file", ["station", "protocol", "cell"])
def test_a_limit_on_it_trips_the_run_whichever_file_sets_it(file):
    limit = "channels: {swelling_n: {max: 750 N}}"
    loose = "limits: {channels: {swelling_n: {max: 5 kN}}}"
    run = run_steps(
        f"{'limits: {' + limit + '}' if file == 'protocol' else loose}\nsteps: [Charge at 1 A for 10 min]",
        fixture(f"limits: {{{limit}}}" if file == "station" else ""),
        write("cell.yaml", IDEAL_CELL.replace("limits: {", f"limits: {{{limit}, " if file == "cell" else "limits: {")),
    )
    assert (run.status, run.steps.end_s[0]) == ("tripped", approx(180, abs=1.1))
    assert "above the limit of 750 N (max of swelling_n)" in run.attributes["reason"]
    assert run.samples.current_a.iloc[-1] == 0


@pytest.mark.parametrize("end", ["cell_4_v < 1.9 V", "lowest cell_*_v < 1.9 V", "cell_*_v below 1900 mV"])
def test_the_weak_cell_of_a_battery_ends_its_discharge(end):
    battery = write(
        "battery.yaml",
        """
        name: battery
        chemistry: lead-acid
        capacity: 70 Ah
        cells_in_series: 6
        limits: {min_voltage: 9 V, max_voltage: 15 V, max_charge_current: 30 A, max_discharge_current: 100 A}
        simulation: {health: [1, 1, 1, 0.6, 1, 1]}
        """,
    )
    run = labstation.run([f"Discharge at C/5 until {end} or 10.5 V"], "sim", battery, sim_soc=0.95)
    last = run.samples.iloc[-1]
    assert "cell_" in run.steps.ended_by[0] and last.cell_4_v == approx(1.9, abs=0.002)
    assert last.voltage_v > 11 and min(last[f"cell_{n}_v"] for n in (1, 2, 3, 5, 6)) > 1.95


@pytest.mark.parametrize(
    ("step", "seconds", "ended_by"),
    [
        ("Charge at 1 A until coulomb/soc > 55 %", 180, "coulomb/soc"),
        ("Charge at 1 A until charge_ah > 20 mAh", 72, "charge_ah"),
        ("Charge at 1 A until swelling_n > 710 N and voltage > 3.62 V", 72, "swelling_n and voltage"),
        ("Charge at 1 A until swelling_n > 730 N and 3.62 V or 4 V", 108, "swelling_n and voltage"),
        ("Charge at 1 A for 1 min and 30 s and until 3.61 V", 90, "time and voltage"),
        ("Discharge at 1 A until swelling_n falls by 20 N", 72, "swelling_n"),
        ("Charge at 1 A until voltage rises by 25 mV", 90, "voltage"),
        ("Charge at 1 A for 100 s or until rate of swelling_n > 20 N/min", 100, "time"),
        ("Charge at 1 A for 100 s or until rate of swelling_n > 15 N/min", 18, "rate of swelling_n"),
        ("Discharge at 1 A for 100 s or until rate of swelling_n > 15 N/min", 100, "time"),
        ("Discharge at 1 A for 100 s or until rate of swelling_n < -15 N/min", 18, "rate of swelling_n"),
        ("Discharge at 1 A for 100 s or until rate of voltage < 0.5 V/h", 100, "time"),
    ],
)
def test_each_form_of_end(step, seconds, ended_by):
    steps = run_steps([step], fixture(), initial_soc=0.5).steps
    assert (steps.end_s[0], steps.ended_by[0]) == (approx(seconds, abs=4.1), ended_by)


def test_a_limit_on_an_estimate_trips_and_one_already_passed_is_refused():
    protocol = "limits: {channels: {coulomb/soc: {min: 45 %}}}\nsteps: [Discharge at 1 A for 10 min]"
    run = run_steps(protocol, initial_soc=0.5)
    assert (run.status, run.steps.end_s[0]) == ("tripped", approx(180, abs=2.1))
    with pytest.raises(InputError, match=r"before the start, coulomb/soc 0\.4 is below"):
        run_steps(protocol, initial_soc=0.4)


@pytest.mark.parametrize("log", ["swelling_n: 10 N", "channels: {swell*: 0.01 kN}", "coulomb/soc: 1 %"])
def test_a_change_of_any_channel_logs_a_row(log):
    samples = run_steps(f"log: {{period: 1 h, {log}}}\nsteps: [Charge at 1 A for 6 min]", fixture()).samples
    assert samples.time_s.diff()[1:-1].tolist() == approx([36.5] * 9, abs=1.6)


def test_channels_and_estimates_stand_in_expressions():
    protocol = """
        parameters: {half: 2}
        steps:
          - step: Rest for 2 s
            save: {before: last.swelling_n}
          - Charge at 1 A until swelling_n > ${before + 20 N/half}
          - if: coulomb/soc > 50.5 % and last.coulomb/soc/half < 0.26 and highest swell* > 705 N
            steps: [Rest for 7 s]
    """
    run = run_steps(protocol, fixture(), initial_soc=0.5)
    assert run.steps.end_s.diff()[1:].tolist() == approx([36, 7], abs=2.1)


@pytest.mark.parametrize(
    ("protocol", "words"),
    [
        (
            "steps: [Rest until sweling_n > 1 N]",
            "line 1: the station has no channel 'sweling_n'.*nearest are swelling_n",
        ),
        ("steps: [Rest until lowest cell_*_v < 1 V]", r"no channel 'cell_\*_v'"),
        ("steps: [Rest until ekf/sox < 0.1]", "estimators gives 'ekf/sox'.*ekf/soc"),
        ("steps: [Rest for 1 s]\nlimits:\n  channels:\n    force: {max: 1 N}", "line 4: the station has no channel"),
        ("steps: [Rest for 1 s]\nlog: {volts: 1 mV}", "nearest are voltage"),
        ("steps: [Rest for 1 s, {if: last.swel_n > 1 N, steps: [Rest for 1 s]}]", "nearest are swelling_n"),
        ("steps: [Rest until swelling_n > 3 V]", "is a voltage, not a force"),
        ("steps: [Rest until swelling_n 800 N]", "rise or fall"),
        ("steps: [Rest until rate of voltage < 3 mV]", "not a rate of voltage"),
        ("steps: [Rest until voltage falls by 0 V]", "above zero"),
        ("steps: [Rest until * > 1]", "units differ"),
        ("steps: [Charge at $current for 1 s]", "not a parameter"),
        ("steps: [Rest until swelling_n > 900 N]\nlimits: {channels: {swelling_n: {max: 850 N}}}", "would trip first"),
        ("steps: [Rest for 1 s]\nlimits: {channels: {swelling_n: {min: 2 N, max: 1 N}}}", "not below its max"),
    ],
)
def test_what_the_station_lacks_is_refused_with_the_nearest_names(protocol, words):
    with pytest.raises(InputError, match=words):
        labstation.check(protocol_of(protocol), fixture(), write("ideal.yaml", IDEAL_CELL))


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        ("voltage: {unit: V, simulated: 1 V}", "is taken"),
        ("anode_v: {unit: mV, simulated: 1 V}", "its name says a unit other"),
        ("force_n: {unit: kN, simulated: 1 N}", "its name says a unit other"),
        ("force_v: {unit: N, simulated: 1 N}", "its name says V"),
        ("tab: {unit: K, simulated: temperature}", "recorded in °C"),
        ("force: {unit: N}", "does not know what 'force' reads"),
        ("force: {unit: N, simulated: 2 V}", "not a force"),
        ("force: {unit: N, simulated: 2 N * sock}", "Did you mean 'soc'"),
    ],
)
def test_a_faulty_declaration_names_its_line(channel, words):
    with pytest.raises(InputError, match=f"line 11: .*{words}"):
        run_steps(["Rest for 1 s"], sim_station(extra=f"channels:\n  {channel}"))


def test_a_unit_that_we_do_not_know_is_taken_as_it_is_written():
    station = sim_station(extra="channels: {oxygen: {unit: vol%, simulated: time / 1 s}}")
    assert run_steps(["Rest until oxygen > 20 vol%"], station).steps.end_s[0] == approx(21, abs=1.1)


def test_parts_per_million_work_in_parameters_too():
    station = sim_station(extra="channels: {hydrogen: {unit: ppm, simulated: 10 ppm * time / 1 s}}")
    run = run_steps("parameters: {gas: 200 ppm}\nsteps: [Rest until hydrogen > $gas]", station)
    assert run.steps.end_s[0] == approx(21, abs=1.1)


@pytest.mark.parametrize(
    ("name", "unit", "reading", "limit"),
    [
        ("gas", "vol%", "20.9", "22 %"),
        ("gas", "ppm", "9 ppm", "4 %"),
        ("gas", "'%'", "45 %", "40"),
        ("ekf/soc", "N", "1 N", "55"),
    ],
)
def test_a_limit_that_could_be_a_hundred_times_out_is_refused(name, unit, reading, limit):
    station = sim_station(extra=f"channels: {{gas: {{unit: {unit}, simulated: {reading}}}}}")
    with pytest.raises(InputError, match=f"line 1: {name}"):
        run_steps(f"limits: {{channels: {{{name}: {{max: {limit}}}}}}}\nsteps: [Rest for 1 s]", station)


def test_a_step_does_not_wait_for_ever_on_a_sensor_that_has_gone():
    station = sim_station("noise: 0, faults: [{at: 5 s, pressure_sensor: dead}]")
    run = run_steps(["Charge at 1 A until pressure > 5 kPa"], station)
    assert (run.status, run.steps.end_s[0]) == ("failed", approx(15, abs=1.1))
    assert "ends on pressure, but that reading is missing" in run.attributes["reason"]


def test_on_a_real_daq_it_is_an_input_with_a_scale_and_check_does_not_guess_at_it():
    text = """
        name: rack
        instruments:
          load: {model: bk-8600, address: FILL-IN}
          daq: {model: ni-daq, address: FILL-IN, current: {channel: ai0, shunt: 10 mOhm}, voltage: ai1}
        channels:
          swelling_n: {unit: N, input: ai6, scale: 0.25 kN/V, offset: -50 N%s}
    """
    cell, steps = write("ideal.yaml", IDEAL_CELL), ["Discharge at 1 A until swelling_n < 600 N"]
    plan = labstation.check(steps, write("blind.yaml", text % ""), cell)
    assert plan.duration_s != plan.duration_s and not plan.warnings

    with labstation.simulate(write("rack.yaml", text % ", simulated: 700 N + current * 150 N / 1 A"), cell) as rack:
        assert "swelling_n 700" in cli("doctor", "--station", rack.station).out.replace("699.9", "700")
        run = labstation.run(steps, rack.station, cell)
    assert (run.status, run.samples.swelling_n.iloc[-1]) == ("completed", approx(550, abs=2))


@pytest.mark.parametrize(("end", "is_met"), [("swelling_n falls by 20 N", True), ("voltage falls by 20 mV", False)])
def test_a_pause_keeps_the_peak_of_a_force_but_not_of_the_voltage(end, is_met):
    plan = make_plan([f"Charge at 1 A until {end}"], fixture(), write("ideal.yaml", IDEAL_CELL))
    engine = Engine(plan.program, plan.envelope)

    def tick(times, drop, command=None):
        for _ in range(times):
            others = (0.5, 1.0, 700 - 1000 * drop)
            engine.tick(Sample(engine.deadline_s, engine.setpoint.current_a, 3.7 - drop, 25.0, others=others), command)

    engine.start(Sample(0.0, 0.0, 3.7, 25.0, others=(0.5, 1.0, 700.0)))
    tick(15, 0.0)
    tick(1, 0.0, Command("pause"))
    tick(1, 0.03, Command("continue"))
    tick(16, 0.03)
    assert (engine.state == "completed") == is_met


@pytest.mark.parametrize(("amount", "seconds"), [("7 mAh", 12.6), ("0.019 Wh", 0.019 * 3600 / (2 * 3.7027))])
def test_the_last_tick_lands_on_a_charge_or_an_energy(amount, seconds):
    assert run_steps([f"Charge at 2 A for {amount}"]).steps.end_s[0] == approx(seconds, abs=0.02)


def test_an_end_or_a_limit_on_an_estimator_that_fails_ends_the_run(monkeypatch):
    update = Coulomb.update
    monkeypatch.setattr(Coulomb, "update", lambda self, rows, out: 1 / 0 if rows[0, 0] > 5 else update(self, rows, out))
    ended = run_steps(["Charge at 1 A until coulomb/soc > 0.9"])
    assert (ended.status, ended.steps.end_s[0]) == ("failed", 7)
    assert "ends on coulomb/soc, but its estimator has failed" in ended.attributes["reason"]
    tripped = run_steps("limits: {channels: {coulomb/soc: {max: 90 %}}}\nsteps: [Charge at 1 A for 1 min]")
    assert (tripped.status, tripped.steps.end_s[0]) == ("tripped", 7)
