"""What the Zarr and the netCDF export share: the flat layout, written a block of cases at a time."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dielast.datasets.exports.declaration import Format
from dielast.datasets.exports.deferred_errors import DeferredErrors, deferring_errors
from dielast.datasets.exports.selection import Selected
from dielast.datasets.storage import flat_layout as layout
from dielast.datasets.storage.arrays import ARRAYS
from dielast.datasets.storage.inventory import Inventory
from dielast.datasets.storage.parameters import NOTES
from dielast.datasets.storage.record import FORMAT

_CASES_PER_CHUNK = 128
_ROWS_PER_CHUNK = 1024
_VALUES_PER_RECORD = 512  # its text is about as long as that many numbers
_VALUES_PER_BLOCK = 2**21  # of one variable, in memory at once
_LAYOUT = (
    "Every variable has the dimension `case` and the attribute `units`. Curves run along `row`. Shorter "
    "cases are padded with NaN (integers with -1); `row_count`, `frame_count`, `node_count` and `cell_count` "
    "give the true sizes. The parameter `loading.rate` is the variable `loading_rate`, NaN or empty where a "
    "case has none. `record` holds each case's configuration and the SHA-256 of each of its variables. "
    "`split_flag` and `status_flag` repeat `split` and `status` as integers, for readers that lack strings. "
    "`notes_NAME` is 1 where a case has that note, and 0 elsewhere."
)
_USE = """
case = data.isel(case={index})
case = case.isel(row=slice(int(case.row_count)))
print(case.time.values, case[{curve!r}].values, case[{curve!r}].units)"""
_BATCHES = """\
import torch
part = data[{curves!r}].isel(case=(data.split == {split!r}).values)
curves = torch.tensor(part.to_dataarray().transpose("case", "row", ...).values)  # (case, row, curve)
cases = torch.utils.data.TensorDataset(curves.nan_to_num(), curves.isfinite().all(dim=2))
for batch, mask in torch.utils.data.DataLoader(cases, batch_size=32, shuffle=True):
    print(batch.shape, mask.sum())"""


@dataclass(frozen=True)
class FlatVariable:
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    units: str
    long_name: str
    meanings: tuple[str, ...] = ()  # of the values from 0

    def attributes(self) -> dict[str, Any]:
        """What the variable says of itself, in the terms of the CF conventions."""
        attributes: dict[str, Any] = {"units": self.units, "long_name": self.long_name}
        if meanings := self.meanings:
            attributes |= {"flag_values": list(range(len(meanings))), "flag_meanings": " ".join(meanings)}
        return attributes


Create = Callable[[str, FlatVariable], Any]
# Opens a new file with the attributes of the whole dataset, and gives the function that adds a variable to it.
Container = Callable[[Path, Mapping[str, Any], DeferredErrors], AbstractContextManager[Create]]


def flat_format(
    container: Container, opener: str, values_per_chunk: int, *, is_folder: bool = False
) -> Format:
    """The flat layout in a `container`. `opener` is the code that opens it as the xarray dataset `data`.

    Reading one case decodes a chunk of each curve, which has up to `values_per_chunk` numbers.
    """
    write = partial(_export, container, values_per_chunk)
    return Format(write, _LAYOUT, opener + _USE, _BATCHES, layout.curve_variable, is_folder=is_folder)


def _export(
    container: Container, values_per_chunk: int, path: Path, selected: Selected, attributes: Mapping[str, str]
) -> None:
    variables = _variables(selected.inventory, values_per_chunk)
    described = {
        name: [variable.dimensions, variable.shape, variable.units, variable.long_name]
        for name, variable in variables.items()
    }
    marked = {"dielast": "export", "format_version": FORMAT, **attributes}
    marked["description_sha256"] = layout.description_checksum(marked, described)
    with deferring_errors() as deferred, container(path, marked, deferred) as create:
        targets = {}
        for name, variable in variables.items():
            deferred.raise_pending()
            targets[name] = create(name, variable)
        _fill(targets, variables, selected, deferred)


def _variables(inventory: Inventory, values_per_chunk: int) -> dict[str, FlatVariable]:
    # xarray cannot open a dimension of length zero in every format, so there is always a row.
    cases, rows = inventory.cases, max(1, inventory.sizes["row"])

    def cases_in(values: int, each: int) -> int:
        """A power of two, so that smaller chunks fill a block."""
        return min(cases, _CASES_PER_CHUNK, 1 << max(0, (values // each).bit_length() - 1))

    block = cases_in(_VALUES_PER_BLOCK, rows)
    curve_chunks = cases_in(values_per_chunk, rows), min(rows, _ROWS_PER_CHUNK)
    parameters = {parameter.key: parameter for parameter in inventory.parameters()}
    columns = layout.COLUMNS | {
        name: (layout.TEXT if parameters[key].is_text else "<f8", parameters[key].units, key)
        for name, key in layout.parameter_variables(parameters).items()
    }
    notes = layout.parameter_variables(NOTES + name for name in sorted(inventory.tally.notes))
    columns |= {name: ("<i4", "1", key) for name, key in notes.items()}
    columns |= {
        name: kind for name, kind in layout.NAMES.items() if name.removesuffix("_names") in inventory.arrays
    }
    variables = {
        layout.curve_variable(name): FlatVariable(
            ("case", "row"), (cases, rows), curve_chunks, "<f8", units, name
        )
        for name, (units,) in inventory.curves.items()
    }
    for name, described in inventory.arrays.items():
        (dimensions, dtype, *_), long_name, units = (
            ARRAYS[name],
            " or ".join(described),
            " or ".join(described.values()),
        )
        first, *others = (inventory.sizes[dimension] for dimension in dimensions)
        chunks = (1, max(1, min(first, _VALUES_PER_BLOCK // int(np.prod(others)))), *others)
        variables[name] = FlatVariable(
            ("case", *dimensions),
            (cases, first, *others),
            chunks,
            dtype,
            units,
            long_name,
            _meanings(inventory, name),
        )
    record_block = min(block, cases_in(values_per_chunk, _VALUES_PER_RECORD))
    for name, (dtype, units, long_name) in columns.items():
        chunk, meanings = record_block if name == "record" else block, layout.FLAGS.get(name, ())
        variables[name] = FlatVariable(("case",), (cases,), (chunk,), dtype, units, long_name, meanings)
    return variables


def _meanings(inventory: Inventory, name: str) -> tuple[str, ...]:
    """The words for the values of an array of labels, if they are the same in all cases."""
    names, *others = inventory.labels.get(name, [()])
    return ("none", *("_".join(each.split()) for each in names)) if names and not others else ()


def _fill(
    targets: Mapping[str, Any],
    variables: Mapping[str, FlatVariable],
    selected: Selected,
    deferred: DeferredErrors,
) -> None:
    block: list[tuple[dict[str, Any], Mapping[str, Any]]] = []
    for index, (record, numbers) in enumerate(selected):
        for name, values in numbers.arrays.items():
            targets[name][(index, *map(slice, values.shape))] = values
        block.append((layout.column_values(record), numbers.curves))
        if len(block) == variables["case"].chunks[0] or index + 1 == len(selected.names):
            _write_block(targets, variables, slice(index + 1 - len(block), index + 1), block)
            block = []
        deferred.raise_pending()


def _write_block(
    targets: Mapping[str, Any],
    variables: Mapping[str, FlatVariable],
    cases: slice,
    block: list[tuple[dict[str, Any], Mapping[str, Any]]],
) -> None:
    width = max(1, *(columns["row_count"] for columns, _ in block))
    for name, variable in variables.items():
        if variable.dimensions == ("case",):
            cells = [
                layout.cell_of(columns, name, variable.long_name, variable.dtype) for columns, _ in block
            ]
            targets[name][cases] = np.array(cells, dtype=variable.dtype)
        elif variable.dimensions == ("case", "row"):
            padded = np.full((len(block), width), np.nan)
            for row, (_, curves) in zip(padded, block, strict=True):
                values = curves.get(variable.long_name, ())
                row[: len(values)] = values
            targets[name][cases, :width] = padded
