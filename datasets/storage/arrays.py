"""A case's numbers as named arrays: from a result, back to one, and against their checksums."""

import hashlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.datasets.errors import DamagedData
from dielast.datasets.storage.record import Record, StoredVariable, split_of
from dielast.simulate.cases.case import Case
from dielast.simulate.cases.loading import Table
from dielast.simulate.result import CELL_TYPES, FIELD_UNITS, STRESS_COMPONENTS, Fields, Result


class ArrayFormat(NamedTuple):
    """How an array is stored."""

    dimensions: tuple[str, ...]
    dtype: str
    units: str
    long_name: str


ARRAYS = {
    "points": ArrayFormat(("node", "axis"), "<f8", "mm", "undeformed position"),
    "cells": ArrayFormat(
        ("cell", "cell_node"), "<i4", "1", "nodes of quadratic cells, from 0, in VTK's order"
    ),
    "frame_time": ArrayFormat(("frame",), "<f8", "s", "time of the fields"),
    "displacement": ArrayFormat(
        ("frame", "node", "axis"), "<f4", FIELD_UNITS["displacement"], "displacement"
    ),
    "potential": ArrayFormat(("frame", "node"), "<f4", FIELD_UNITS["potential"], "electric potential"),
    "pressure": ArrayFormat(("frame", "node"), "<f4", FIELD_UNITS["pressure"], "pressure"),
    "stress": ArrayFormat(
        ("frame", "node", "component"),
        "<f4",
        FIELD_UNITS["stress"],
        f"total Cauchy stress: {', '.join(STRESS_COMPONENTS)}",
    ),
    "electric_field": ArrayFormat(("frame", "node", "axis"), "<f4", "kV/mm", "true electric field"),
    "region": ArrayFormat(("cell",), "<i4", "1", "group of the cell in `region_names`, from 1; 0 is none"),
    "electrode": ArrayFormat(
        ("node",), "<i4", "1", "electrode at the node in `electrode_names`, from 1; 0 is none"
    ),
    "table": ArrayFormat(("table_row", "table_column"), "<f8", "s, 1, kV", "loading: time, stretch, voltage"),
}
MESH_AND_FRAMES = ("points", "cells", "frame_time")
FIELD_ARRAYS = (*MESH_AND_FRAMES, *FIELD_UNITS)  # those that `Fields` cannot do without
NODAL_FIELDS = (*FIELD_UNITS, "electric_field")  # formats 1 and 2 lack the last
LABELS = ("region", "electrode")  # of a user's mesh
ON_THE_MESH = (*MESH_AND_FRAMES, *NODAL_FIELDS, *LABELS)

_FOLDERS = re.compile(r"""(?<=['"])~?/[^'"\n]*/|(?<![\w/)])~?/(?:[^\s/'"]+/)+""")


@dataclass(frozen=True)
class CaseArrays:
    """Curves, each (row,), and arrays laid out as `ARRAYS` says, with no padding."""

    curves: Mapping[str, NDArray[np.float64]]
    arrays: Mapping[str, NDArray[Any]]

    def not_finite(self) -> list[str]:
        """The names of the variables that hold a NaN or an infinity."""
        variables = (*self.curves.items(), *self.arrays.items())
        return [name for name, values in variables if not np.isfinite(values).all()]


def pack(
    case: Case, result: Result, versions: Mapping[str, str], design: Mapping[str, Any] | None = None
) -> tuple[Record, CaseArrays]:
    """What is stored for a solved case. A result that is not finite is stored as a failure."""
    numbers = _arrays_of(case, result)
    if names := numbers.not_finite():
        if result.status != "failed":
            message = f"the solver returned values that are not finite in {', '.join(names)}"
            result = Result("failed", "not_finite", message, statistics=result.statistics)
        result = replace(result, curves={name: np.empty(0) for name in result.curves}, fields=None, peaks={})
        numbers = _arrays_of(case, result)
    arrays = {name: _entry(values, ARRAYS[name].units) for name, values in numbers.arrays.items()}
    if isinstance(case.loading, Table):
        arrays["table"]["units"] += "".join(
            f", {case.channels.by_name[name].unit}" for name in case.loading.further
        )
    for name in arrays.keys() & LABELS:
        arrays[name]["names"] = list(getattr(result.fields, f"{name}_names"))
    physics_id = case.physics_id
    record = Record(
        id=case.id,
        physics_id=physics_id,
        split=split_of(physics_id),
        status=result.status,
        reason=result.reason,
        message=_FOLDERS.sub("", result.message),  # datasets are handed on, and a path names its owner
        critical_voltage=None if result.critical_voltage is None else float(result.critical_voltage),
        config=case.config(),
        statistics=finite(result.statistics),
        versions=dict(versions),
        design=design,
        curves={name: _entry(values, result.units[name]) for name, values in numbers.curves.items()},
        arrays=arrays,
        channels=case.channels,
        notes=dict(result.notes),
        peaks=finite({name: result.peak(name) for name in result.curves if name != "time"}),
    )
    return record, numbers


def long_name_of(record: Record, array: str) -> str:
    """What one of its `ARRAYS` holds. A table goes on with the columns of its further channels."""
    further = record.config["loading"].get("further", ()) if array == "table" else ()
    return ", ".join([ARRAYS[array].long_name, *further])


def finite(numbers: Mapping[str, float]) -> dict[str, float]:
    """Those of `numbers` that JSON can hold."""
    return {name: float(value) for name, value in numbers.items() if math.isfinite(value)}


def unpack(record: Record, numbers: CaseArrays) -> Result:
    """The result that was packed. It has fields if `numbers` holds all of them."""
    arrays, fields = numbers.arrays, None
    if all(name in arrays for name in FIELD_ARRAYS):
        parts: dict[str, Any] = {
            name.removeprefix("frame_"): arrays[name] for name in arrays.keys() & ON_THE_MESH
        }
        for name in arrays.keys() & LABELS:
            parts[f"{name}_names"] = tuple(record.arrays[name]["names"])
        fields = Fields(cell_type=CELL_TYPES[arrays["cells"].shape[1]], **parts)
    return Result(
        status=record.status,
        reason=record.reason,
        message=record.message,
        curves=numbers.curves,
        units={name: record.curves[name]["units"] for name in numbers.curves},
        fields=fields,
        critical_voltage=record.critical_voltage,
        statistics=record.statistics,
        channels=record.channels,
        notes=record.notes,
        peaks={name: peak for name, peak in record.peaks.items() if name in numbers.curves},
    )


def check(record: Record, numbers: CaseArrays) -> None:
    """Raise `DamagedData` unless every variable in `numbers` is finite and matches its checksum."""
    if names := numbers.not_finite():
        raise DamagedData(f"case {record.id}: missing values (NaN) in {', '.join(names)}")
    for entries, variables in ((record.curves, numbers.curves), (record.arrays, numbers.arrays)):
        for name, values in variables.items():
            if not _entry(values, entries[name]["units"]).items() <= entries[name].items():
                raise DamagedData(f"case {record.id}: {name} does not match its checksum")


def _arrays_of(case: Case, result: Result) -> CaseArrays:
    arrays: dict[str, Any] = {}
    if result.fields is not None and len(result.fields.time):
        given = {name: getattr(result.fields, name.removeprefix("frame_")) for name in ON_THE_MESH}
        arrays = {name: values for name, values in given.items() if values is not None}
    if isinstance(case.loading, Table):
        arrays["table"] = case.loading.values
    return CaseArrays(
        {name: np.asarray(values, dtype="<f8") for name, values in result.curves.items()},
        {name: np.asarray(values, dtype=ARRAYS[name].dtype) for name, values in arrays.items()},
    )


def _entry(values: NDArray[Any], units: str) -> StoredVariable:
    return StoredVariable(
        shape=list(values.shape), units=units, sha256=hashlib.sha256(values.tobytes()).hexdigest()
    )
