import contextlib
import json
import math
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import labstation
from benchmarks.papers.peer import CELL_WITH_BPX, cell_from_bpx, m50_bpx
from labstation.cells.definition import load_cell, stored_cell
from labstation.cells.particle.bpx import read_bpx
from labstation.cells.particle.curves import Curve
from labstation.core.errors import InputError, Location
from labstation.core.library import Source
from labstation.core.schema import validate
from labstation.runtime.plan import make_plan, plan_from_setup
from tests.support import protocol_of, run_steps, write


@cache
def bpx_text():
    return json.dumps(m50_bpx())


def changed(part, key, value):
    document = json.loads(bpx_text())
    document["Parameterisation"].setdefault(part, {})[key] = value
    return document


def curve(data):
    return validate(Curve, data, Location("cell.yaml"))


def test_geometry_gives_the_published_capacity(tmp_path):
    cell = cell_from_bpx(changed("User-defined", "Contact resistance [Ohm]", 0.003), tmp_path)
    assert cell.slow_capacity_ah == pytest.approx(5.153, abs=1e-3)
    assert cell.particle.film_resistance == 0.003


def test_the_cell_file_overrides_the_bpx_file():
    write("m50.json", bpx_text())
    cell = load_cell(write("c.yaml", CELL_WITH_BPX + "  film_resistance: 7 mOhm\n  negative: {radius: 4 um}\n"))
    assert (cell.particle.film_resistance, cell.particle.negative.radius) == (0.007, 4e-6)
    assert cell.particle.negative.full == 0.91062


def test_a_plan_and_a_recording_outlive_the_bpx_file():
    bpx, cell = write("lab/m50.json", bpx_text()), write("lab/c.yaml", CELL_WITH_BPX)
    plan = make_plan(protocol_of(["Rest for 1 s"]), "sim", cell)
    run_steps(["Discharge at 5 A for 20 s"], cell=cell, out="run.h5")
    labstation.replay(run_steps(["Discharge at 1 A for 5 s"], cell="lg-m50"), cell, out="replayed.h5")
    bpx.unlink()
    assert plan_from_setup(plan.setup()).cell == plan.cell
    for name in ("run.h5", "replayed.h5"):
        assert stored_cell(labstation.open(name).setup) == plan.cell
    with pytest.raises(InputError, match=r"c\.yaml, line 6: there is no BPX file"):
        load_cell(cell)


@pytest.mark.parametrize(
    ("part", "key", "value", "cause"),
    [
        ("Cell", "Electrode area [m2]", None, r"'Cell' has no 'Electrode area \[m2\]'"),
        ("Cell", "Electrode area [m2]", "large", "must be a number"),
        ("Negative electrode", "Particle", {"Graphite": {}, "Silicon": {}}, "blends 2 materials"),
        ("Negative electrode", "OCP [V]", "open('made', 'w')", "'open' cannot be used"),
        ("Negative electrode", "OCP [V]", "x", "must fall"),
        ("Positive electrode", "Diffusivity [m2.s-1]", -1, "leaves the range"),
        ("Positive electrode", "Thickness [m]", 7e-4, "its positive one"),
    ],
)
def test_a_wrong_parameter_is_named(tmp_path, part, key, value, cause):
    with pytest.raises(InputError, match=r"m50\.json: .*" + cause):
        cell_from_bpx(changed(part, key, value), tmp_path)
    assert not Path("made").exists()


@pytest.mark.parametrize(
    ("text", "cause"), [('{\n"a": }', "line 2"), ("[" * 100_000, "nested"), ("[]", "not a BPX")], ids=range(3)
)
def test_what_is_not_bpx_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read_bpx(Source("m50.json", text))


def test_a_bpx_file_is_not_a_cell():
    with pytest.raises(InputError, match=r"particle: \{bpx: m50.json\}"):
        load_cell(write("m50.json", bpx_text()))


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["x", "y", "formula"]), inner),
)


@given(st.data())
def test_any_value_anywhere_loads_or_is_refused(data):
    parameters = json.loads(bpx_text())["Parameterisation"]
    part = data.draw(st.sampled_from(["Cell", "Negative electrode", "Positive electrode"]))
    document = changed(part, data.draw(st.sampled_from(list(parameters[part]))), data.draw(JSON))
    with contextlib.suppress(InputError):
        assert np.isfinite(cell_from_bpx(document, Path()).model.ocv_v).all()


def test_formulas_follow_pythons_precedence():
    found = curve("-x ** 2 + 2 ** -1 * exp(-x) / cosh(x) - tanh(3e-1 * x)").at(np.array([0.4]))
    assert found == pytest.approx(-0.16 + 0.5 * math.exp(-0.4) / math.cosh(0.4) - math.tanh(0.12))


def test_a_table_may_run_backwards():
    assert curve({"x": [1, 0], "y": [3, 5]}).at(np.array([0.25, 2])) == pytest.approx([4.5, 3])


@pytest.mark.parametrize(
    "text",
    ["x.real", "x[0]", "y", "'1'", "2j", "x ^ 2", "exp(x, x)", "-" * 200 + "x", "(" * 900, "1+" * 3000],
    ids=range(10),
)
def test_only_modest_arithmetic_is_a_formula(text):
    with pytest.raises(InputError):
        curve(text)


@given(st.lists(st.sampled_from([*"x()+-*/9., ", "**", "exp", "1e308"]), max_size=20).map("".join))
def test_any_text_is_a_formula_or_is_refused(text):
    with contextlib.suppress(InputError):
        assert curve(text).at(np.linspace(0, 1, 3)).shape == (3,)
