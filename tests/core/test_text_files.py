from pathlib import Path

import pytest

from labstation.core.text_files import read_text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Zoë: 25 °C, 50 µA", "cp1252"),
        ("25 °C, 4.7 Ω", "cp1253"),
        ("温度 25 °C, 4.7 Ω", "gbk"),
        ("ソ 25 °C, 50 μA", "cp932"),
        ("온도 25 °C", "cp949"),
        ("T (°C);I (µA)", "cp850"),
        ("T (°C);R (mΩ)", "mac-roman"),
    ],
)
def test_the_code_page_is_told_by_the_signs_of_units(text, encoding):
    Path("file").write_bytes(text.encode(encoding))
    assert read_text(Path("file"), 1) == text


def test_a_stray_byte_does_not_spoil_the_rest():
    Path("file").write_bytes(b"Zo\xeb: " + "25 °C".encode())
    assert read_text(Path("file"), 1) == "Zoë: 25 °C"
