from pathlib import Path

import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

from labstation import InputError
from labstation.cells.definition import load_cell
from labstation.core import library
from labstation.dashboard.editing.completions import STEPS, completions
from labstation.dashboard.editing.lab_files import Draft
from labstation.runtime.plan import make_plan
from tests.dashboard.driving import click, soon, type_in
from tests.support import IDEAL_CELL, write


def page_of(window, name, file=None):
    window.go(name)
    page = window.page(name)
    if file:
        page.open(file)
    return page


def fill(page, path, text):
    type_in(page.form.fields[tuple(path.split("."))], text + "\r")


def test_a_cell_is_made_in_the_form(window):
    page = page_of(window, "cells")
    capacity = page.form.fields["capacity",]
    fill(page, "capacity", "3 V")
    soon(lambda: "3 V" in capacity.problem.text())
    click(page.save)
    assert "Not saved" in window.message.label.text()
    fill(page, "capacity", "3 Ah")
    soon(page.form.fields["limits", "min_voltage"].problem.isVisible)
    for key, text in (("min_voltage", "2,4 V"), ("max_voltage", "4.3 V"), ("max_charge_current", "3 A")):
        fill(page, f"limits.{key}", text)
    type_in(page.form.fields["limits", "max_discharge_current"], "6 A")
    type_in(page.name, "pouch")
    click(page.save)
    cell = load_cell("pouch")
    assert (cell.name, cell.capacity, cell.limits.min_voltage, cell.limits.max_discharge_current) == (
        "pouch",
        3,
        2.4,
        6,
    )


def test_a_shipped_cell_is_copied_with_all_that_the_form_did_not_touch(window):
    shipped = library.find("cell", "agm-70ah")
    before = shipped.read_text(encoding="utf-8")
    page = page_of(window, "cells", "agm-70ah")
    fill(page, "limits.max_charge_current", "20 A")
    page.open("ideal")
    page.open("agm-70ah")
    click(page.save)
    expected = before.replace("current: 70 A", "current: 20 A").replace("name: agm", "name: my-agm")
    assert library.find("cell", "my-agm-70ah").read_text(encoding="utf-8") == expected
    assert shipped.read_text(encoding="utf-8") == before


def test_saving_never_replaces_what_was_not_opened(lab):
    draft = Draft.open("cell", "ideal")
    for name, words in (("nmc-18650", "already"), ("../out", "cannot be"), ("ideal", "changed on disk")):
        write("config/cells/ideal.yaml", IDEAL_CELL + "# by a colleague\n")
        draft.name = name
        with pytest.raises(InputError, match=words):
            draft.save()
    assert "colleague" in Path("config/cells/ideal.yaml").read_text()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1251"])
def test_saving_keeps_the_encoding_and_line_ends(lab, encoding):
    text, path = (IDEAL_CELL + "# Образец 7\n").replace("\n", "\r\n"), Path("config/cells/ideal.yaml")
    path.write_bytes(text.encode(encoding))
    draft = Draft.open("cell", "ideal")
    draft.text = draft.text.replace("1 Ah", "2 Ah")
    draft.save()
    assert path.read_bytes() == text.replace("1 Ah", "2 Ah").encode(encoding)


def test_a_station_is_edited_and_its_connection_tested(window):
    page = page_of(window, "stations")
    model = page.form.fields["instruments", "supply", "model"].editor
    assert model.findText("keysight-n5700") > 0 > model.findText("bk-8600")
    fill(page, "instruments.load.max_current", "7 A")
    assert "    max_current: 7 A" in page.editor.toPlainText()
    click(page.test)
    soon(lambda: page.findings)
    assert {row["role"]: row["ok"] for row in page.findings} == {"supply": True, "load": True, "station": True}


def test_the_protocol_editor_completes_and_marks_the_line_of_an_error(window):
    page = page_of(window, "protocols")
    editor = page.editor
    editor.clear()
    QTest.keyClicks(editor, "steps:\r- re")
    QTest.keyClick(editor.completer.popup(), Qt.Key.Key_Return)
    QTest.keyClicks(editor, "\rDischarge at 99 A for 1 s")
    assert editor.toPlainText() == "steps:\n  - Rest for 10 min\n  - Discharge at 99 A for 1 s"
    soon(lambda: editor.error_line == 3)
    assert page.verdict.label.text().startswith("Line 3: ")
    editor.setPlainText(editor.toPlainText().replace("99", "1"))
    soon(lambda: page.preview.figures["duration"].text() == "10 min 01 s")
    assert editor.error_line == 0
    page.use()
    assert window.page("new").fields["protocol"].value == "my-protocol"


@pytest.mark.parametrize("step", STEPS)
def test_each_offered_step_can_be_run(step):
    assert make_plan([{"repeat": 1, "steps": ["Rest for 1 s", step]}], "sim", "nmc-18650").visits


@pytest.mark.parametrize(
    ("line", "typed", "offered"),
    [
        ("  - Charge at $ra", "$ra", "$rate"),
        ("  - Charge at ${2 * cell.c", "cell.c", "cell.capacity"),
        ("  - Charge at $rate un", "un", "until "),
        ("  - include: cc", "cc", "cccv"),
        ("per", "per", "period: "),
    ],
)
def test_completions_suit_the_place(line, typed, offered):
    found = completions(line, "parameters:\n  rate: {default: 1C}\n", ["cell.capacity"])
    assert found[0] == typed
    assert offered in found[1]
