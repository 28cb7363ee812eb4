"""From the YAML file that lists a lab's tests to measurements."""

from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import StrictBool, model_validator

from dielast.calibration.measurements import Measurement, Spectrum, Tension
from dielast.simulate import InputError, Point, Sheet, Table
from dielast.simulate.readers.columns import Columns
from dielast.simulate.readers.table_format import TableFormat
from dielast.simulate.readers.yaml_file import read_yaml
from dielast.simulate.settings import Count, Positive, Real

MAX_FIELD = 1000.0  # kV/mm; above the breakdown of any elastomer
REVERSAL = 0.05  # of the range of the stretch; a smaller turn is noise

_LOAD_KEYS = {"rate", "stretch", "voltage", "length", "width", "thickness"}
_MODE_KEYS = {"sheet": _LOAD_KEYS | {"prestretch", "cells"}, "permittivity": {"prestretch"}}
_POINT_KEYS = _LOAD_KEYS | {"area"}


class ListedTest(TableFormat):
    """One item of `tests`; docs/calibration.md explains each key."""

    file: str
    mode: Literal["uniaxial", "pure_shear", "equibiaxial", "simple_shear", "sheet", "permittivity"]
    held_out: StrictBool = False
    rate: Positive | None = None
    stretch: Positive | None = None
    voltage: Real | None = None
    area: Positive | None = None
    width: Positive | None = None
    thickness: Positive | None = None
    prestretch: Positive | None = None
    cells: tuple[Count, Count, Count] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in sorted(_POINT_KEYS.union(*_MODE_KEYS.values()) - _MODE_KEYS.get(self.mode, _POINT_KEYS)):
            if getattr(self, key) is not None:
                raise ValueError(f"{key} has no meaning with mode: {self.mode}")
        if self.area and self.width:
            raise ValueError("give area, or width and thickness, but not both")
        return self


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
    if not isinstance(item, dict):
        raise InputError(f"expected {{file: …, mode: …}}, not {item!r}")
    entry = ListedTest.parse(item)
    path = folder / Path(entry.file).expanduser()
    if not path.exists():
        path = folder / entry.file.replace("\\", "/")  # as typed on Windows
    if entry.mode == "permittivity":
        test: Measurement = _read_spectrum(entry, Columns(path, entry))
    else:
        test = _read_tension(entry, path)
    if not test.measured.any():
        raise InputError(f"{path}: every measured value is zero")
    return test


def _identity(entry: ListedTest, columns: Columns) -> dict[str, Any]:
    selection = "".join(f", {name} {value}" for name, value in (entry.select or {}).items())
    read = ", ".join(
        name if unit == "1" else f"{name} in {unit}" for name, unit in columns.units_used.items()
    )
    return {
        "file": entry.file,
        "label": columns.path.name + selection,
        "description": f"{entry.mode}, {len(columns):,} rows of {read}",
        "held_out": entry.held_out,
    }


def _read_spectrum(entry: ListedTest, columns: Columns) -> Spectrum:
    frequency, measured = columns["frequency"], columns["permittivity"]
    columns.refuse(frequency <= 0, "the frequency must be positive")
    columns.refuse(measured < 0.5, "the permittivity is far below that of a vacuum: set `units`")
    if "loss" in columns:
        measured = np.append(measured, columns["loss"])
    return Spectrum(
        frequency=frequency,
        measured=measured,
        prestretch=entry.prestretch or 1.0,
        **_identity(entry, columns),
    )


def _read_tension(entry: ListedTest, path: Path) -> Tension:
    specimen: Point | Sheet
    if entry.mode == "sheet":
        dimensions = {key: getattr(entry, key) for key in ("width", "length", "thickness", "prestretch")}
        if missing := [key for key, value in dimensions.items() if value is None]:
            raise InputError(f"mode: sheet needs {', '.join(missing)}")
        specimen = Sheet.parse(dimensions | ({"cells": entry.cells} if entry.cells else {}))
        # The pre-stretch has shortened the sheet by the time that it is gripped.
        columns = Columns(path, entry.replace(length=specimen.length / specimen.prestretch**0.5))
    else:
        columns = Columns(path, entry)
    time, stretch = _time_and_stretch(entry, columns)
    voltage = _voltage(entry, columns)
    voltage = np.append(np.full(len(time) - len(columns), voltage[0]), voltage)
    if entry.mode != "sheet":
        # A lab's electrodes are on the faces of the strip, and not on its ends.
        specimen = Point.parse(
            {"mode": "strip" if entry.mode == "uniaxial" and voltage.any() else entry.mode}
        )
        voltage = voltage / (entry.thickness or 1.0)
    measured = _stress(entry, columns)
    loading = Table.from_arrays(time, stretch, voltage)
    test = Tension(specimen=specimen, loading=loading, measured=measured, **_identity(entry, columns))
    # Finite elements would take a step for every noisy row.
    return test.averaged() if specimen.fe_problem else test


def _time_and_stretch(entry: ListedTest, columns: Columns) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Both (n,), after any rows that lead from rest to the first measured one."""
    stretch = columns.stretch()
    if stretch is not None and entry.stretch is not None:
        raise InputError(f"{columns.path}: the stretch is given twice, as a column and as `stretch`")
    if stretch is None and entry.stretch is None:
        raise columns.missing("stretch, strain or displacement (a relaxation test can give `stretch`)")
    if stretch is None:
        time = columns.time()
        columns.refuse(time < 0, "with `stretch`, time counts from the start of the hold")
        time = np.append(0.0, time) if time[0] > 0 else time
        stretch = np.full(len(time), entry.stretch)
    elif "time" in columns:
        time = columns.time()
    elif entry.rate is None:
        raise InputError(f"{columns.path}: there is no time column, so give `rate`, the stretch rate in 1/s")
    elif not np.ptp(stretch):
        raise InputError(f"{columns.path}: the stretch never changes, so a time column is needed")
    else:
        time = travel(stretch) / entry.rate
    if entry.rate is None or stretch[0] == 1:
        return time, stretch
    return np.append(time[0] - abs(stretch[0] - 1) / entry.rate, time), np.append(1.0, stretch)


def travel(stretch: NDArray[np.float64]) -> NDArray[np.float64]:
    """The distance (n,) that the grip has covered. Summing every wiggle would count noise as motion."""
    threshold = REVERSAL * np.ptp(stretch)
    turns, furthest, direction = [0], 0, 0.0
    for row, value in enumerate(stretch):
        gain = value - stretch[furthest]
        if gain * direction > 0:
            furthest = row
        elif abs(gain) > threshold:
            turns.append(furthest)
            furthest, direction = row, np.sign(gain)
    # The last turn is kept however small, because the test may end just after it.
    turns += [furthest, len(stretch) - 1]
    distance = np.zeros(len(stretch))
    for first, last in pairwise(turns):
        leg = (stretch[first : last + 1] - stretch[first]) * np.sign(stretch[last] - stretch[first])
        distance[first : last + 1] = distance[first] + np.maximum.accumulate(leg)
    return distance


def _voltage(entry: ListedTest, columns: Columns) -> NDArray[np.float64]:
    if "voltage" in columns and entry.voltage is not None:
        raise InputError(f"{columns.path}: the voltage is given twice, as a column and as `voltage`")
    voltage = columns["voltage"] if "voltage" in columns else np.full(len(columns), entry.voltage or 0.0)
    if not voltage.any():
        return voltage
    if entry.thickness is None:
        raise InputError(f"{columns.path}: a voltage needs `thickness`, in mm")
    if (peak := np.abs(voltage).max()) > MAX_FIELD * entry.thickness:
        raise InputError(
            f"{columns.path}: no elastomer bears {peak:g} kV across {entry.thickness:g} mm. "
            "`voltage` is in kV, and a column in volts needs units: {voltage: V}"
        )
    return voltage


def _stress(entry: ListedTest, columns: Columns) -> NDArray[np.float64]:
    area = entry.area or (entry.width and entry.thickness and entry.width * entry.thickness)
    if "force" in columns and area:
        return columns["force"] / area
    if "force" in columns and "stress" not in columns:
        raise InputError(f"{columns.path}: a force needs `area` in mm², or `width` and `thickness`")
    if "stress" not in columns:
        raise columns.missing("stress or force")
    return columns["stress"]
