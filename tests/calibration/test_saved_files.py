"""A loading table, a device's log and a pull give the same numbers however they are saved."""

from itertools import product

import numpy as np
import pytest

from dielast.calibration.lab.tests_file import read_tests
from dielast.simulate.cases.files import read_loading

TABLE = [
    ["Time (ms)", "Voltage (V)", "Displacement (µm)", "Force (N)", "T (°C)"],
    ["0", "0", "5880.5", "0.125", "23.5"],
    ["500", "1250.5", "6000", "0.25", "23.5"],
    ["1000", "2500", "6400.25", "0.5", "23.5"],
]
LOADS = [[0, 0.5, 1], [0, 1.2505, 2.5]]
MOTION = np.array([5.8805, 6, 6.40025])
DIALECTS = {
    "commas": ",.",
    "semicolons": ";,",
    "tabs": "\t.",
    "tabs and commas": "\t,",
    "spaces": " .",
    "bars": "|.",
}
TITLES = ("", "Prüfung 4, VHB 4910\nLänge{0}60\nDatum{0}14.03.2031\n\n")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("dialect", DIALECTS.values(), ids=DIALECTS)
def test_separators_encodings_and_titles(tmp_path, tests_file, encoding, dialect):
    (separator, mark), path = dialect, tmp_path / "saved.csv"
    in_a_row = [list(parts) for parts in zip(*(label.split() for label in TABLE[0]), strict=True)]
    for title, header in product(TITLES, (TABLE[:1], in_a_row)):
        lines = (separator.join(row).replace(".", mark) for row in header + TABLE[1:])
        path.write_text(title.format(separator) + "\n".join(lines), encoding, newline="\r\n")
        loading = read_loading(path, {"length": 10}).history()
        device, pull = read_tests(
            tests_file(
                {"file": path, "mode": "cone"},
                {"file": path, "mode": "pure_shear", "length": 10, "width": 2, "thickness": 1},
            )
        )
        for history in (loading, device.history, pull.history):
            np.testing.assert_allclose([history.time, history.voltage], LOADS)
        np.testing.assert_allclose([loading.stretch, pull.history.stretch], [1 + MOTION / 10] * 2)
        np.testing.assert_allclose([device.measured, pull.measured], [MOTION, [62.5, 125, 250]])
        assert [device.temperature, pull.temperature] == pytest.approx([296.65] * 2)
