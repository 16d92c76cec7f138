import codecs

import pytest

from traffic.text import decode_text

TEXT = "time (µs),größe\n1,2\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (b"", "cp1252"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_every_way_of_saving_gives_the_same_text(mark, encoding, line_end):
    assert decode_text(mark + TEXT.replace("\n", line_end).encode(encoding)) == TEXT


@pytest.mark.parametrize("text", ["", "\u0394t,x\n1,2\n", "\u22123\n", "\xb0\n1\n", "a,Певу\n" * 9])
def test_utf8_is_never_taken_for_a_code_page(text):
    assert decode_text(text.encode()) == text


@pytest.mark.parametrize(("name", "encoding"), [("Робот", "cp1251"), ("ロボ", "cp932")])
def test_another_code_page_keeps_its_ascii(name, encoding):
    assert decode_text(f"a,{name},1\n".encode(encoding)).split(",")[::2] == ["a", "1\n"]


@pytest.mark.parametrize("name", ["Fräse", "Öl", "Presse à bras", "Time (µs)", "5 €", "°"])
def test_a_short_western_file_is_not_taken_for_another_script(name):
    assert decode_text(f"{name}\n1\n".encode("cp1252")) == f"{name}\n1\n"
