from pathlib import Path

import pytest

from labstation.cells.definition import load_cell
from labstation.core import library
from labstation.core.errors import InputError
from labstation.core.library import Source
from labstation.core.yaml_files import parse_yaml
from tests.support import IDEAL_CELL, write


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_usual_encoding_with_crlf_gives_the_same_cell(encoding):
    text = IDEAL_CELL.replace("5 A}", "5 A, Max Temperature: 45 °C}").replace("\n", "\r\n")
    Path("cell.yaml").write_bytes(text.encode(encoding))
    assert load_cell("cell.yaml").limits.max_temperature == 45


def test_a_decimal_comma_inside_braces_keeps_its_decimals():
    assert load_cell(write("cell.yaml", IDEAL_CELL.replace("4.3 V", "4,3 V"))).limits.max_voltage == 4.3


def test_a_misspelt_limit_is_an_error_with_its_line_and_a_suggestion():
    with pytest.raises(InputError, match=r"cell\.yaml, line 6.*Did you mean 'max_temperature'"):
        load_cell(write("cell.yaml", IDEAL_CELL.replace("5 A}", "5 A, max_temprature: 45 °C}")))


ALIAS_BOMB = "a0: &a0 [x, x, x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 30))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ALIAS_BOMB, "aliases included"),
        ("[" * 500, "nested"),
        ("a: !!python/object/apply:os.getcwd []", "tags are not read"),
        ("a: 1\nA: 2", "given twice"),
        ("a: [1", "not valid YAML"),
    ],
    ids=["alias bomb", "deep", "tag", "duplicate", "unclosed"],
)
def test_harmful_yaml_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_yaml(Source("x.yaml", text))


def test_an_oversized_file_is_refused():
    with pytest.raises(InputError, match="limit of 1 MB"):
        load_cell(write("cell.yaml", "#" * 2_000_000))


def test_the_users_own_folder_comes_before_the_shipped_files():
    assert load_cell("agm-70ah").capacity == 70
    write("home/config/cells/agm-70ah.yaml", IDEAL_CELL)
    assert load_cell("agm-70ah").capacity == 1


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'nmc-18650'"):
        library.find("cell", "nmc18650")
