"""The simulator must be as awkward as the instruments, or passing against it proves nothing."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from tests.racks import CHAMBERS, LOADS, SUPPLIES, device, served, tell


def test_scpi_is_read_in_short_and_long_forms_and_in_chains():
    with served(supply="keysight-n5700") as simulation:
        for spelling in ("VOLT 4", ":source:Voltage:LEV:imm 4\r", "CURR 1;VOLT 4", "VOLT:PROT 9;LEV 4"):
            assert float(tell(simulation, "supply", "VOLT 0", spelling, "VOLT?")) == 4
        assert tell(simulation, "supply", "SYST:ERR?").startswith("+0")
        assert tell(simulation, "supply", "VOLTA 3;VOLT?") == ""
        assert tell(simulation, "supply", "SYST:ERR?").startswith("-113")


def test_overvoltage_protection_and_voltage_bound_each_other():
    with served(supply="keysight-n5700") as simulation:
        assert float(tell(simulation, "supply", "VOLT 4.2", "VOLT:PROT 4.4", "VOLT:PROT?")) == 15
        assert tell(simulation, "supply", "SYST:ERR?").startswith("-222")
        assert float(tell(simulation, "supply", "VOLT:PROT 4.41", "VOLT 4.3", "VOLT?")) == 4.2


def test_overcurrent_protection_trips_a_constant_current_charge():
    with served(supply="keysight-n5700") as simulation:
        assert tell(simulation, "supply", "VOLT 4.2;CURR 1", "CURR:PROT:STAT ON", "OUTP ON", "OUTP?") == "0"
        assert tell(simulation, "supply", "STAT:QUES:COND?") == "+2"


def test_a_genesys_is_silent_until_addressed_and_refuses_with_codes():
    with served(supply="tdk-genesys") as simulation:
        assert tell(simulation, "supply", "IDN?") == tell(simulation, "supply", "ADR 5") == ""
        replies = [
            tell(simulation, "supply", text) for text in ("ADR 6", "", "PV 4.2", "OVP 4.5", "OVP 4.61", "PV 4.5")
        ]
        assert replies == ["OK", "OK", "OK", "E04", "OK", "E01"]
        assert [tell(simulation, "supply", text) for text in ("*IDN?", "PV", "PV x", "PC 999")] == [
            "C01",
            "C02",
            "C03",
            "C05",
        ]
        assert tell(simulation, "supply", "STAT?$7C").startswith("C04")
        assert tell(simulation, "supply", "STAT?$7B").startswith("84$")


def test_a_reset_turns_a_sorensen_on_and_makes_a_2450_drain_the_cell():
    with served(supply="sorensen-sg") as simulation:
        assert tell(simulation, "supply", "*RST", "OUTP:STAT?") == "1"
    with served(source="keithley-2450") as simulation:
        assert tell(simulation, "source", "*RST", "OUTP?") == "0"
        assert simulation.state()["current_a"] == approx(-0.1)


def test_clearing_a_trip_restarts_a_bk_load_and_a_lower_range_clips():
    with served(load="bk-8600") as simulation:
        assert tell(simulation, "load", "CURR 2", "CURR:PROT 1;PROT:DEL 0;STAT ON", "INP ON", "INP?") == "0"
        assert tell(simulation, "load", "CURR:PROT:STAT OFF", "PROT:CLE", "INP?") == "1"
        assert float(tell(simulation, "load", "INP OFF", "CURR 30", "CURR:RANG 5", "CURR?")) == 24


@pytest.mark.parametrize(
    ("role", "model"),
    [
        *(("supply", model) for model in SUPPLIES),
        *(("load", model) for model in LOADS),
        *(("chamber", model) for model in CHAMBERS),
        ("source", "keithley-2450"),
        ("pressure", "omega-px409"),
        ("valve", "numato-relay"),
    ],
)
def test_no_request_breaks_a_simulated_instrument(role, model):
    words = st.sampled_from(
        ["VOLT", "CURR", "PV", "ADR 6", "TEMP,S", "relay on", ":", ";", "?", " ", "nan", "1e9", "$", "*"]
    )
    with served(**({} if role in ("supply", "source") else {"load": "bk-8600"}) | {role: model}) as simulation:
        instrument = device(simulation, role)

        @given(st.binary(max_size=20) | st.lists(words, max_size=5).map(lambda parts: "".join(parts).encode()))
        def send(data):
            if length := instrument.frame(data + instrument.end):
                assert isinstance(simulation._servers[role]._answer((data + instrument.end)[:length]), bytes)

        send()
