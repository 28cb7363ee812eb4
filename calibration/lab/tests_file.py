"""From the YAML file that lists a lab's tests to measurements."""

from pathlib import Path
from typing import Any

from dielast.calibration.lab.dead_load import is_dead_load, read_dead_load
from dielast.calibration.lab.device_log import DEVICES, read_device
from dielast.calibration.lab.listing import ListedTest
from dielast.calibration.lab.measurement import Measurement
from dielast.calibration.lab.pooling import check_one_test
from dielast.calibration.lab.spectra import read_moduli, read_permittivity
from dielast.calibration.lab.tension import read_tension, sheet_of
from dielast.simulate import InputError
from dielast.simulate.readers.columns import Columns
from dielast.simulate.readers.yaml_file import read_yaml


def read_tests(path: Path) -> list[Measurement]:
    """The tests that the file `path` lists, each read and checked."""
    content = read_yaml(path)
    items = content.pop("tests", None)
    if not isinstance(items, list) or not items:
        raise InputError(f"{path}: expected `tests:` and under it a list of {{file: …, mode: …}}")
    if content:
        raise InputError(f"{path}: {next(iter(content))} is not a known key")
    tests = []
    for number, item in enumerate(items, 1):
        try:
            tests.append(_read_test(item, path.parent))
        except InputError as error:
            raise InputError(f"{path}, test {number}: {error}") from None
    if all(test.held_out for test in tests):
        raise InputError(f"{path}: every test is held out, so there is nothing to fit")
    return tests


def _read_test(item: Any, folder: Path) -> Measurement:
    """The kind of a test follows from its mode, its keys and its columns."""
    if not isinstance(item, dict):
        raise InputError(f"expected {{file: …, mode: …}}, not {item!r}")
    if item.get("mode") in DEVICES:
        return read_device(item, folder)
    entry = ListedTest.parse(item)
    path = entry.path_in(folder)
    if entry.mode == "sheet":
        # The pre-stretch has shortened the sheet by the time that it is gripped.
        sheet = sheet_of(entry)
        columns = Columns(path, entry.replace(length=None), length=sheet.length / sheet.prestretch**0.5)
    else:
        columns = Columns(path, entry)
    if not entry.pooled:
        check_one_test(columns)
    if entry.mode == "permittivity":
        return read_permittivity(entry, columns)
    if "storage_modulus" in columns:
        return read_moduli(entry, columns)
    return read_dead_load(entry, columns) if is_dead_load(entry, columns) else read_tension(entry, columns)
