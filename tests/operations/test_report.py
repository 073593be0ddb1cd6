import base64
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import labstation
from tests.analysis.made_up import recording
from tests.support import cli, run_steps, sim_station, write

MARKUP = "<script>alert(1)</script><b>"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.pictures = set(), "", {}
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "img":
            self.pictures[dict(attributes)["alt"]] = dict(attributes)["src"]

    def handle_data(self, data):
        self.text += data + " "


def test_a_tripped_run_says_why_and_users_text_stays_text():
    station = sim_station("faults: [{at: 50 s, temperature: 80 °C}]", "limits: {max_temperature: 50 °C}")
    run = run_steps(f"name: '{MARKUP}'\nsteps: [Discharge at 1 A for 1 min]", station, notes=MARKUP)
    assert cli("report", run.path, "--out", "report.html", "--plots", "plots").status == 0
    page = Page("report.html")
    assert {"script", "b", "link"}.isdisjoint(page.tags)
    for expected in (MARKUP, "tripped", "above the limit of 50 °C", "simulated supply", "Discharge at 1 A for 1 min"):
        assert expected in page.text
    assert "State of charge: SOC / % against Time / min" in page.pictures
    assert all(source.startswith("data:image/") for source in page.pictures.values())
    assert Path("plots/01-voltage.png").read_bytes().startswith(b"\x89PNG")


def test_a_month_of_noise_stays_under_5_mb_and_shows_its_spike():
    time_s = np.arange(0, 31 * 86400.0, 4)
    noise = np.random.default_rng(1).normal(0, 1, len(time_s))
    voltage_v = 3.7 + 0.01 * noise
    voltage_v[123_456] = 9.0
    path = labstation.report(recording(time_s=time_s, current_a=noise * 0, voltage_v=voltage_v), "month.html")
    assert path.stat().st_size < 5e6
    picture = Page(path).pictures["Voltage: Voltage / V against Time / d"]
    assert re.search(rb"<!-- 8(\.0)? -->", base64.b64decode(picture.partition(",")[2])), "the axis reaches the spike"


def test_another_cyclers_file_gets_the_analysis_that_suits_it():
    rows = "".join(f"{10 * n},{-1 if n else 0},{4.1 - n / 300}\n" for n in range(361))
    labstation.report(write("cycler.csv", "time_s,current_a,voltage_v\n" + rows), "cycler.html")
    assert re.search(r"Capacity\s+1 Ah", Page("cycler.html").text)


def test_a_report_never_replaces_a_recording():
    run = run_steps(["Rest for 1 s"])
    with pytest.raises(labstation.InputError, match="html"):
        labstation.report(run, run.path)


def test_the_cycle_table_counts_regeneration_and_discharge_apart():
    write("drive.csv", "time_s,current_a\n0,-2\n360,1\n720,0\n")
    page = Page(labstation.report(run_steps(["Follow profile drive.csv"]), "drive.html"))
    row = re.search(r"Discharge / Wh\s+1\s+(\S+)\s+(\S+)", page.text.rpartition("Cycles")[2])
    assert (float(row[1]), float(row[2])) == pytest.approx((0.1, 0.2), rel=0.02)
