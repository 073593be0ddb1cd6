import pytest
from hypothesis import given
from hypothesis import strategies as st

from labstation import InputError
from labstation.core.yaml_files import value_at
from labstation.dashboard.editing.yaml_edits import read, with_value
from tests.support import ROOT

TEXT = """\
# About it
name: a   # its name
Max Voltage: 4.20 V
limits: {low: 1 V, high: 2 V}
model:
  rc:
    - {r: 0.010}
    - {r: 0.014}  # slow
  # the end of model
unknown: [1,   2]
"""


@pytest.mark.parametrize(
    ("keys", "value", "old", "new"),
    [
        ("name", "b", "name: a ", "name: b "),
        ("name", "x: #y", "name: a ", 'name: "x: #y" '),
        ("name", None, "name: a   # its name\n", ""),
        ("max_voltage", "4,3 V", "4.20 V", '"4,3 V"'),
        ("limits.low", None, "low: 1 V, ", ""),
        ("limits.high", None, ", high: 2 V", ""),
        ("limits.more.deep", "3", "2 V}", "2 V, more: {deep: 3}}"),
        ("model.r0", "5", "# slow\n", "# slow\n  r0: 5\n"),
        ("new.inner", ["1", "2"], "2]\n", "2]\nnew:\n  inner: [1, 2]\n"),
        ("model.rc", None, "model:\n  rc:\n    - {r: 0.010}\n    - {r: 0.014}  # slow\n", ""),
    ],
)
def test_only_the_edited_value_changes(keys, value, old, new):
    assert with_value(TEXT, keys.split("."), value) == TEXT.replace(old, new)


@pytest.mark.parametrize(
    ("text", "keys"),
    [("a: &x {v: 1}\nb: *x\n", "a.v"), ("a: &x {v: 1}\nb: *x\n", "b.v"), ("a: text\n", "a.v"), ("- 1\n", "a")],
)
def test_a_change_that_would_reach_further_is_refused(text, keys):
    with pytest.raises(InputError, match="Text tab"):
        with_value(text, keys.split("."), "2")


@given(st.text(st.characters(codec="utf-8", categories=("L", "N", "P", "S")) | st.just(" "), min_size=1, max_size=20))
def test_whatever_is_typed_is_read_back_as_typed(typed):
    for keys in (["name"], ["limits", "low"]) if typed.strip() else ():
        assert value_at(read(with_value(TEXT, keys, typed.strip())), keys) == typed.strip()


@pytest.mark.parametrize("name", ["cells/agm-70ah", "stations/cao-rack"])
def test_a_shipped_file_keeps_its_comments(name):
    text = (ROOT / "config" / f"{name}.yaml").read_text(encoding="utf-8")
    changed = with_value(with_value(text, ["limits", "delay"], "1 s"), ["limits", "delay"], None)
    assert changed == text
