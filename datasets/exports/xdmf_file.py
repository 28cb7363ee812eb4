"""Fields as XDMF for ParaView: all cases in one file, each also in its own, and the numbers in one HDF5 file."""

from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import h5py

from dielast.datasets.exports.declaration import Format
from dielast.datasets.exports.deferred_errors import DeferringFile, deferring_errors
from dielast.datasets.exports.selection import Selected
from dielast.datasets.storage.arrays import ARRAYS, LABELS, NODAL_FIELDS
from dielast.datasets.storage.record import Record
from dielast.simulate.result import STRESS_COMPONENTS

_OPENING = '<?xml version="1.0" encoding="utf-8"?>\n<Xdmf Version="3.0">\n<Domain>\n'
_CLOSING = "</Domain>\n</Xdmf>\n"
_TOPOLOGIES = {10: "Tetrahedron_10", 27: "Hexahedron_27", 6: "Triangle_6", 9: "Quadrilateral_9"}
_ATTRIBUTE_TYPES = {"displacement": "Vector", "stress": "Tensor", "electric_field": "Vector"}
# All nine components, because XDMF and VTK order the six of a symmetric tensor differently.
_FULL_TENSOR = [STRESS_COMPONENTS.index("".join(sorted(row + column))) for row in "xyz" for column in "xyz"]


def _numbers_file(path: Path) -> Path:
    """The HDF5 file that goes with the XDMF file at `path`."""
    return path.with_name(path.stem.replace(":", "_").strip() + ".h5")  # a colon ends the name in XDMF


def _cases_folder(path: Path) -> Path:
    """The folder with a file for each case. ParaView has one clock for a file, so only these play alone."""
    return path.with_suffix(".cases")


def _export(path: Path, selected: Selected, attributes: Mapping[str, str]) -> None:
    """Write `path`, its `_numbers_file` and its `_cases_folder`. Every selected case must have fields."""
    numbers_file, folder = _numbers_file(path), _cases_folder(path)
    folder.mkdir()
    with (
        deferring_errors() as deferred,
        DeferringFile(numbers_file, deferred) as stream,
        h5py.File(stream, "w") as numbers,
        path.open("w", encoding="utf-8") as text,
    ):
        text.write(_OPENING)
        for record, case in selected:
            series = _series(record, numbers.create_group(record.id), case.arrays)
            deferred.raise_pending()
            text.write(_written(series, numbers_file.name))
            alone = _OPENING + _written(series, f"../{numbers_file.name}") + _CLOSING
            (folder / f"{record.id}.xdmf").write_text(alone, encoding="utf-8")
        text.write(_CLOSING)


def _written(series: Element, numbers_file: str) -> str:
    """The text of `series`, in a file from which the numbers are at this relative path."""
    series = deepcopy(series)
    for item in series.iter("DataItem"):
        item.text = f"{numbers_file}:{item.text}"
    indent(series, " ")
    return tostring(series, encoding="unicode") + "\n"


def _series(record: Record, group: h5py.Group, arrays: Any) -> Element:
    name, labels = record.id, _labels(record, group, arrays)
    points, cells = (group.create_dataset(key, data=arrays[key]) for key in ("points", "cells"))
    series = Element("Grid", Name=name, GridType="Collection", CollectionType="Temporal")
    for frame, time in enumerate(arrays["frame_time"].tolist()):
        grid = SubElement(series, "Grid", Name=name, GridType="Uniform")
        SubElement(grid, "Time", Value=repr(time))
        shape = {"TopologyType": _TOPOLOGIES[cells.shape[1]], "NumberOfElements": str(len(cells))}
        _refer(SubElement(grid, "Topology", shape), cells)
        _refer(SubElement(grid, "Geometry", GeometryType="XYZ"), points)
        for field in (field for field in NODAL_FIELDS if field in arrays):
            values = arrays[field][frame][:, _FULL_TENSOR] if field == "stress" else arrays[field][frame]
            stored = group.create_dataset(f"{field}_{frame}", data=values)
            kind = _ATTRIBUTE_TYPES.get(field, "Scalar")
            _refer(SubElement(grid, "Attribute", Name=field, AttributeType=kind, Center="Node"), stored)
        grid.extend(labels)
    return series


def _labels(record: Record, group: h5py.Group, arrays: Any) -> list[Element]:
    """Regions and electrodes as numbers. ParaView shows no names of values, so each also gets an array of 0 and 1."""
    attributes = []
    for key in (key for key in LABELS if key in arrays):
        named = enumerate(record.arrays[key]["names"], 1)
        parts = {key: arrays[key]} | {f"{key}_{name}": arrays[key] == number for number, name in named}
        for number, (title, values) in enumerate(parts.items()):
            centre = ARRAYS[key].dimensions[0].title()
            attributes.append(Element("Attribute", Name=title, AttributeType="Scalar", Center=centre))
            _refer(attributes[-1], group.create_dataset(f"{key}_{number}", data=values.astype("<i4")))
    return attributes


def _refer(parent: Element, stored: h5py.Dataset) -> None:
    SubElement(
        parent,
        "DataItem",
        Format="HDF",
        DataType="Float" if stored.dtype.kind == "f" else "Int",
        Precision=str(stored.dtype.itemsize),
        Dimensions=" ".join(map(str, stored.shape)),
    ).text = stored.name


FORMAT = Format(
    _export,
    layout="One time series for each case, on the undeformed mesh. Keep the `.h5` file beside it. In "
    "ParaView, open a case's own file in the `.cases` folder to play it, and apply Warp By Vector with "
    "`displacement`. A user's mesh has `region` and `electrode`, and an array of 0 and 1 for each of their names.",
    loader="""\
import meshio
with meshio.xdmf.TimeSeriesReader({name!r}) as series:  # meshio reads the last case
    points, cells = series.read_points_cells()
    time, fields, _ = series.read_data(series.num_steps - 1)
print(time, points.shape, list(fields))""",
    only="fields",
    companions=lambda path: [_numbers_file(path), _cases_folder(path)],
    advice=lambda path: f"To play a case in ParaView, open its file in {_cases_folder(path)}",
)
