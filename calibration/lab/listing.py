"""One item of the list of tests, and the values that its keys and its file give together."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import StrictBool, model_validator

from dielast.calibration.lab.measurement import LeftOut
from dielast.calibration.lab.pooling import temperature_of
from dielast.simulate import InputError
from dielast.simulate.cases.history import Array
from dielast.simulate.cases.loading.from_file import load_in
from dielast.simulate.cases.specimens.specimen import check_thickness
from dielast.simulate.channels import VOLTAGE
from dielast.simulate.paths import local_path
from dielast.simulate.readers.columns import Columns
from dielast.simulate.readers.parsing.table_format import TableFormat
from dielast.simulate.settings import Count, Positive, Real

MAX_FIELD = 1000.0  # kV/mm; above the breakdown of any elastomer

_SECTION = {"length", "width", "thickness"}
_STRETCHED = _SECTION | {"rate", "stretch", "voltage"}
_LOADED = {"stress", "force", "prestretch", "voltage_rate"}
_KEYS_OF_MODE = {
    "sheet": _STRETCHED | {"prestretch", "cells"},
    "permittivity": {"prestretch"},
    "simple_shear": _STRETCHED | {"area"},
}
_USUAL_KEYS = _STRETCHED | _LOADED | {"area"}


class ListedFile(TableFormat):
    """The keys that every item of `tests` has; docs/calibration.md explains each."""

    file: str
    held_out: StrictBool = False
    pooled: StrictBool = False
    voltage_rate: Positive | None = None

    def path_in(self, folder: Path) -> Path:
        """Its file, if the list is in `folder`."""
        path = folder / local_path(self.file, "file")
        return path if path.exists() else folder / self.file.replace("\\", "/")  # as typed on Windows


class ListedTest(ListedFile):
    """An item that is a test of the material."""

    mode: Literal[
        "uniaxial", "compression", "pure_shear", "equibiaxial", "simple_shear", "sheet", "permittivity",
        "circular", "cone", "diaphragm", "mesh",  # `device_log` reads these, but a wrong mode's message lists them
    ]  # fmt: skip
    rate: Positive | None = None
    stretch: Positive | None = None
    stress: Real | None = None
    force: Real | None = None
    voltage: Real | None = None
    area: Positive | None = None
    width: Positive | None = None
    thickness: Positive | None = None
    prestretch: Positive | None = None
    cells: tuple[Count, Count, Count] | None = None
    compared_rows: tuple[Count | None, Count | None] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.refuse_keys(
            _USUAL_KEYS.union(*_KEYS_OF_MODE.values()) - _KEYS_OF_MODE.get(self.mode, _USUAL_KEYS),
            f"with mode: {self.mode}",
        )
        if self.area and self.width:
            raise ValueError("give area, or width and thickness, but not both")
        if self.thickness and self.mode not in ("compression", "simple_shear", "sheet"):
            check_thickness(self.thickness, self.width or 0.0)
        return self

    def refuse_keys(self, keys: set[str], where: str) -> None:
        """Raise `InputError` if one of these `keys` is given."""
        for key in sorted(keys):
            if getattr(self, key) is not None:
                raise InputError(f"{key} has no meaning {where}: leave it out")

    @property
    def section(self) -> float | None:
        """The area in mm² at rest, if it is given."""
        return self.area or (self.width and self.thickness and self.width * self.thickness)

    def point_mode(self, has_voltage: bool) -> str:
        """The mode of `specimen=point`. A lab's electrodes are on the faces of a strip, and not on its ends."""
        if self.mode == "compression" and has_voltage:
            raise InputError("a voltage is not supported with mode: compression; leave it out")
        return {"uniaxial": "strip" if has_voltage else "uniaxial", "compression": "uniaxial"}.get(
            self.mode, self.mode
        )


def provenance(
    entry: ListedFile,
    columns: Columns,
    kind: str,
    *left_out: LeftOut,
    warnings: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> dict[str, Any]:
    """The fields of a `Measurement` that say where it comes from. Call this once the columns have been read."""
    selection = "".join(f", {name} {value}" for name, value in (entry.select or {}).items())
    read = {name: name if unit == "1" else f"{name} in {unit}" for name, unit in columns.units_used.items()}
    beyond = (LeftOut(*lines, "outside `rows`") for lines in columns.lines_out_of_range)
    lost = (LeftOut(line, line, f"the reading of the {name} is lost") for line, name in columns.lost.items())
    return {
        "file": entry.file,
        "label": columns.path.name + selection,
        "description": f"{kind}, {len(columns):,} rows of {', '.join(read.values())}",
        "held_out": entry.held_out,
        "assumed_units": tuple(
            "strain as a fraction" if name == "strain" else text
            for name, text in read.items()
            if name in columns.units_assumed and (text != name or name == "strain")
        ),
        "temperature": temperature_of(columns),
        "left_out": tuple(sorted([*beyond, *lost, *left_out])),
        "warnings": (*columns.doubts, *warnings),
        "notes": (*columns.notes, *notes),
    }


def voltage_of(entry: ListedTest, columns: Columns) -> Array:
    """The voltage (row,) in kV, from the column or from the key."""
    if "voltage" in columns and entry.voltage is not None:
        raise InputError(f"{columns.path}: the voltage is given twice, as a column and as `voltage`")
    voltage = (
        load_in(columns, VOLTAGE) if "voltage" in columns else np.full(len(columns), entry.voltage or 0.0)
    )
    if not voltage.any():
        return voltage
    if entry.thickness is None:
        raise InputError(f"{columns.path}: a voltage needs `thickness`, in mm")
    check_field(columns, voltage, entry.thickness)
    return voltage


def check_field(columns: Columns, voltage: Array, thickness: float) -> None:
    """Refuse a `voltage` (row,) that cannot be in kV, across this `thickness` in mm."""
    if (peak := np.abs(voltage).max()) > MAX_FIELD * thickness:
        raise InputError(
            f"{columns.path}: no elastomer bears {peak:g} kV across {thickness:g} mm. "
            "`voltage` is in kV, and a column in volts needs units: {voltage: V}"
        )
