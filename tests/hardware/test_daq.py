"""The DAQ, through nidaqmx's own classes, and the checks of one reading against another."""

import cmath
import inspect

import nidaqmx
import numpy as np
import pytest
from pytest import approx

from labstation.core.errors import InputError
from labstation.core.sample import OFF, Setpoint
from labstation.engine.lock_in import LockIn
from labstation.hardware import cross_check
from labstation.hardware.roles import BenchTrip
from tests.racks import CONTACTORS, DAQ, connected, device, on_the_wire, served, station_of
from tests.support import IDEAL_CELL, cli, wait_until, write

PAIR = {"supply": "keysight-n5700", "load": "bk-8600"}


def settled(bench, amperes):
    def reading():
        sample = bench.read()
        return sample if sample.current_a == approx(amperes, abs=2e-3) else None

    return wait_until(reading)


def trip_of(bench):
    def read():
        try:
            bench.read()
        except BenchTrip as trip:
            return str(trip)

    return wait_until(read)


def test_nidaqmx_still_has_the_seam_that_the_simulated_board_uses():
    assert "utils._select_interpreter(" in inspect.getsource(nidaqmx.Task.__init__)


def test_channels_are_scaled_and_named():
    daq = DAQ | {
        "current": {"channel": "ai0", "shunt": "5 mOhm", "gain": -1, "offset": "20 mA"},
        "voltage": {"channel": "ai1", "gain": 2, "offset": "-3 mV"},
        "cells": ["ai2", {"channel": "ai3", "range": "5 V"}],
        "thermocouples": ["ai4", {"channel": "ai5", "offset": "0.5 K"}],
    }
    with on_the_wire(daq=daq, **PAIR) as (simulation, bench):
        bench.apply(Setpoint(2.0, 4.2))
        settled(bench, 2.0)
        sample = bench.read()
        # At the terminals: (2 A - 20 mA) x 5 mOhm, reversed; and (3.7 V + 3 mV) / 2.
        inputs, now = device(simulation, "daq").signals.inputs, np.array([simulation.state()["time_s"]])
        with simulation._world.lock:
            assert inputs["dev1/ai0"](now) == approx(-0.0099)
            assert inputs["dev1/ai1"](now) == approx(1.8515, abs=3e-3)
    assert bench.other_channels == ("temperature_2_c", "cell_1_v", "cell_2_v")
    assert sample.voltage_v == approx(3.7, abs=5e-3)
    assert sample.others[0] - sample.temperature_c == approx(0.5)
    assert sample.others[1:] == approx((1.85, 1.85), abs=5e-3)


def test_averaging_takes_the_noise_away_and_never_blends_two_setpoints():
    with on_the_wire(daq=DAQ, **PAIR, extra={"simulation": {"noise": 100}}) as (_, bench):
        bench.apply(Setpoint(2.0, 4.2))
        wait_until(lambda: bench.daq.input._count > 2000)
        # A single sample has a deviation of 30 mA here.
        assert bench.read().current_a == approx(2.0, abs=4e-3)


def test_contactors_move_only_at_zero_current_and_supply_and_load_never_meet():
    with on_the_wire(daq=DAQ | {"contactors": CONTACTORS}, **PAIR) as (simulation, bench):
        for amperes, is_open in ((2.0, ["load"]), (-2.0, ["supply"]), (0.0, ["load", "supply"]), (1.0, ["load"])):
            bench.apply(Setpoint(amperes, 3.5 + 0.3 * amperes) if amperes else OFF)
            settled(bench, amperes)
            assert simulation.state()["open_contactors"] == is_open
        bench.apply(Setpoint(-1.0, 3.45, True))
        assert simulation.state()["current_a"] == approx(-0.5, abs=0.05)
        assert bench.make_safe() == {}
        assert simulation.state()["open_contactors"] == ["load", "supply"]
    assert simulation.state()["abuses"] == []


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("interlock", "interlock is open"),
        ("overrun", "Samples were lost"),
        ("reversed-shunt", "shunt seems to be reversed"),
        ("loose-sense", "but the supply reads"),
    ],
)
def test_a_fault_of_the_daq_or_its_wiring_trips(fault, words, monkeypatch):
    monkeypatch.setattr(cross_check, "PERSISTS_S", 0.3)
    monkeypatch.setattr("labstation.hardware.drivers.ni.analog_input._RECENT_S", 0.3)
    with on_the_wire(daq=DAQ | {"interlock": "port0/line3"}, **PAIR) as (simulation, bench):
        bench.apply(Setpoint(2.0, 4.2))
        settled(bench, 2.0)
        simulation.inject("daq", fault)
        assert words in trip_of(bench)
        bench.make_safe()
        assert not any(simulation.outputs().values())


def test_a_stalled_board_ages_and_an_open_thermocouple_is_missing():
    with on_the_wire(daq=DAQ | {"thermocouples": ["ai2"]}) as (simulation, bench):
        simulation.inject("daq", "open-thermocouple")
        wait_until(lambda: np.isnan(bench.read().temperature_c))
        simulation.inject("daq", "stalled")
        wait_until(lambda: bench.read().age_s > 0.3)


def test_an_opening_interlock_cuts_the_current_without_waiting_for_a_tick():
    with on_the_wire(daq=DAQ | {"interlock": "port0/line3"}, **PAIR) as (simulation, bench):
        bench.apply(Setpoint(2.0, 4.2))
        simulation.inject("daq", "interlock")
        wait_until(lambda: not simulation.outputs()["supply"])
        with pytest.raises(BenchTrip, match="interlock"):
            bench.apply(Setpoint(1.0, 4.2))


def test_an_open_interlock_refuses_the_start():
    with served(daq=DAQ | {"interlock": "port0/line3"}, **PAIR) as simulation:
        simulation.inject("daq", "interlock")
        with pytest.raises(InputError, match="interlock"), connected(simulation):
            pass


def test_the_watchdog_opens_the_contactors_when_it_is_not_fed():
    with served(daq=DAQ | {"contactors": CONTACTORS}, **PAIR) as simulation:
        with connected(simulation) as bench:
            bench.apply(Setpoint(1.0, 4.2))
            assert bench.daq.has_watchdog and simulation.state()["open_contactors"] == ["load"]
            bench._watchers[0].stop()
            device(simulation, "daq")._watchdog.timeout_s = 0.1
            wait_until(lambda: simulation.state()["open_contactors"] == ["load", "supply"])
            with pytest.raises(BenchTrip, match="watchdog"):
                bench.daq.tend()
            assert bench.make_safe() == {}
        with connected(simulation) as bench:
            bench.apply(Setpoint(1.0, 4.2))
            assert simulation.state()["current_a"] == 1.0


def test_a_board_without_a_watchdog_works():
    with served(daq=DAQ | {"contactors": CONTACTORS}, **PAIR) as simulation:
        simulation.inject("daq", "no-watchdog")
        with connected(simulation) as bench:
            assert not bench.daq.has_watchdog
            assert bench.read().voltage_v == approx(3.5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"rate": "400 kHz"}, "Lower the rate"),
        ({"voltage": "ai77"}, "pinout"),
        ({"voltage": {"channel": "ai1", "range": "2 V"}}, "cannot see the limit of 4.3 V"),
        ({"current": {"channel": "ai0", "shunt": "1 Ohm"}}, "cannot see the limit of 5 A"),
    ],
)
def test_what_the_board_cannot_measure_is_refused(change, words):
    with served(daq=DAQ | change, **PAIR) as simulation, pytest.raises(InputError, match=words), connected(simulation):
        pass


def test_without_nis_driver_the_message_says_what_to_install(monkeypatch):
    def no_driver(*_):
        raise nidaqmx.errors.DaqNotFoundError("Could not find an installation of NI-DAQmx.")

    monkeypatch.setattr(nidaqmx.utils, "_select_interpreter", no_driver)
    outcome = cli("doctor", "--station", station_of(daq=DAQ | {"address": "Dev1"}))
    assert outcome.status == 1
    assert "Install NI-DAQmx" in outcome.out


@pytest.mark.parametrize(
    ("drives", "mode", "bias_a", "frequency_hz"),
    [
        ("load", "adds", -0.55, 1000),
        ("load", "replaces", -0.55, 37),
        ("supply", "adds", 0.55, 10),
        ("amplifier", "adds", 0, 100),
    ],
)
def test_a_sine_gives_the_cells_impedance_and_the_output_returns_to_rest(drives, mode, bias_a, frequency_hz):
    cell = write("rc.yaml", IDEAL_CELL.replace("r0_ohm: 0.1", "r0_ohm: 0.1, rc: [{r_ohm: 0.05, tau_s: 0.01}]"))
    wiring = {"channel": "ao0", "drives": drives, "gain": "2 A/V", "mode": mode}
    daq = DAQ | {"analog_output": wiring, "thermocouples": ["ai2", "ai3"]}
    with served(cell=cell, daq=daq, **PAIR) as simulation, connected(simulation, cell=cell) as bench:
        bench.apply(Setpoint(bias_a, 3.5 + bias_a, sine_a=0.5, sine_hz=frequency_hz))
        lock_in = LockIn(frequency_hz, 0.1, 0.2)
        wait_until(lambda: lock_in.add(bench.modulator.waveform()) or lock_in.left_s <= 0)
        assert simulation.state()["current_a"] == approx(bias_a, abs=1e-6)
        assert bench.make_safe() == {}
        assert simulation.state()["analog_output_v"] == 0
    current, voltage = lock_in.phasors()
    expected = 0.1 + 0.05 / (1 + 2j * np.pi * frequency_hz * 0.01)
    assert abs(current) == approx(0.5, rel=0.01)
    assert abs(voltage / current) == approx(abs(expected), rel=0.01)
    # The channels' skew alone is 11 degrees at 1 kHz.
    assert cmath.phase(voltage / current) == approx(cmath.phase(expected), abs=0.01)


def test_an_output_whose_input_replaces_its_setpoint_is_given_every_current():
    wiring = {"channel": "ao0", "drives": "supply", "gain": "2 A/V", "mode": "replaces"}
    with on_the_wire(daq=DAQ | {"analog_output": wiring}, **PAIR) as (simulation, bench):
        bench.apply(Setpoint(3.0, 4.2))
        assert [simulation.state()[name] for name in ("current_a", "analog_output_v")] == approx([3.0, 1.5])
        bench.apply(Setpoint(-1.0, 3.0))
        assert [simulation.state()[name] for name in ("current_a", "analog_output_v")] == approx([-1.0, 0.0])
        bench.apply(Setpoint(3.0, 4.2))
    assert simulation.state()["analog_output_v"] == 0
