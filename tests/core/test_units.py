import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labstation.core import units
from labstation.core.errors import InputError
from labstation.core.units import Quantity, format_duration, parse_quantity


@pytest.mark.parametrize(
    ("text", "value", "dimension"),
    [
        ("750 mA", 0.75, units.CURRENT),
        ("50 µA", 50e-6, units.CURRENT),
        ("50uA", 50e-6, units.CURRENT),
        ("1,5 A", 1.5, units.CURRENT),
        ("4.2\u00a0V", 4.2, units.VOLTAGE),
        ("330 mΩ", 0.33, units.RESISTANCE),
        ("1 h 30 min", 5400, units.TIME),
        ("2 Days", 172800, units.TIME),
        ("\u221215 °C", -15, units.TEMPERATURE),
        ("25 degC", 25, units.TEMPERATURE),
        ("298.15 K", 25, units.TEMPERATURE),
        ("77 °F", 25, units.TEMPERATURE),
        ("2 psi", 13789.5146, units.PRESSURE),
        ("2900 mAh", 10440, units.CHARGE),
        ("C/20", 1 / 72000, units.RATE),
        ("100 ml", 1e-4, units.VOLUME),
    ],
)
def test_quantities_are_read_as_people_type_them(text, value, dimension):
    assert parse_quantity(text) == (pytest.approx(value), dimension)


@pytest.mark.parametrize("text", ["1,500 A", "5 MOhm", "1e999 V", "C/0", "nan A", "3 furlongs", ""])
def test_ambiguous_or_absurd_quantities_are_refused(text):
    with pytest.raises(InputError):
        parse_quantity(text)


def test_a_missing_unit_is_named():
    with pytest.raises(InputError, match="has no unit"):
        parse_quantity("4.2", units.VOLTAGE)


@given(st.floats(1e-6, 1e6), st.sampled_from(sorted(units.KINDS)))
def test_a_shown_quantity_reads_back(value, dimension):
    assert parse_quantity(str(Quantity(value, dimension)), dimension).value == pytest.approx(value, rel=1e-8)


@given(st.text("0123456789.,-+eE /CAVmµΩ°h%", max_size=12))
def test_any_text_gives_a_finite_quantity_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert abs(parse_quantity(text).value) < float("inf")


def test_durations_read_naturally():
    assert [format_duration(s) for s in (45, 125, 7500, 200_000)] == ["45 s", "2 min 05 s", "2 h 05 min", "2 d 7 h"]
