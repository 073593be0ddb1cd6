import json
import runpy

import pytest
from ruamel.yaml import YAML

from tests.support import ROOT

FOLDERS = {
    "protocol": "protocols",
    "cell": "config/cells",
    "station": "config/stations",
    "campaign": "config/campaigns",
    "instrument": "instruments",
    "layout": "gui/layouts",
    "theme": "gui/themes",
}


def committed(kind):
    return (ROOT / "schemas" / f"{kind}.schema.json").read_text(encoding="utf-8")


def problems(kind, text):
    validator = pytest.importorskip("jsonschema").Draft202012Validator(json.loads(committed(kind)))
    return [problem.message for problem in validator.iter_errors(YAML(typ="safe").load(text))]


def test_the_schemas_are_those_of_the_models():
    script = runpy.run_path(str(ROOT / "scripts" / "make_schemas.py"))
    assert set(script["MODELS"]) == set(FOLDERS)
    stale = [kind for kind in FOLDERS if script["schema_of"](kind) != committed(kind)]
    assert not stale, "Run: python scripts/make_schemas.py"


@pytest.mark.parametrize("kind", FOLDERS)
def test_every_shipped_file_fits_its_schema(kind):
    found = {
        path.name: problems(kind, path.read_text(encoding="utf-8")) for path in (ROOT / FOLDERS[kind]).glob("*.yaml")
    }
    assert found and not any(found.values()), found


def test_an_editor_accepts_our_spellings_and_marks_a_wrong_key():
    loop = "steps: [{for each: {rate: [1C]}, steps: [Rest for 1 s]}, {repeat: 3, steps: [{step: Rest for 1 s}]}]\n"
    assert not problems("protocol", loop + "limits: {max voltage: 4 V}")
    assert problems("protocol", loop + "limits: {max_votage: 4 V}")
    assert problems("protocol", loop.replace("step:", "stp:"))
