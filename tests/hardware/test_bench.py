"""The bench's rules, one at a time, over instruments that keep a log of what they are told."""

import math
import threading

import pytest

from labstation.core.clock import SimulatedClock
from labstation.core.errors import InstrumentError
from labstation.core.sample import OFF, Sample, Setpoint
from labstation.core.states import SafePart
from labstation.hardware.bench import Bench, attempt_each
from labstation.hardware.config.station import SafeState
from labstation.hardware.roles import BenchTrip, Reading, Unreachable

ROLES = ("supply", "load", "daq", "chamber", "pressure", "valve")
CHARGE, DISCHARGE, SINE = Setpoint(0.5, 4.2), Setpoint(-0.5, 3.0), Setpoint(-0.5, 3.0, sine_a=0.1, sine_hz=5)
VOLTS = {"supply": 3.1, "load": 3.2, "daq": 3.3}


class Fake:
    other_channels = ("force_n",)

    def __init__(self, role, log):
        self.identity, self._log, self.error, self.current_a = role, log, None, 0.0

    def _answer(self, value):
        if self.error:
            raise self.error
        return value

    def _do(self, what):
        self._log.append((self.identity, self._answer(what)))

    drive = set_temperature = set_open = modulate = _do

    def off(self):
        self._do("off")

    def close(self):
        self._do("close")

    def measure(self):
        return self._answer(Reading(self.current_a, VOLTS[self.identity], 21.0, (7.0,), 0.25))

    def temperature_c(self):
        return self._answer(22.0)

    def pressure_pa(self):
        return self._answer(1000.0)

    def is_open(self):
        return self._answer(1.0)


def bench_of(*roles, **options):
    log = []
    parts = {role: Fake(role, log) for role in roles or ROLES}
    return Bench(SimulatedClock(), **parts, modulator=parts.get("daq"), **options), log


def silence(bench, *roles):
    for role in roles:
        getattr(bench, role).error = Unreachable(f"no {role}.", "Plug it in.")


def test_each_reading_lands_in_its_place():
    bench, _ = bench_of()
    bench.clock.start(5.0)
    bench.daq.current_a = 0.5
    assert bench.read() == Sample(5.0, 0.5, 3.3, 21.0, 1000.0, 1.0, 22.0, (7.0,), 0.25)
    assert (bench.other_channels, bench.health()) == (("force_n",), dict.fromkeys(ROLES, "ok"))


def test_without_a_daq_the_output_in_use_measures_and_in_a_rest_the_load():
    bench, _ = bench_of("supply", "load")
    assert bench.other_channels == () and all(map(math.isnan, bench.read()[4:7]))
    for setpoint, volts in ((OFF, 3.2), (CHARGE, 3.1), (DISCHARGE, 3.2), (CHARGE, 3.1), (OFF, 3.2)):
        bench.apply(setpoint)
        assert bench.read()[1:3] == (0, volts)


def test_one_output_is_off_before_the_other_is_on_and_a_new_level_does_not_break():
    bench, log = bench_of()
    for setpoint in (CHARGE, CHARGE, DISCHARGE, OFF, OFF):
        bench.apply(setpoint)
    assert log == [("supply", CHARGE), ("supply", CHARGE), ("supply", "off"), ("load", DISCHARGE), ("load", "off")]
    assert not bench.live


def test_a_source_reverses_without_a_break():
    bench, log = bench_of("supply")
    bench.load = bench.supply
    bench.apply(CHARGE)
    bench.apply(DISCHARGE)
    assert (bench.live, list(bench.outputs), log) == (
        {"source"},
        ["source"],
        [("supply", CHARGE), ("supply", DISCHARGE)],
    )
    assert [bench.role_for(0.0), bench.outputs_off(), bench.live] == ["", {}, set()]


def test_a_current_that_nothing_can_drive_is_an_error():
    with pytest.raises(InstrumentError, match=r"nothing that can drive 0\.5 A"):
        bench_of("load")[0].apply(CHARGE)


def test_a_sine_starts_after_its_bias_and_stops_before_it():
    bench, log = bench_of()
    for setpoint in (SINE, OFF, OFF):
        bench.apply(setpoint)
    assert log == [("load", SINE), ("daq", SINE), ("daq", OFF), ("load", "off")]


def test_a_sine_that_may_have_started_is_stopped():
    bench, log = bench_of()
    silence(bench, "daq")
    with pytest.raises(Unreachable):
        bench.apply(SINE)
    bench.stand_down()
    bench.daq.error = None
    assert bench.regain() == ["daq"] and log == [("load", SINE), ("load", "off"), ("daq", OFF)]


@pytest.mark.parametrize(("role", "place"), [("pressure", 4), ("valve", 5), ("chamber", 6)])
def test_a_silent_sensor_reads_nan_until_it_is_regained(role, place):
    bench, _ = bench_of()
    silence(bench, role)
    bench.clock.start(3.0)
    assert [index for index, value in enumerate(bench.read()[:7]) if math.isnan(value)] == [place]
    bench.clock.start(9.0)
    assert bench.regain() == [] and bench.lacking() == {role: (f"no {role}", "Plug it in.", 3.0)}
    assert bench.health()[role] == f"lost: no {role}"
    getattr(bench, role).error = None
    assert math.isnan(bench.read()[place])
    assert bench.regain() == [role] and not math.isnan(bench.read()[place])


def test_with_the_daq_silent_an_output_gives_the_voltage_and_no_current_is_made_up():
    bench, _ = bench_of()
    silence(bench, "daq")
    sample = bench.read()
    assert sample.voltage_v == 3.2 and all(map(math.isnan, (sample.current_a, sample.temperature_c, *sample.others)))
    assert len(sample.others) == 1 and bench.regain() == []
    silence(bench, "supply", "load")
    assert math.isnan(bench.read().voltage_v) and set(bench.silent) == {"daq", "supply", "load"}


def test_a_silent_output_keeps_the_other_off_and_is_turned_off_on_its_return():
    bench, log = bench_of("supply", "load")
    bench.apply(CHARGE)
    silence(bench, "supply")
    with pytest.raises(Unreachable):
        bench.apply(DISCHARGE)
    bench.stand_down()
    assert math.isnan(bench.read().current_a) and bench.read().voltage_v == 3.2
    assert (bench.driving_unheard(), bench.regain()) == (["supply"], [])
    bench.supply.error = None
    with pytest.raises(Unreachable, match="no supply"):
        bench.apply(CHARGE)
    bench.stand_down()
    assert bench.regain() == ["supply"] and log == [("supply", CHARGE), ("supply", "off")]
    assert (list(bench.found), bench.live, bench.read().current_a) == ([("supply", 3.1)], set(), 0)


def test_an_output_whose_order_went_unanswered_may_be_on():
    bench, _ = bench_of()
    silence(bench, "load")
    with pytest.raises(Unreachable):
        bench.apply(DISCHARGE)
    assert bench.driving_unheard() == ["load"]
    bench.load.error = None
    assert bench.regain() == ["load"] and not bench.found, "the DAQ saw the cell all along"


def test_an_output_is_off_though_its_contactor_could_not_be_told():
    bench, _ = bench_of()
    bench.apply(CHARGE)
    silence(bench, "supply")
    bench.supply.error.role = "daq"
    bench.stand_down()
    assert (bench.live, list(bench.silent)) == (set(), ["daq"])


@pytest.mark.parametrize(("role", "setter", "value"), [("chamber", "set_chamber", 5.0), ("valve", "set_valve", True)])
def test_a_setting_is_owed_to_a_silent_instrument_and_sent_again_on_each_return(role, setter, value):
    bench, log = bench_of()
    for times in (1, 2):
        silence(bench, role)
        getattr(bench, setter)(value) if times == 1 else bench.read()
        assert list(bench.owed) == [role] * (times == 1)
        getattr(bench, role).error = None
        assert (bench.regain(), log, bench.owed) == ([role], [(role, value)] * times, {})


def test_making_safe_turns_outputs_off_first_and_leaves_an_untouched_chamber_alone():
    bench, log = bench_of()
    assert bench.make_safe() == {}
    assert {*log[:3]} == {("supply", "off"), ("load", "off"), ("daq", OFF)} and log[3:] == [("valve", False)]


@pytest.mark.parametrize(
    ("declared", "is_relieving", "is_open"), [("open", False, True), ("closed", True, True), ("closed", False, False)]
)
def test_valve_and_chamber_go_to_their_safe_states(declared, is_relieving, is_open):
    bench, log = bench_of(safe_state=SafeState(valve=declared, chamber="18 °C"))
    bench.set_chamber(40.0)
    bench.mark_relief(is_relieving)
    assert bench.make_safe() == {} and {*log[-2:]} == {("valve", is_open), ("chamber", 18.0)}


def test_each_part_that_cannot_be_made_safe_is_named_and_no_old_setting_follows():
    bench, log = bench_of()
    bench.set_chamber(40.0)
    silence(bench, *ROLES)
    failures = bench.make_safe()
    parts = {"supply": "supply", "load": "load", "analog output": "daq", "valve": "valve", "chamber": "chamber"}
    assert {part.name: cause for part, cause in failures.items()} == {
        name: f"no {role}. Plug it in." for name, role in parts.items()
    }
    assert {part.name for part in failures if not part.carries_current} == {"valve", "chamber"}
    bench.chamber.error = None
    assert (set(bench.silent), bench.regain(), log) == (set(parts.values()), ["chamber"], [("chamber", 40.0)])


def test_an_output_that_refuses_is_not_silent_and_stays_live():
    bench, _ = bench_of()
    bench.apply(CHARGE)
    bench.supply.error = InstrumentError("refused")
    assert (bench.outputs_off(), bench.silent, bench.live) == ({SafePart("supply"): "refused."}, {}, {"supply"})


@pytest.mark.parametrize("amperes", [0.11, -0.11])
def test_current_in_a_rest_trips_once_it_has_lasted_two_seconds(amperes):
    bench, _ = bench_of(rest_floor_a=0.1)

    def read(time_s, current_a):
        bench.clock.start(time_s)
        bench.daq.current_a = current_a
        return bench.read()

    for time_s, current_a in ((0, amperes), (1, 0.1), (2, amperes), (3.9, amperes)):
        read(time_s, current_a)
    with pytest.raises(BenchTrip, match="current still flows; disconnect the cell"):
        read(4, amperes)
    for begin in (lambda: bench.apply(CHARGE), bench.make_safe):
        begin()
        read(10, amperes)
        assert bench.flowing_a(read(20, amperes)) == amperes
    assert bench.flowing_a(read(30, 0.1)) == bench.flowing_a(None) == 0
    bench.apply(OFF)
    read(40, amperes)
    with pytest.raises(BenchTrip):
        read(42, amperes)


def test_closing_reaches_every_instrument_whatever_one_does():
    bench, log = bench_of()
    silence(bench, "supply")
    bench.close()
    assert {*log} == {(role, "close") for role in ROLES[1:]}


def test_attempts_report_failures_and_hangs_and_need_no_thread(monkeypatch):
    def fail():
        raise KeyboardInterrupt

    release = threading.Event()
    assert attempt_each({"hangs": release.wait}, 0.05) == {"hangs": "no answer within 0.05 s"}
    release.set()
    actions = {"fails": fail, "works": lambda: release.wait(0.01) and None}
    assert attempt_each(actions, 60) == {"fails": "KeyboardInterrupt"}

    def refuse(_):
        raise RuntimeError

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert attempt_each(actions, 60) == {"fails": "KeyboardInterrupt"}
