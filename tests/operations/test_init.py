from pathlib import Path

import labstation
from tests.support import cli, write


def test_a_new_lab_folder_runs_and_keeps_what_was_there():
    kept = write("protocols/my-protocol.yaml", "steps: [Rest for 7 s]")
    assert cli("init", ".").status == 0
    assert kept.read_text() == "steps: [Rest for 7 s]"
    assert labstation.check("my-protocol", "my-station", "my-cell").duration_s == 7
    cell = Path("config/cells/my-cell.yaml")
    assert (cell.parent / cell.read_text(encoding="utf-8").splitlines()[0].partition("=")[2]).is_file()
