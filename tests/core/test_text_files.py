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


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *((name, "cp1251") for name in ("Образец 7", "Иванов", "Ячейка №3, 25 °C", "Зразок їжак")),
        *((name, "gbk") for name in ("张伟", "样品 3", "磷酸铁锂电池", "测试人员 王芳")),
        ("Аккумулятор свинцовый", "cp866"),
        ("鋰離子電池循環測試", "cp950"),
        ("リチウムイオン電池の試験", "cp932"),
        ("배터리 시험", "cp949"),
        ("Δοκιμή μπαταρίας", "cp1253"),
        *((name, "cp1252") for name in ("Größe, créée à São João", "«é» “été”", "Jyväskylä ———")),
    ],
)
def test_a_name_survives_in_its_own_code_page(name, encoding):
    text = f"name: {name}\n" + "0.0,1.5,3.7\n" * 500
    Path("file").write_bytes(text.encode(encoding))
    assert read_text(Path("file"), 1) == text
