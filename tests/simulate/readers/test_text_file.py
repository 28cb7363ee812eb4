from itertools import product
from pathlib import Path

import pytest

from dielast.simulate import InputError
from dielast.simulate.readers.text_file import decode

UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
WESTERN = ("t (µs)", "t/µs", "Weg [µm]", "A (mm²)", "T/°C", "Größe (µm)", "Tensão", "# 23 °C ± 1\ndurée")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        *((encoding, (*WESTERN, "t (μs)", "λ", "时间（μs）")) for encoding in UNICODE),
        ("cp1252", WESTERN),
        ("gbk", ("时间（μs）", "位移(mm)")),
    ],
)
def test_units_survive_in_short_and_long_tables(encoding, names):
    for name, separator, rows, end in product(names, ",\t", (2, 3, 500), ("\n", "\r\n")):
        text = f"{name},U\n" + "".join(f"{row},{row / 8}\n" for row in range(rows))
        text = text.replace(",", separator)
        assert decode(text.replace("\n", end).encode(encoding), Path("a.csv")) == text


def test_an_empty_file_is_text():
    assert decode(b"", Path("a.csv")) == ""


def test_binary_data_are_refused():
    with pytest.raises(InputError, match=r"a\.csv: this is not a text file"):
        decode(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", Path("a.csv"))
