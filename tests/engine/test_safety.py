import threading
from pathlib import Path

import pytest

from labstation import InputError
from labstation.core.clock import SimulatedClock
from labstation.core.errors import InstrumentError
from labstation.core.sample import Setpoint
from labstation.core.states import explained
from labstation.engine.limit_check import LimitCheck
from labstation.hardware.bench import Bench
from tests.support import run_steps, sim_station

LIMITS = "limits: {max_temperature: 50 °C, max_pressure: 20 kPa, stale_after: 2 s}"


@pytest.mark.parametrize(
    ("fault", "cause", "latest_s"),
    [
        ("temperature: 80 °C", "max_temperature", 101),
        ("voltage: 4.4 V", "max_voltage", 101),
        ("voltage: 2 V", "min_voltage", 101),
        ("pressure: 30 kPa", "max_pressure", 101),
        ("daq: nan", "NaN", 101),
        ("daq: stale", "stale", 103),
    ],
)
def test_a_limit_trips_within_a_tick_however_sparse_the_log(fault, cause, latest_s):
    station = sim_station(f"noise: 0, faults: [{{at: 100.5 s, {fault}}}]", LIMITS)
    run = run_steps(["Charge at 1 A for 10 min (1 h period)"], station)
    trip = run.events.query("kind == 'trip'").iloc[0]
    assert run.status == "tripped"
    assert cause in trip.message
    assert trip.time_s == pytest.approx(latest_s)
    assert run.samples.true_soc.iloc[-1] == run.samples.true_soc.iloc[-2], "current flowed after the trip"


def test_a_current_step_with_no_voltage_end_cannot_pass_the_limit():
    run = run_steps(["Charge at 2 A for 2 h"])
    assert run.status == "tripped"
    assert run.samples.voltage_v.max() <= 4.3 + 1e-5


@pytest.mark.parametrize(("volts", "cause"), [(-3.5, "reverse"), (0.01, "none is connected"), (12.6, "this cell's")])
def test_a_wrong_cell_is_refused_before_anything_starts(volts, cause):
    with pytest.raises(InputError, match=cause):
        run_steps(["Charge at 1 A for 1 s"], sim_station(f"faults: [{{at: 0 s, voltage: {volts} V}}]"), out="run.h5")
    assert not list(Path().glob("run.h5*"))


def test_an_instrument_error_ends_the_run_with_its_data():
    run = run_steps(["Charge at 1 A for 1 min"], sim_station("faults: [{at: 30 s, daq: error}]"))
    assert (run.status, run.samples.time_s.iloc[-1]) == ("failed", pytest.approx(29))


def test_a_defect_in_the_engine_turns_the_outputs_off(monkeypatch):
    check = LimitCheck.check

    def fail_on_the_bench(self, sample):
        # The forecast runs the same engine first, on samples with no further channels.
        if sample.others and sample.time_s == 1:
            raise ZeroDivisionError
        return check(self, sample)

    monkeypatch.setattr(LimitCheck, "check", fail_on_the_bench)
    run = run_steps(["Charge at 1 A for 1 min"])
    assert run.status == "failed"
    assert run.samples.current_a.tolist() == [1, 1, 0]


class FakeOutput:
    identity = "fake"

    def __init__(self, turn_off=lambda: None):
        self.is_on, self._turn_off = False, turn_off

    def drive(self, setpoint):
        self.is_on = True

    def off(self):
        self._turn_off()
        self.is_on = False


def test_the_load_stays_off_if_the_supply_will_not_turn_off():
    def refuse():
        raise InstrumentError("refused")

    bench = Bench(SimulatedClock(), supply=FakeOutput(refuse), load=FakeOutput())
    bench.apply(Setpoint(1, 4.2))
    with pytest.raises(InstrumentError):
        bench.apply(Setpoint(-1, 3))
    assert not bench.load.is_on


def test_a_hung_instrument_is_named_and_holds_up_no_other():
    release = threading.Event()
    bench = Bench(SimulatedClock(), supply=FakeOutput(release.wait), load=FakeOutput())
    bench.apply(Setpoint(-1, 3))
    failures = explained(bench.make_safe(limit_s=0.5))
    release.set()
    assert not bench.load.is_on
    assert len(failures) == 1
    assert "supply may still be ON" in failures[0]
