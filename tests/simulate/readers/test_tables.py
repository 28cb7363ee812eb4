import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from dielast.simulate import InputError
from dielast.simulate.cases.files import read_loading

ROWS = [[0, 1, 0], [0.5, 1.125, 1.25], [90, 2, -4]]
BODY = "0,1,0\n0.5,1.125,1.25\n90,2,-4\n"
CLEAN = "time,stretch,voltage\n" + BODY
SCALED = "0,0,0\n500,12.5,1250\n90000,100,-4000\n"
IN_ORDER = {"columns": ["time", "stretch", "voltage"]}


def read(tmp_path, content, **options):
    path = tmp_path / "load.csv"
    if isinstance(content, openpyxl.Workbook):
        content.save(path)
    else:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    history = read_loading(path, options).history()
    return np.column_stack([history.time, history.stretch, history.voltage])


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        *((name, "Time (μs)") for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ("cp1252", "Größe: 23 °C\nTime (µs)"),
        ("gbk", "时间（μs）"),
    ],
)
def test_encodings(tmp_path, encoding, header, line_end):
    text = f"{header},stretch,voltage\n0,1,0\n5e5,1.125,1.25\n9e7,2,-4".replace("\n", line_end)
    np.testing.assert_allclose(read(tmp_path, text.encode(encoding)), ROWS)


SAME = {
    "tabs": (CLEAN.replace(",", "\t"), {}),
    "spaces": (CLEAN.replace(",", "   "), {}),
    "semicolons and commas": (CLEAN.replace(",", ";").replace(".", ","), {}),
    "spaces and commas": (CLEAN.replace(",", " ").replace(".", ","), {}),
    "quoted commas": ('time,stretch,voltage\n"0","1","0"\n"0,5","1,125","1,25"\n"90","2","-4"', {}),
    "notes": ("Test 4, VHB\nTime,12:00\nLength,60\n\nTIME, Stretch ,VOLTAGE\n,,\n" + BODY + "\nEnd\n", {}),
    "comments": ("# time (s) stretch voltage [kV]\n# a remark\n" + BODY.replace(",", " "), {}),
    "units in the header": ("time [ms],Strain (%),voltage/V\n" + SCALED, {}),
    "units as suffixes": ("time_ms,strain %,voltage in V\n" + SCALED, {}),
    "units in a row": ("time,strain,voltage\n(MS),%,[v]\n" + SCALED, {}),
    "units in a comment": ("# time strain voltage\n# ms % V\n" + SCALED.replace(",", " "), {}),
    "units in the cells": ("time (s),stretch,voltage\n0 s,1,0 V\n500 ms,1.125,1.25kV\n1.5 min,2,-4 kV", {}),
    "a dash for a unit": ("time (ms),strain (%),voltage (V)\nms,%,-\n" + SCALED, {}),
    "a unit of one": ("time,stretch,voltage\ns,1,kV\n" + BODY, {}),
    "units given": (
        "time,strain,voltage\n" + SCALED,
        {"units": {"time": "ms", "strain": "%", "voltage": "V"}},
    ),
    "units under another language": (
        "Zeit,Dehnung,Spannung\nms,%,V\n" + SCALED,
        {"columns": ["time", "strain", "voltage"]},
    ),
    "no header": (BODY, IN_ORDER),
    "a skipped column": ("a,0,1,0\nb,0.5,1.125,1.25\nc,90,2,-4", {"columns": [None, *IN_ORDER["columns"]]}),
    "renamed": ("t (ms),strain (%),U (V)\n" + SCALED, {"columns": {"time": "t", "voltage": "u"}}),
    "displacement": ("time,extension (cm),voltage\n0,0,0\n0.5,1,1.25\n90,8,-4", {"length": 80}),
    "other columns": ('note,voltage,stretch,time\n"a,\nb",0,1,0\n,1.25,1.125,0.5\n5",-4,2,90', {}),
    "selected": (
        "id;time;stretch;voltage\n1;0;1;0\n1;7;3;0\n2;0;1;0\n2;0,5;1,125;1,25\n2;90;2;-4",
        {"select": {"ID": 2}},
    ),
    "a vendor's names": (
        "Elapsed Time,Tensile strain (Extension),Applied voltage\n(ms),(%),(V)\n" + SCALED,
        {},
    ),
    "German names": ("Prüfzeit [ms];Dehnung [%];Spannung [V]\n" + SCALED.replace(",", ";"), {}),
    "Polish names": (("Czas (ms),Odkształcenie (%),Napięcie (V)\n" + SCALED).encode("cp1250"), {}),
    "Czech names": (
        ("Číslo,Čas,Přetvoření,Zdroj ť\n" + "".join(f"7,{row}\n" for row in BODY.split())).encode("cp1250"),
        {"columns": {"stretch": "Přetvoření", "voltage": "Zdroj ť"}},
    ),
    "a true strain": ("time,True strain,voltage\n0,0,0\n0.5,0.117783036,1.25\n90,0.693147181,-4", {}),
    "a gauge length beats a vendor's strain": (
        "time,Extension,Tensile strain,voltage\n0,0,0,0\n0.5,10,1,1.25\n90,80,8,-4",
        {"length": 80},
    ),
    "results above the data": ("Test time,Tensile strain\n90,1\n" + CLEAN, {}),
    "a clock": ("time,stretch,voltage\n10:15:00,1,0\n10:15:00.5,1.125,1.25\n10:16:30,2,-4", {}),
    "a clock at midnight": (
        "time,stretch,voltage\n11:59:00 PM,1,0\n11:59:00.5 PM,1.125,1.25\n12:00:30 AM,2,-4",
        {},
    ),
    "a stopwatch": ("time,stretch,voltage\n00:00.0,1,0\n00:00.5,1.125,1.25\n01:30.0,2,-4", {}),
    "dates": (
        "31.12.2024 23:59:00;1;0\n31.12.2024 23:59:00,5;1,125;1,25\n01.01.2025 00:00:30;2;-4",
        IN_ORDER,
    ),
    "repeated headers": (
        "time,stretch,voltage\ns,-,kV\n0,1,0\nBlock,two\ntime,stretch,voltage\ns,-,kV\n" + BODY[6:],
        {},
    ),
    "a longer column beside": ("time,stretch,voltage,other\n" + BODY + ",,,7\n,,,8\n", {}),
    "a range of rows": ("time,stretch,voltage\n9,9,x\n" + BODY + "0,0,0,0", {"rows": [3, 5]}),
    "offsets and signs": (
        "time,displacement,voltage\n7,100,0\n7.5,90,1.25\n97,20,-4",
        {"tare": ["time", "displacement"], "negate": "displacement", "length": 80},
    ),
    "thousands": (
        'time,stretch,voltage (V)\n0,1,0\n0.5,1.125,"1,250"\n90,2,"−4,000"',
        {"decimal": "point"},
    ),
}


@pytest.mark.parametrize(("text", "options"), SAME.values(), ids=SAME)
def test_a_saved_table_equals_the_clean_one(tmp_path, text, options):
    np.testing.assert_allclose(read(tmp_path, text, **options), ROWS)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN + '"1,250",2,0', {}, "line 5: the time '1,250' could be 1250 or 1.250"),
        ("time;stretch\n0;1\n1,250;2", {}, "line 3: the time '1,250' could be"),
        ("time;stretch\n0;1\n1.250;2", {}, "line 3: the time '1.250' could be"),
        (CLEAN + "91,2,5,0", {}, "line 5: found 4 cells where 3"),
        ("0,1\n0,5,1,5", {"columns": ["time", "stretch"]}, "line 2: found 4 cells where 2"),
        ("time note stretch voltage\n0 7 1 0\n1 2 3", {}, "line 3: found 3 cells where 4"),
        (CLEAN + "\n91,,0", {}, "line 6: the stretch is empty"),
        (CLEAN + "91", {}, "line 5: the stretch is empty"),
        (CLEAN + "91,nan,0", {}, "line 5: the stretch 'nan' is not a finite number"),
        (CLEAN + "91,1e999,0", {}, "line 5: the stretch '1e999' is not a finite number"),
        (CLEAN + "10²,1,0", {}, "line 5: the time '10.2' is not"),
        (CLEAN + "#N/A,2,0\n92,2,0", {}, "line 5: the time '#N/A'"),
        ("O,1,0\n" + BODY, IN_ORDER, "line 1: the time 'O'"),
        ("#REF!,1,0\n" + BODY, IN_ORDER, "line 1: the time '#REF!'"),
        ("time,stretch,voltage\nweeks,x,y\n" + BODY, IN_ORDER, "line 2: 'weeks' is not a unit"),
        ("t l my field (V)\n" + BODY.replace(",", " "), IN_ORDER, "line 1: names with spaces"),
        (CLEAN + "89,2,0", {}, "line 5: time runs backwards"),
        (CLEAN + "91,0,0", {}, "line 5: the stretch must be positive"),
        (CLEAN.replace("time", "time (weeks)"), {}, "line 1: 'weeks' is not a unit of time"),
        (CLEAN.replace("voltage", "voltage (MV)"), {}, "line 1: 'MV' is not a unit"),
        (CLEAN.replace("time", "time_days"), IN_ORDER, "line 1: 'days' is not a unit"),
        ("a,b,c\ns,-,statvolt\n" + BODY, IN_ORDER, "line 2: 'statvolt' is not a unit"),
        (CLEAN.replace("time", "time (s)"), {"units": {"time": "ms"}}, "both in s and in ms"),
        (CLEAN.replace("voltage", "votlage"), {}, "line 1: .* found no voltage"),
        (CLEAN.replace("voltage", "time"), {}, "columns 1 and 3 both hold time"),
        (CLEAN, {"columns": ["stretch", "time"]}, "has stretch where the header has 'time'"),
        ("time,strain\n0,0\n1,200", {}, 'line 3: the strain gives stretches up to 201.*{strain: "%"}'),
        ("time,stretch\n01:30,1\n01:40,2", {}, "line 2: '01:30' could be minutes and seconds"),
        ("time,stretch\n1/2/2024 23:00:00,1\n2/2/2024 1:00:00,2", {}, "line 2: the dates .* can be misread"),
        ("time,stretch\n10:00:00,1\n7,2", {}, "line 3: the time is not a clock reading"),
        (
            "time,stretch\ns,1\n0,1\ntime,stretch\nms,1\n5,2",
            {},
            "line 5: the header is repeated, but not the units",
        ),
        (CLEAN, {"rows": [4, None]}, "the numbers are on lines 2 to 4"),
        (CLEAN, {"tare": ["force"]}, "found no force, which `tare` names"),
        ("a,b,c\n" + BODY, {}, r"line 1: found no header .* but \['a', 'b', 'c'\]"),
        (b"MATLAB 5.0 MAT-file\0", {}, "a MATLAB file cannot be read"),
        (CLEAN.replace("stretch", "displacement"), {}, "needs `length`"),
        (CLEAN, {"select": {"voltage": 7}}, "no row has voltage = 7; there are 0, 1.25, -4"),
        (BODY, {}, "line 1: found no header"),
        ("time,stretch,voltage\n", {}, "no rows of numbers"),
        (b"\xd0\xcf\x11\xe0", {}, "save it as .xlsx"),
        (b"PK\x03\x04 cut short", {}, "cannot be read as an .xlsx"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_place(tmp_path, text, options, message):
    with pytest.raises(InputError, match=f"load.csv.*{message}"):
        read(tmp_path, text, **options)


def test_a_load_can_be_absent(tmp_path):
    assert read(tmp_path, "time,stretch\n0,1\n1,2").tolist() == [[0, 1, 0], [1, 2, 0]]
    table = read(tmp_path, "time,voltage,current\n0,0,5\n1,2,5", columns={"stretch": None})
    assert table.tolist() == [[0, 1, 0], [1, 1, 2]]


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Run 1")
    for row in (["time", "strain (%)", "voltage"], [0, 0, 0], [], [0.5, 0.125, "1.25"], [90, 100, -4]):
        sheet.append(row)
    sheet["B4"].number_format = "0.0%"
    np.testing.assert_allclose(read(tmp_path, book), ROWS)

    book.create_sheet("Run 2").append([1, 2])
    with pytest.raises(InputError, match=r"set `worksheet` to one of \['Run 1', 'Run 2'\]"):
        read(tmp_path, book)
    np.testing.assert_allclose(read(tmp_path, book, worksheet="Run 1"), ROWS)


def test_a_machines_own_file():
    history = read_loading(Path(__file__).with_name("machine_export.csv"), {"length": 60}).history()
    np.testing.assert_allclose(history.stretch, 2 - 0.04 * np.abs(history.time - 25))


def test_a_long_log_with_repeated_times(tmp_path):
    time = np.arange(100_000) // 4 * 0.01
    stretch = 1 + time / 250 + np.random.default_rng(0).normal(0, 1e-4, len(time))
    lines = (f"{a:.2f};{b:.7f}".replace(".", ",") for a, b in zip(time, stretch, strict=True))
    table = read(tmp_path, "\n".join(["time;stretch", *lines]))
    np.testing.assert_allclose(table[:, :2], np.column_stack([time, stretch]), atol=1e-7)


def test_limits(tmp_path):
    with pytest.raises(InputError, match="limit of 2,000,000 lines"):
        read(tmp_path, "time,stretch\n" + "0,1\n" * 2_000_000)
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(10**12)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read_loading(tmp_path / "large.csv", {})
    (tmp_path / "large.csv").unlink()
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w") as archive:
        archive.writestr("sheet.xml", "")
        archive.getinfo("sheet.xml").file_size = 10**9
    with pytest.raises(InputError, match="limit of 400 MB"):
        read_loading(tmp_path / "large.xlsx", {})
