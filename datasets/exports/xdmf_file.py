"""Fields as XDMF for ParaView: a time series for each case, with the numbers in one HDF5 file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import h5py

from dielast.datasets.exports.declaration import Format
from dielast.datasets.exports.selection import Selected
from dielast.simulate.result import FIELD_UNITS, STRESS_COMPONENTS

_TOPOLOGIES = {10: "Tetrahedron_10", 27: "Hexahedron_27", 6: "Triangle_6", 9: "Quadrilateral_9"}
_ATTRIBUTE_TYPES = {"displacement": "Vector", "stress": "Tensor"}
# All nine components, because XDMF and VTK order the six of a symmetric tensor differently.
_FULL_TENSOR = [STRESS_COMPONENTS.index("".join(sorted(row + column))) for row in "xyz" for column in "xyz"]


def _numbers_file(path: Path) -> Path:
    """The HDF5 file that goes with the XDMF file at `path`."""
    return path.with_name(path.stem.replace(":", "_").strip() + ".h5")  # a colon ends the name in XDMF


def _export(path: Path, selected: Selected, attributes: Mapping[str, str]) -> None:
    """Write `path` and its `_numbers_file`. Every selected case must have fields."""
    with h5py.File(_numbers_file(path), "w") as numbers, path.open("w", encoding="utf-8") as text:
        text.write('<?xml version="1.0" encoding="utf-8"?>\n<Xdmf Version="3.0">\n<Domain>\n')
        for record, case in selected:
            series = _series(record.id, numbers.create_group(record.id), case.arrays)
            indent(series, " ")
            text.write(tostring(series, encoding="unicode") + "\n")
        text.write("</Domain>\n</Xdmf>\n")


def _series(name: str, group: h5py.Group, arrays: Any) -> Element:
    points, cells = (group.create_dataset(key, data=arrays[key]) for key in ("points", "cells"))
    series = Element("Grid", Name=name, GridType="Collection", CollectionType="Temporal")
    for frame, time in enumerate(arrays["frame_time"].tolist()):
        grid = SubElement(series, "Grid", Name=name, GridType="Uniform")
        SubElement(grid, "Time", Value=repr(time))
        shape = {"TopologyType": _TOPOLOGIES[cells.shape[1]], "NumberOfElements": str(len(cells))}
        _refer(SubElement(grid, "Topology", shape), cells)
        _refer(SubElement(grid, "Geometry", GeometryType="XYZ"), points)
        for field in (field for field in FIELD_UNITS if field in arrays):
            values = arrays[field][frame][:, _FULL_TENSOR] if field == "stress" else arrays[field][frame]
            stored = group.create_dataset(f"{field}_{frame}", data=values)
            kind = _ATTRIBUTE_TYPES.get(field, "Scalar")
            _refer(SubElement(grid, "Attribute", Name=field, AttributeType=kind, Center="Node"), stored)
    return series


def _refer(parent: Element, stored: h5py.Dataset) -> None:
    SubElement(
        parent,
        "DataItem",
        Format="HDF",
        DataType="Float" if stored.dtype.kind == "f" else "Int",
        Precision=str(stored.dtype.itemsize),
        Dimensions=" ".join(map(str, stored.shape)),
    ).text = f"{Path(stored.file.filename).name}:{stored.name}"


FORMAT = Format(
    _export,
    layout="One time series for each case, on the undeformed mesh. Keep the `.h5` file beside it. In "
    "ParaView, apply Warp By Vector with `displacement`.",
    loader="""\
import meshio
with meshio.xdmf.TimeSeriesReader({name!r}) as series:  # meshio reads the last case
    points, cells = series.read_points_cells()
    time, fields, _ = series.read_data(series.num_steps - 1)
print(time, points.shape, list(fields))""",
    only="fields",
    companions=lambda path: [_numbers_file(path)],
)
