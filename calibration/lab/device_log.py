"""From an item of the list of tests that names a device, and from its log, to a measurement."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dielast.calibration.lab import timing
from dielast.calibration.lab.device import Curve, Device
from dielast.calibration.lab.listing import ListedFile, check_field, provenance
from dielast.calibration.lab.pooling import check_one_test
from dielast.simulate import InputError, Mesh, Table
from dielast.simulate.cases.files import mesh_settings
from dielast.simulate.cases.history import JUMP_TIME, Array, History
from dielast.simulate.cases.loading.from_file import filtered, load_in, require, source_of
from dielast.simulate.cases.specimens import SPECIMENS, Specimen
from dielast.simulate.cases.specimens.actuators import Actuator
from dielast.simulate.channels import (
    CHARGE,
    CURRENT,
    FILM_VOLTAGE,
    FORCE,
    STRETCH,
    VOLTAGE,
    Channel,
    Channels,
)
from dielast.simulate.paths import local_path
from dielast.simulate.readers.columns import Columns
from dielast.simulate.readers.lost import leave_out_lost
from dielast.simulate.readers.noise import noise_of
from dielast.simulate.readers.parsing.quantities import CAPACITANCE
from dielast.simulate.readers.stretch import stretch_in, stretch_source

DEVICES = ("circular", "cone", "diaphragm", "mesh")
_DERIVED = (CURRENT, CAPACITANCE, FILM_VOLTAGE)  # `Device` also finds them without a circuit
_FAST = 0.02  # of a load's range; a larger scatter is beyond an amplifier's noise, and so is a signal
_AT_REST = 0.02  # of a load's range, which is above that noise; a smaller change is none yet
_OFFSET = 0.05  # a sensor that was zeroed drifts by less
_OPPOSED = -0.7  # a correlation with V² that the lag of a viscous film cannot cause


class ListedDevice(ListedFile):
    """An item that is a device's log, without the keys of its specimen."""

    mode: str
    offset: tuple[str, ...] | None = None


def read_device(item: Mapping[str, Any], folder: Path) -> Device:
    """The log of `item`, whose paths are relative to `folder`."""
    entry = ListedDevice.parse(
        {key: value for key, value in item.items() if key in ListedDevice.model_fields}
    )
    keys = {key: value for key, value in item.items() if key not in ListedDevice.model_fields}
    specimen, mesh_files = _specimen(entry.mode, keys, folder)
    loads, responses = specimen.channels
    channels = Channels(loads, tuple({each.name: each for each in (*responses, *_DERIVED)}.values()))
    columns = Columns(entry.path_in(folder), entry, channels, getattr(specimen, "reference_length", None))
    if not entry.pooled:
        check_one_test(columns)
    sources = _sources(columns)
    leave_out_lost(columns, *(source_of(columns, each) for each in loads), *sources.values())
    loading = _loading(entry, columns, getattr(specimen, "thickness", None))
    history, curves, measured = loading.history(), [], []
    for channel, source in sources.items():
        is_converted = channel.rest and source != channel.name
        values = stretch_in(columns, "equibiaxial") if is_converted else columns[source]
        assert values is not None
        curves.append(Curve(channel, _anchor(entry, columns, source, history)))
        measured.append(values)
        cause = _without_meaning(specimen, channel, history) or ("" if np.ptp(values) else "never changes")
        if cause:
            raise InputError(
                f"{columns.path}: the {source} {cause}. Ignore it with columns: {{{source}: null}}, or name its "
                f"column as another of {', '.join(channels.by_name)}"
            )
        if isinstance(specimen, Actuator) and channel.is_motion:
            _check_motion(specimen, columns, source, curves[-1], values, history)
    for name in set(entry.offset or ()) - {*sources.values()}:
        raise InputError(
            f"{columns.path}: `offset` names {name}, but the curves are {', '.join(sources.values())}"
        )
    # Each curve counts equally, and relative to what the loads change in it.
    origins = np.array([values[_rows_at_rest(history)].mean() for values in measured])
    weights = 1 / np.square(measured - origins[:, None]).sum(axis=1)
    notes = [] if mesh_files else _defaults_taken(specimen, keys)
    notes += _notes_on_loads(columns, history)
    return Device(
        specimen=specimen,
        mesh_files=mesh_files,
        curves=tuple(curves),
        loading=loading,
        measured=np.concatenate(measured),
        weights=weights.repeat(len(columns)),
        origin=origins.repeat(len(columns)),
        noise=_noise(history, measured, weights),
        **provenance(entry, columns, f"log of a {entry.mode} device", notes=notes),
    )


def _noise(history: History, measured: list[Array], weights: Array) -> float:
    """The error that the noise on the curves (row,) leaves, or 0 where it cannot be told from their response."""
    if max(noise_of(load) / (np.ptp(load) or 1) for load in history.loads.values()) > _FAST:
        return 0.0
    return float(
        np.sqrt(len(history.time) * np.mean(weights * [noise_of(values) ** 2 for values in measured]))
    )


def _specimen(mode: str, keys: dict[str, Any], folder: Path) -> tuple[Any, dict[str, Path]]:
    """The device, and the files of its mesh by their keys."""
    if mode != "mesh":
        return SPECIMENS[mode].parse(keys), {}
    if keys.get("setup") is None:
        raise InputError("mode: mesh needs `setup`, the YAML file that names the mesh and its conditions")
    settings = mesh_settings(keys | {"setup": folder / local_path(str(keys["setup"]), "setup")})
    return Mesh.from_file(**settings), {
        key: Path(settings[key]) for key in ("file", "facet_file") if settings.get(key)
    }


def _defaults_taken(specimen: Specimen, keys: Mapping[str, Any]) -> list[str]:
    taken = [f"{key} = {x:g}" for key, x in specimen if key not in keys and isinstance(x, float) and x]
    return [f"these were not given, so their defaults were taken: {', '.join(taken)}"] if taken else []


def _notes_on_loads(columns: Columns, history: History) -> list[str]:
    notes = [
        f"the {each.name} of its first row was taken as just applied. If it had acted long before, give it to a "
        f"constant condition with relaxed: true, and tare: [{each.name}]"
        for each in columns.channels.further_loads
        if not each.is_odd
        and abs(history.loads[each.name][0] - each.rest) > _AT_REST * np.ptp(history.loads[each.name])
    ]
    if unread := columns.labels_beside(columns.units_used):
        takes = ", ".join(each.name for each in columns.channels.loads) or "none"
        notes.append(f"the columns {unread} were not read. The device's loads are {takes}")
    return notes


def _sources(columns: Columns) -> dict[Channel, str]:
    """The column of each curve that is measured. The motion of a whole device may have a general name."""
    sources = {}
    for each in columns.channels.responses:
        if each.name in columns:
            sources[each] = each.name
        elif each.is_motion and not each.is_local:
            source = stretch_source(columns) if each.rest else "displacement"
            sources |= {each: source} if source and source in columns else {}
    if not sources:
        raise columns.missing(f"{', '.join(each.name for each in columns.channels.responses)} to compare")
    return sources


def _loading(entry: ListedDevice, columns: Columns, thickness: float | None) -> Table:
    """With every load of the device. `thickness` is that of its film in mm, if it has just one."""
    require(columns, columns.channels.loads)
    loads = {each.name: load_in(columns, each) for each in columns.channels.loads}
    voltage = loads.get(VOLTAGE.name, np.zeros(len(columns)))
    if thickness:
        check_field(columns, voltage, thickness)
    if "time" not in columns and any(np.ptp(loads[each.name]) for each in columns.channels.further_loads):
        raise columns.missing("time")  # the rate of one voltage cannot time the other loads
    time = timing.time_of_voltage(entry, columns, voltage)
    return Table.from_arrays(
        time, **{name: filtered(columns, name, time, x, True) for name, x in loads.items()}
    )


def _rows_at_rest(history: History) -> slice:
    """The first rows, up to where a load begins to change. Without such a change, the first alone."""
    has_changed = [np.abs(load - load[0]) > _AT_REST * np.ptp(load) for load in history.loads.values()]
    return slice(max(1, int(np.any(has_changed, axis=0).argmax())))


def _anchor(entry: ListedDevice, columns: Columns, source: str, history: History) -> slice | None:
    is_tared, is_fitted = source in (entry.tare or ()), source in (entry.offset or ())
    if is_tared and is_fitted:
        raise InputError(f"{columns.path}: give either `tare` or `offset` for the {source}")
    return slice(len(columns)) if is_fitted else _rows_at_rest(history) if is_tared else None


def _without_meaning(specimen: Specimen, curve: Channel, history: History) -> str:
    """Why the device's `curve` cannot be what was measured under this `history`. It is empty if it can."""
    loads, responses = specimen.channels
    if curve == FORCE and STRETCH not in loads:
        return "is the reaction of the conditions that follow the stretch, and there are none"
    if curve in (CHARGE, *_DERIVED) and VOLTAGE not in loads:
        return "belongs to the electrodes that follow the channel voltage, and there are none"
    if curve == CAPACITANCE and specimen.has_field(history.scaled([VOLTAGE], 0)):
        return (
            "is the charge over the voltage only if nothing else causes a field, but another condition does"
        )
    if (
        curve in (CAPACITANCE, FILM_VOLTAGE)
        and FILM_VOLTAGE not in responses
        and any(x.lags for x in responses)
    ):
        return "needs one voltage across the film, but the device's circuits do not give just one"
    if curve == CURRENT and CURRENT not in responses and np.diff(history.time).min() < 10 * JUMP_TIME:
        return "has no bound at a jump of the loads, unless you give the `resistance` in series"
    return ""


def _check_motion(
    actuator: Actuator, columns: Columns, source: str, curve: Curve, values: Array, history: History
) -> None:
    """Refuse `values` (row,) whose zero or sign is not that of the model."""
    where, rest = f"{columns.path}: the {source}", curve.channel.rest
    if rest:
        if not curve.anchor and not history.voltage[0] and abs(values[0] - rest) > _OFFSET:
            raise InputError(
                f"{where} starts at {values[0]:.4g}, but the actuation counts from the mounted film, where it is 1. "
                "Correct its unit, or divide it by its first value with `scale`"
            )
        return
    bias, squared = np.sign(getattr(actuator, actuator.held_by)), np.square(history.voltage)
    if bias and not curve.anchor and abs(values[0]) < _OFFSET * np.ptp(values):
        raise InputError(
            f"{where} starts at 0, but the {actuator.held_by} has already deflected the film by then. For a "
            f"sensor with a zero of its own, give tare: [{source}] or offset: [{source}]"
        )
    if (
        np.ptp(squared)
        and not actuator.has_own_dynamics
        and bias * np.corrcoef(squared, values)[0, 1] < _OPPOSED
    ):
        raise InputError(
            f"{where} goes against the {actuator.held_by} as the voltage rises: give negate: [{source}]"
        )
