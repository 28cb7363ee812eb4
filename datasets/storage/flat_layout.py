"""The layout of `.zarr`, `.zarr.zip` and `.nc` exports: one flat dataset whose first dimension is `case`.

Shorter cases are padded with `padding_of`, which no stored value can be, and their true sizes are columns.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dielast.datasets.storage.arrays import ARRAYS, LABELS
from dielast.datasets.storage.parameters import NOTES, parameters_of
from dielast.datasets.storage.record import Record, sealed

TEXT = "O"
# Variables over `case` alone, besides the parameters: dtype, units and long name.
COLUMNS = {
    "case": (TEXT, "1", "id of the case"),
    "physics_id": (TEXT, "1", "id without solver settings and mesh density"),
    "split": (TEXT, "1", "train, validation or test"),
    "status": (TEXT, "1", "ok, unstable or failed"),
    "split_flag": ("<i4", "1", "0 train, 1 validation, 2 test"),
    "status_flag": ("<i4", "1", "0 ok, 1 unstable, 2 failed"),
    "reason": (TEXT, "1", "why the case ended"),
    "critical_voltage": ("<f8", "kV", "voltage at which an unstable case lost stability"),
    "row_count": ("<i4", "1", "length of the curves; the rest is padding"),
    "frame_count": ("<i4", "1", "frames of the fields; the rest is padding"),
    "node_count": ("<i4", "1", "nodes of the mesh; the rest is padding"),
    "cell_count": ("<i4", "1", "cells of the mesh; the rest is padding"),
    "record": (TEXT, "1", "JSON: configuration, notes, peaks, statistics, versions and checksums"),
}
# These columns are there only beside their arrays.
NAMES = {f"{name}_names": (TEXT, "1", f"JSON: the names of the values of {name}, from 1") for name in LABELS}
FLAGS = {"split_flag": ("train", "validation", "test"), "status_flag": ("ok", "unstable", "failed")}
_RESERVED = {
    *COLUMNS,
    *NAMES,
    *ARRAYS,
    "row",
    *(name for layout in ARRAYS.values() for name in layout.dimensions),
}
_PLAIN_NAME = re.compile(r"(?!(material|specimen|loading|solver|notes)_)[A-Za-z]\w*", re.ASCII)


def padding_of(dtype: Any) -> Any:
    """NaN, -1 or empty text."""
    return {"f": np.nan, "i": -1}.get(np.dtype(dtype).kind, "")


def curve_variable(name: str) -> str:
    """A curve's own name, unless a user's group made it one that a file cannot hold or already has."""
    return name if _PLAIN_NAME.fullmatch(name) and name not in _RESERVED else _made_safe(f"curve_{name}")


def parameter_variables(keys: Iterable[str]) -> dict[str, str]:
    """Dotted keys by the names of their variables: `loading.rate` is `loading_rate`."""
    variables: dict[str, str] = {}
    for key in keys:
        name = key.replace(".", "_")
        variables[
            name if re.fullmatch(r"\w+", name, re.ASCII) and name not in variables else _made_safe(key)
        ] = key
    return variables


def column_values(record: Record) -> dict[str, Any]:
    """A case's value in each of `COLUMNS` and for each of its dotted keys."""
    sizes = {"frame_count": "frame_time", "node_count": "points", "cell_count": "cells"}
    return {
        **parameters_of(record.config),
        **{NOTES + name: 1 for name in record.notes},
        **{name: getattr(record, name) for name in ("physics_id", "split", "status", "reason")},
        **{
            name: record.arrays[key]["shape"][0] if key in record.arrays else 0 for name, key in sizes.items()
        },
        **{
            name: meanings.index(getattr(record, name.removesuffix("_flag")))
            for name, meanings in FLAGS.items()
        },
        **{
            f"{name}_names": json.dumps(record.arrays[name]["names"], ensure_ascii=False)
            for name in LABELS
            if name in record.arrays
        },
        "case": record.id,
        "critical_voltage": record.critical_voltage,
        "row_count": record.rows,
        "record": json.dumps(sealed(record)),
    }


def cell_of(values: Mapping[str, Any], variable: str, long_name: str, dtype: Any) -> Any:
    """What a variable over `case` alone holds for the case of these `column_values`."""
    key = variable if variable in COLUMNS or variable in NAMES else long_name
    if (value := values.get(key)) is None:
        return 0 if key.startswith(NOTES) else padding_of(dtype)
    return value if np.dtype(dtype).kind in "fi" else str(value)


def description_checksum(attributes: Mapping[str, Any], variables: Mapping[str, Any]) -> str:
    """SHA-256 of the dataset's attributes, and of each variable's (dimensions, shape, units, long name)."""
    described = {name: str(value) for name, value in attributes.items() if name != "description_sha256"}
    return hashlib.sha256(json.dumps([described, variables], sort_keys=True).encode()).hexdigest()


def _made_safe(name: str) -> str:
    return f"{re.sub(r'\W', '_', name, flags=re.ASCII)[:200]}_{hashlib.sha256(name.encode()).hexdigest()[:6]}"
