"""Station files, model files and addresses."""

from importlib.metadata import EntryPoint, EntryPoints

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import labstation
from labstation.core import library
from labstation.core.errors import InputError
from labstation.core.sample import Setpoint
from labstation.hardware.config.addresses import parse_address
from labstation.hardware.config.models import load_model
from labstation.hardware.config.station import load_station
from labstation.hardware.roles import Reading
from labstation.hardware.transport.link import number
from labstation.hardware.transport.ports import LinkError
from tests.racks import DAQ, connected, ideal_cell, served, station_of
from tests.support import ROOT, cli, write

OWN_MODEL = """
driver: supply
identity: {match: "^Agilent Technologies,N57"}
ratings: [{match: N5763A, current: 120 A, voltage: 12.5 V}]
errors: SYSTem:ERRor?
constant_current:
  level: ["VOLTage {voltage}", "CURRent {current}"]
turn_on: OUTPut ON
turn_off: OUTPut OFF
is_on: OUTPut?
measure: ["MEASure:VOLTage?", "MEASure:CURRent?"]
"""


def test_every_shipped_model_and_station_loads():
    assert len([load_model(name, library.Sources(), "") for name in library.names("instrument")]) == 13
    abilities = load_station("cao-rack").abilities()
    assert (abilities.charge.current_a, abilities.discharge.current_a, abilities.sine_ways) == (50, 125, (-1,))
    assert load_station("coin-cell-bench").abilities().discharge.current_a == 1.05
    assert not load_station("budget-bench").abilities().measures_temperature


def test_the_simulator_does_not_read_the_drivers_files():
    for path in (ROOT / "labstation" / "simulator" / "wire").glob("*.py"):
        text = path.read_text(encoding="utf-8").replace("hardware.drivers.ni.remote", "")
        assert not any(word in text for word in ("hardware.drivers", "config.models", "model_of")), path


@pytest.mark.parametrize(
    "spellings",
    [
        (
            "TCPIP::127.0.0.1::5025::SOCKET",
            "tcpip0::localhost::5025::socket",
            "localhost:5025",
            "socket://127.0.0.1:5025",
        ),
        ("COM3", "com3", "ASRL3::INSTR", "ASRLCOM3"),
        ("/dev/ttyUSB0", "ASRL/dev/ttyUSB0::INSTR"),
        ("USB0::0x0957::0x0807::US1::INSTR", "usb::0x0957::0x0807::us1"),
    ],
)
def test_spellings_of_one_address_share_a_lock(spellings):
    assert len({parse_address(text).key for text in spellings}) == 1


@given(st.text() | st.from_regex(r"(TCPIP|ASRL|USB|COM|socket://)[\w.:/]{0,20}(::SOCKET)?", fullmatch=True))
def test_any_text_is_an_address_or_is_refused(text):
    try:
        address = parse_address(text)
    except InputError as error:
        assert error.remedy
    else:
        assert parse_address(address.resource).key == address.key


@pytest.mark.parametrize("text", ["", "nan", "inf", "1_0", "9.91E+37", "3.1 V", "1,2", "OK", "٣"])
def test_only_a_plain_number_is_a_reading(text):
    assert number("+2.400000E+02") == number(" 240.000\r") == 240
    with pytest.raises(LinkError):
        number(text)


@pytest.mark.parametrize(
    ("instruments", "words"),
    [
        ({"supply": "keysight-5700"}, "Did you mean 'keysight-n5700'"),
        ({"supply": "bk-8600"}, "List it as the load"),
        ({"supply": {"model": "keysight-n5700", "address": "over there"}}, "is not an address"),
        ({"supply": {"model": "keysight-n5700", "address": "192.0.2.1:99999"}}, "not a TCP port"),
        ({"supply": "simulated", "load": "bk-8600"}, "cannot share a cell"),
        ({"supply": "keysight-n5700", "source": "keithley-2450"}, "both supply and load"),
        (
            {"supply": {"model": "tdk-genesys", "address": "COM1"}, "load": {"model": "bk-8600", "address": "ASRL1"}},
            "its own",
        ),
        ({"daq": "ni-daq"}, "'current' is missing"),
        ({"daq": DAQ | {"thermocouples": ["AI1"]}}, "used twice"),
        ({"daq": DAQ | {"contactors": {"load": "port0/line0"}}}, "load that the station lacks"),
        ({"daq": DAQ | {"interlock": "port0/line0:3"}}, "not one terminal"),
        ({"daq": DAQ | {"cold_junction": "25"}}, "no unit"),
        ({"load": "bk-8600", "valve": {"model": "ni-daq", "line": "port0/line0"}}, "DAQ that the station lacks"),
    ],
)
def test_a_bad_station_is_refused_with_its_line(instruments, words):
    with pytest.raises(InputError, match=words) as refusal:
        load_station(station_of(**instruments))
    assert refusal.value.where.line > 1


@pytest.mark.parametrize("roles", [("source",), ("supply",), ("supply", "load")])
def test_a_source_may_be_listed_in_any_of_three_ways(roles):
    with served(**dict.fromkeys(roles, "keithley-2450")) as simulation, connected(simulation) as bench:
        bench.apply(Setpoint(-0.1, 3.0))
        assert bench.read().current_a == approx(-0.1)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("errors: SYSTem:ERRor?", "errors: SYSTem:ERRor?\nconnect: ['*CLS;*rst']", "is a reset"),
        ("{current}", "{curent}", "Did you mean 'current'"),
        ('"VOLTage {voltage}", ', "", "never sends {voltage}"),
        ("errors: SYSTem:ERRor?", "", "must be noticed"),
        ("driver: supply", "driver: suply", "Did you mean 'supply'"),
        ("OUTPut ON", '"OUTPut ON\\nVOLT 9"', "one line"),
        ("^Agilent", "(Agilent", "regular expression"),
    ],
)
def test_a_bad_model_file_is_refused(old, new, words):
    write("instruments/mine.yaml", OWN_MODEL.replace(old, new))
    with pytest.raises(InputError, match=words) as refusal:
        load_station(station_of(supply="mine"))
    assert refusal.value.where.file.endswith("mine.yaml")


def test_the_manuals_model_file_loads():
    manual = (ROOT / "docs" / "adding-an-instrument.md").read_text(encoding="utf-8")
    write("instruments/acme.yaml", manual.split("```yaml\n")[1].partition("```")[0])
    assert load_station(station_of(supply="acme")).abilities().charge.current_a == 10


def test_a_new_supply_needs_no_python():
    write("instruments/mine.yaml", OWN_MODEL)
    with served(supply="keysight-n5700") as simulation:
        simulation.station = station_of(
            "mine.yaml", supply={"model": "mine", "address": simulation.addresses["supply"]}
        )
        with connected(simulation) as bench:
            bench.apply(Setpoint(1.5, 4.2))
            assert simulation.state()["current_a"] == 1.5


class PluginLoad:
    def __init__(self, endpoint):
        self.identity = f"Acme,{endpoint.entry.options['size']},1"

    def off(self):
        pass

    def measure(self):
        return Reading(0.0, 3.25)

    def close(self):
        pass


def test_a_driver_plugs_in_through_an_entry_point(monkeypatch):
    monkeypatch.setattr(EntryPoint, "load", lambda _: PluginLoad)
    for module in ("config.models", "assembly"):
        points = EntryPoints([EntryPoint("acme", "acme:Load", "labstation.drivers")])
        monkeypatch.setattr(f"labstation.hardware.{module}.entry_points", lambda group, points=points: points)
    row = labstation.doctor(station_of(load={"model": "acme", "address": "slot 4", "options": {"size": "L9"}}))[0]
    assert (row["ok"], row["identity"], row["reading"]) == (True, "Acme,L9,1", "off, 3.2500 V")


def test_placeholders_can_be_checked_but_not_run_and_speed_is_refused():
    arguments = (write("p.txt", "Discharge at 1 A for 1 min"), "--station", "budget-bench", "--cell", ideal_cell())
    assert cli("check", *arguments).status == 0
    for options, words in (((), "still a placeholder"), (("--speed", "10"), "--speed is for simulation")):
        outcome = cli("run", *arguments, *options)
        assert outcome.status == 2 and words in outcome.err
