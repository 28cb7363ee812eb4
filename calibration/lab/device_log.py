"""From an item of the list of tests that names a device, and from its log, to a measurement."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import field_validator

from dielast.calibration.lab import timing
from dielast.calibration.lab.device import Curve, Device
from dielast.calibration.lab.listing import ListedFile, check_field, filtered, provenance
from dielast.calibration.lab.pooling import check_one_test
from dielast.simulate import Circular, Cone, InputError, Mesh, Table
from dielast.simulate.cases.files import mesh_settings
from dielast.simulate.cases.specimens import SPECIMENS
from dielast.simulate.paths import local_path
from dielast.simulate.readers.columns import Columns
from dielast.simulate.readers.noise import noise_of
from dielast.simulate.readers.quantities import Quantity, kind_of

type Vector = NDArray[np.float64]

DEVICES = ("circular", "cone", "diaphragm", "mesh")
_ELECTRIC = ("charge", "current", "capacitance", "film_voltage")
_FAST = (
    0.02  # of its range; a load that scatters by more from row to row is a signal, and the curves follow it
)
_AT_REST = 0.02  # of its range; a load within this of its first value has not yet changed


class ListedDevice(ListedFile):
    """An item that is a device's log, without the keys of its specimen."""

    mode: str
    offset: tuple[Quantity, ...] | None = None

    @field_validator("offset", mode="before")
    @classmethod
    def _listed_offsets(cls, given: Any) -> Any:
        return cls._listed(given)


def read_device(item: Mapping[str, Any], folder: Path) -> Device:
    """The log of `item`, whose paths are relative to `folder`."""
    entry = ListedDevice.parse(
        {key: value for key, value in item.items() if key in ListedDevice.model_fields}
    )
    keys = {key: value for key, value in item.items() if key not in ListedDevice.model_fields}
    specimen, mesh_files = _specimen(entry.mode, keys, folder)
    # The displacement of a circular actuator is that of the electrode's edge.
    length = specimen.electrode if isinstance(specimen, Circular) else None
    columns = Columns(entry.path_in(folder), entry, _curves_of(specimen), length)
    if not entry.pooled:
        check_one_test(columns)
    sources = _sources(specimen, columns)
    is_stretched = isinstance(specimen, Mesh) and any(
        c.follows == "stretch" for c in specimen.conditions.values()
    )
    columns.leave_out_lost("voltage", columns.stretch_source() if is_stretched else None, *sources.values())
    loading = _loading(entry, specimen, columns, is_stretched)
    curves, measured = [], []
    for name, source in sources.items():
        is_converted = name == "actuation" and source != name
        values = columns.stretch("equibiaxial") if is_converted else columns[source]
        assert values is not None
        curves.append(Curve(name, _anchor(entry, columns, source, loading)))
        measured.append(values)
        _check_curve(specimen, columns, source, curves[-1], values, loading)
    for name in set(entry.offset or ()) - {*sources.values()}:
        raise InputError(
            f"{columns.path}: `offset` names {name}, but the curves are {', '.join(sources.values())}"
        )
    # Each curve counts equally, and relative to what the loads change in it.
    origins = np.array([values[_rows_at_rest(loading)].mean() for values in measured])
    weights = 1 / np.square(measured - origins[:, None]).sum(axis=1)
    notes = () if mesh_files else _defaults_taken(specimen, keys)
    return Device(
        specimen=specimen,
        mesh_files=mesh_files,
        curves=tuple(curves),
        loading=loading,
        measured=np.concatenate(measured),
        weights=weights.repeat(len(columns)),
        origin=origins.repeat(len(columns)),
        noise=_noise(loading, measured, weights),
        **provenance(entry, columns, f"log of a {entry.mode} device", notes=notes),
    )


def _noise(loading: Table, measured: list[Vector], weights: Vector) -> float:
    """The error that the noise on the curves (row,) leaves, or 0 where it cannot be told from their response."""
    history = loading.history()
    if max(noise_of(load) / (np.ptp(load) or 1) for load in (history.stretch, history.voltage)) > _FAST:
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


def _defaults_taken(specimen: Any, keys: Mapping[str, Any]) -> tuple[str, ...]:
    taken = [
        f"{key} = {value:g}"
        for key, value in specimen
        if key not in keys and isinstance(value, float) and value
    ]
    return (f"these were not given, so their defaults were taken: {', '.join(taken)}",) if taken else ()


def _curves_of(specimen: Any) -> list[str]:
    """The curves that a log of `specimen` may have."""
    if not isinstance(specimen, Mesh):
        return [specimen.curve, *_ELECTRIC]
    of_probes = ("probe_{}_x", "probe_{}_y", "probe_{}_z", "probe_{}_potential")
    of_conditions = [f"{kind}_{{}}" for kind in ("travel", "charge", "potential", "current")]
    of_conditions += [f"force_{{}}_{part}" for part in ("x", "y", "z", "normal", "radial")]
    return [
        *(curve.format(name) for name in specimen.probes for curve in of_probes),
        *(curve.format(name) for name in specimen.conditions for curve in of_conditions),
        "force",
        *_ELECTRIC,
    ]


def _sources(specimen: Any, columns: Columns) -> dict[str, Quantity]:
    """The column of each curve that is measured. An actuator's motion may have a general name."""
    sources = {name: name for name in _curves_of(specimen) if name in columns}
    if isinstance(specimen, Circular) and (source := columns.stretch_source()):
        sources = {"actuation": source} | sources
    elif not isinstance(specimen, Mesh) and "displacement" in columns:
        sources = {"deflection": "displacement"} | sources
    if not sources:
        motion = "curve such as probe_NAME_z" if isinstance(specimen, Mesh) else specimen.curve
        raise columns.missing(f"{motion}, charge, current or capacitance")
    return sources


def _loading(entry: ListedDevice, specimen: Any, columns: Columns, is_stretched: bool) -> Table:
    follows_voltage = not isinstance(specimen, Mesh) or any(
        c.follows == "voltage" for c in specimen.conditions.values()
    )
    # A misspelt name must not pass for a load that is absent.
    declared = entry.columns if isinstance(entry.columns, dict) else {}
    voltage = np.zeros(len(columns))
    if "voltage" in columns or (follows_voltage and "voltage" not in declared):
        voltage = columns.voltage()
    stretch = columns.stretch() if is_stretched else None
    if is_stretched and stretch is None and "stretch" not in declared:
        raise columns.missing("stretch, which a condition follows")
    if not isinstance(specimen, Mesh):
        check_field(columns, voltage, specimen.thickness)
    time = timing.time_of_voltage(entry, columns, voltage)
    stretch = (
        np.ones(len(time)) if stretch is None else filtered(columns, "stretch", time, stretch, is_slow=True)
    )
    return Table.from_arrays(time, stretch, filtered(columns, "voltage", time, voltage, is_slow=True))


def _rows_at_rest(loading: Table) -> slice:
    """The first rows, up to where a load begins to change. Without such a change, the first alone."""
    history = loading.history()
    has_changed = [
        np.abs(load - load[0]) > _AT_REST * np.ptp(load) for load in (history.stretch, history.voltage)
    ]
    return slice(max(1, int(np.any(has_changed, axis=0).argmax())))


def _anchor(entry: ListedDevice, columns: Columns, source: Quantity, loading: Table) -> slice | None:
    is_tared, is_fitted = source in (entry.tare or ()), source in (entry.offset or ())
    if is_tared and is_fitted:
        raise InputError(f"{columns.path}: give either `tare` or `offset` for the {source}")
    return slice(len(columns)) if is_fitted else _rows_at_rest(loading) if is_tared else None


def _check_curve(
    specimen: Any, columns: Columns, source: Quantity, curve: Curve, values: Vector, loading: Table
) -> None:
    where, history = f"{columns.path}: the {source}", loading.history()
    if not np.ptp(values):
        raise InputError(f"{where} never changes. Ignore it with columns: {{{source}: null}}")
    if curve.name == "current" and not specimen.has_own_dynamics and np.diff(history.time).min() < 1e-8:
        raise InputError(f"{where} has no bound at a jump of the voltage: give the `resistance` in series")
    if (
        kind_of(curve.name) == "stretch"
        and not curve.anchor
        and not history.voltage[0]
        and abs(values[0] - 1) > 0.05
    ):
        raise InputError(
            f"{where} starts at {values[0]:.4g}, but the actuation counts from the mounted film, where it is 1. "
            "Correct its unit, or divide it by its first value with `scale`"
        )
    if curve.name != "deflection":
        return
    bias = specimen.bias if isinstance(specimen, Cone) else specimen.pressure
    if bias and not curve.anchor and abs(values[0]) < 0.05 * np.ptp(values):
        raise InputError(
            f"{where} starts at 0, but the {specimen.held_by} has already deflected the film by then. For a "
            f"sensor with a zero of its own, give tare: [{source}] or offset: [{source}]"
        )
    squared = np.square(history.voltage)
    if (
        np.ptp(squared)
        and bias * np.corrcoef(squared, values)[0, 1] < -0.7 * abs(bias)
        and not specimen.has_own_dynamics
    ):
        raise InputError(
            f"{where} goes against the {specimen.held_by} as the voltage rises: give negate: [{source}]"
        )
