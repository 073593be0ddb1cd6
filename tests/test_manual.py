"""Follow each page of the manual from its top, in an empty folder that holds `first.h5`.

Blocks marked `sh` and `python` are run, and those marked `yaml KIND [FILE]` are checked. What needs
hardware, a display or minutes is marked `console` or `text`.
"""

import re
import shlex
from pathlib import Path

import pytest

import labstation
from labstation.cells.definition import load_cell
from labstation.hardware.config.station import load_station
from labstation.operations.campaigns.file import plan_campaign
from labstation.sequence.compiler import load_protocol
from tests.support import ROOT, cli, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LOADERS = {"protocol": load_protocol, "cell": load_cell, "station": load_station, "campaign": plan_campaign}


def blocks_of(page):
    return re.findall(r"^```(\w+) ?(.*)\n((?:.*\n)*?)```", page.read_text(encoding="utf-8"), re.MULTILINE)


def run_commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["labstation"]:
            outcome = cli(*words[1:])
            assert outcome.status == 0, f"{line}\n{outcome.err}"


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=lambda page: page.name)
def test_a_pages_snippets_work(page):
    if "--out first.h5" not in page.read_text(encoding="utf-8"):
        steps = ["Rest for 1 min", "Discharge at 1C for 10 min", "Rest for 5 min", "Charge at 1C for 10 min"]
        labstation.run(steps, "sim", "nmc-18650", out="first.h5")
    names = {}
    for language, marks, text in blocks_of(page):
        if language == "sh":
            run_commands(text)
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "yaml" and marks:
            kind, _, name = marks.partition(" ")
            LOADERS[kind](write(name or "snippet.yaml", text))
    assert Path("first.h5").exists()


def anchors_of(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors_of(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
