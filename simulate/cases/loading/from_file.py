"""Loads from the columns of a user's table, by a specimen's channels."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dielast.simulate.cases.history import Array, separate_repeats
from dielast.simulate.cases.loading.table import Table
from dielast.simulate.channels import COMMON_LOADS, STRETCH, VOLTAGE, Channel, Channels
from dielast.simulate.errors import InputError, InputWarning
from dielast.simulate.readers.columns import Columns
from dielast.simulate.readers.lost import leave_out_lost, named_lines
from dielast.simulate.readers.noise import is_noisy, smoothed
from dielast.simulate.readers.parsing.cells import read_rows
from dielast.simulate.readers.parsing.layout import MAX_NOTES
from dielast.simulate.readers.parsing.names import is_called
from dielast.simulate.readers.parsing.table_format import TableFormat
from dielast.simulate.readers.stretch import MAX_STRETCH, stretch_in, stretch_source

_LEAST_VOLTAGE, _MOST_VOLTAGE = 0.02, 100.0  # kV; a monitor stays below one, and no film bears the other
_LEAST_RATIO = 0.3  # of lengths; a smaller wanted one is likely a strain
_RESHAPED = 0.05  # of a load's range; a filter that moves a row by more has likely taken more than noise


def read_table(
    path: Path, options: Mapping[str, Any], channels: Channels, mode: str | None, is_slow: bool
) -> Table:
    """The loading of a specimen with these `channels`, in this `mode` of test. Finite elements make it `is_slow`."""
    given = options.get("channels") or {}
    form = TableFormat.parse({key: x for key, x in options.items() if key != "channels"}, "loading")
    if not isinstance(given, Mapping):
        raise InputError("loading.channels needs names, as in +loading.channels.NAME=VALUE")
    columns = Columns(path, form, Channels(channels.loads, ()), is_measured=False)
    # A stretch or a voltage that the specimen does not take is read too, so that its case can object to it.
    sources = {each: source_of(columns, each) for each in (*COMMON_LOADS, *channels.further_loads)}
    leave_out_lost(columns, *sources.values())
    time = columns.time()
    _check_absent(columns, [each for each in channels.loads if not sources[each] and each.name not in given])
    if not any(sources.values()):
        raise columns.missing(" or ".join(each.name for each in channels.loads or COMMON_LOADS))
    loads = {
        each.name: filtered(
            columns, each.name, time, load_in(columns, each, mode), is_slow, "loading.smooth="
        )
        for each, source in sources.items()
        if source or each.name not in given
    }
    # An unknown column may be a load that the specimen lacks. Beside a stretch and a voltage, it is likely a result.
    is_full = sources[STRETCH] and sources[VOLTAGE] and not channels.further_loads
    if form.columns is None and not is_full and (unknown := columns.labels_beside()):
        takes = ", ".join(each.name for each in channels.loads) or "none"
        columns.doubts.append(
            f"the columns {unknown} were not read, since the specimen's loads are {takes}. To confirm that, name a "
            "column with `columns`"
        )
    _warn(columns)
    return Table.parse({**dict(Table.from_arrays(time, **loads)), "channels": given}, "loading")


def read_response(
    path: Path, options: Mapping[str, Any], responses: Sequence[Channel], loads: Sequence[Channel] = ()
) -> tuple[Channel, dict[str, Array]]:
    """The first of `responses` that a table has, and the columns (n,) of the time, of it and of all `loads`.

    For example, `read_response(path, {}, [travel], [STRETCH, hub_force])` gives `travel`, and arrays under "time",
    "travel_hub", "stretch" and "hub_force". They are in s and in the channels' units, and the time rises strictly.
    A response that `columns` names comes first. A load is at rest if `columns` has null for it, and so is an absent
    stretch. Any other absent load is refused. `options` are the keys of `TableFormat`, which the user gives as `table`.
    """
    form = TableFormat.parse(options, "table")
    if isinstance(form.columns, tuple):
        raise InputError(
            "table.columns must be pairs such as {time: t}, because the target is found by its name"
        )
    if form.smooth:
        raise InputError("table.smooth filters loads, and a target is followed as it is: leave it out")
    headers = form.columns or {}
    labels = [
        cell.lstrip("# ") for row in read_rows(path, form.worksheet)[0][:MAX_NOTES] for cell in row.cells
    ]
    found = [each for each in responses if headers.get(each.name)] or [
        each
        for each in responses
        if each.name not in headers and any(is_called(label, each.name, [each.unit]) for label in labels)
    ]
    if not found:
        names = ", ".join(each.name for each in responses)
        raise InputError(f"{path}: no column is named after a curve of the model: {names}")
    name, form = found[0].name, form.replace(columns={found[0].name: found[0].name, **headers})
    columns = Columns(path, form, Channels(tuple(loads), tuple(responses)), is_measured=False)
    values = columns[name]
    if found[0].rest:
        is_no_ratio = (values < _LEAST_RATIO) | (values > MAX_STRETCH)
        columns.refuse(is_no_ratio, f"{name} is a ratio of lengths, which is 1 at rest")
    require(columns, [each for each in loads if each != STRETCH])
    curves = {name: values} | {each.name: load_in(columns, each) for each in loads}
    curves["time"] = separate_repeats(columns.time())
    _warn(columns)
    return found[0], curves


def source_of(columns: Columns, load: Channel) -> str | None:
    """The column that gives a load, if one does."""
    return stretch_source(columns) if load == STRETCH else load.name if load.name in columns else None


def require(columns: Columns, loads: Sequence[Channel], other_way: str = "") -> None:
    """Refuse a table that lacks one of `loads`, unless `columns` says so. A misspelt name would pass for that."""
    for name in (each.name for each in loads if not source_of(columns, each)):
        if not columns.is_ignored(name):
            cure = f"{{{name}: NAME}}, or {{{name}: null}} if there is none{other_way.format(name)}"
            raise InputError(f"{columns.missing(name)}: {cure}")


def _check_absent(columns: Columns, absent: Sequence[Channel]) -> None:
    """Without further loads, a loading may lack the stretch or the voltage, if no column could be meant for it."""
    require(
        columns, [each for each in absent if each not in COMMON_LOADS], ". Or give +loading.channels.{}=VALUE"
    )
    may_be_misspelt = columns.labels_beside() and not isinstance(columns.form.columns, tuple)
    if columns.channels.further_loads or may_be_misspelt:
        require(columns, absent)


def load_in(columns: Columns, load: Channel, mode: str | None = None) -> Array:
    """(row,), at rest if the table lacks it. A voltage gets a doubt if no actuator takes that much or that little."""
    name, values = load.name, stretch_in(columns, mode) if load == STRETCH else None
    if values is None:
        values = columns[name] if name in columns else np.full(len(columns), load.rest)
    peak = np.abs(values).max() if load.unit == VOLTAGE.unit else 0.0
    if peak >= _MOST_VOLTAGE and name in columns.units_assumed:
        columns.doubts.append(
            f"the {name} has no unit, so it was read in kV, and peaks at {peak:g} kV. "
            f"If it is in volts, give units: {{{name}: V}}"
        )
    if 0 < peak < _LEAST_VOLTAGE and name not in (columns.form.scale or {}):
        columns.doubts.append(
            f"the {name} peaks at {1e3 * peak:.3g} V, which moves next to nothing. If it is an amplifier's "
            f"monitor output, give its gain, as in scale: {{{name}: 1000}}"
        )
    return values


def filtered(
    columns: Columns, name: str, time: Array, load: Array, is_slow: bool = False, key: str = "smooth: "
) -> Array:
    """A prescribed `load` (n,) at `time` (n,) in s, filtered only if `smooth` asks for it.

    If each kink `is_slow` to solve, many get a warning before the wait. `key` is how the user gives a width.
    """
    if columns.form.smooth is None and is_slow and is_noisy(load):
        width = float(f"{10 * np.ptp(time) / len(time):.1g}")
        advice = (
            f"{columns.path}: the {name} is fast or noisy, so nearly every row is a breakpoint, and finite elements "
            f"are slow. If it is noise, filter it with a width in s, as in {key}{width:g}. "
            f"If it is the signal, say so with {key}0."
        )
        warnings.warn(advice, InputWarning, stacklevel=2)
    if not columns.form.smooth or not np.ptp(load):
        return load
    smooth = smoothed(separate_repeats(time), load, columns.form.smooth)
    change = np.abs(smooth - load).max() / np.ptp(load)
    said = f"{key}{columns.form.smooth:g} has changed the {name} by up to {change:.1%} of its range"
    if change > _RESHAPED:
        columns.doubts.append(f"{said}. If that was not noise, lower the width")
    else:
        columns.notes.append(said)
    return smooth


def _warn(columns: Columns) -> None:
    doubts = [*columns.doubts]
    if columns.lost:
        doubts.append(f"a reading is lost in {named_lines(columns.lost)}, which the loading leaves out")
    # Under its own name, or under none, a column has the unit that the manual gives it.
    doubts += [
        f"{columns.label(name)!r} has no unit, so it was read in {unit}. Confirm or correct that with `units`"
        for name, unit in columns.units_used.items()
        if name in columns.units_assumed
        and unit != "1"
        and columns.label(name)
        and not columns.has_own_name(name)
    ]
    for doubt in doubts:
        warnings.warn(f"{columns.path}: {doubt}.", InputWarning, stacklevel=3)
