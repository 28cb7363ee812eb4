"""What a solve returns, whatever the specimen."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.channels import CHARGE, COMMON_LOADS, FORCE, Channels

Status = Literal["ok", "unstable", "failed"]
CellType = Literal["tetra10", "hexahedron27", "triangle6", "quad9"]
CELL_TYPES: dict[int, CellType] = {10: "tetra10", 27: "hexahedron27", 6: "triangle6", 9: "quad9"}  # by nodes

# Every result has these curves, in this order. A sheet or a user's mesh adds more after them.
CURVE_UNITS = {
    "time": "s",
    **{each.name: each.unit for each in (*COMMON_LOADS, FORCE, CHARGE)},
    "stored_energy": "uJ",
    "dissipated_energy": "uJ",
    "work": "uJ",
}
UNPOWERED = "unpowered_"  # the prefix of a curve of the same case without its voltage
FIELD_UNITS = {"displacement": "mm", "potential": "kV", "pressure": "kPa", "stress": "kPa"}
TRUE_FIELD_UNIT = "kV/mm"
# Every solve gives these, but a stored case may lack them.
ADDED_FIELD_UNITS = {"electric_field": TRUE_FIELD_UNIT}
STRESS_COMPONENTS = ("xx", "yy", "zz", "xy", "yz", "xz")
# A channel of a user's is a curve, a column of exports and an argument of a model, so it cannot be called as these are.
TAKEN_NAMES = (
    *CURVE_UNITS, *FIELD_UNITS, *ADDED_FIELD_UNITS, "kinetic_energy", "true_field", "film_voltage", "current",
    "case", "split", "status", "reason", "message", "points", "cells", "region", "electrode", "table",
    "parameters", "state", "dt", "criticality", "criticality_upper", "next_state", "outside", "stable",
    "duration", "frequency", "unloading", "self", "cls",
)  # fmt: skip


@dataclass(frozen=True)
class Fields:
    """Nodal fields on the undeformed quadratic mesh.

    For a sheet this is the eighth with X1, X2, X3 ≥ 0, and for a pre-stretched film its shape as mounted. On an
    axisymmetric section, x is the radius, y the axis, and z the hoop direction.
    """

    points: NDArray[np.float64]  # (node, 3), mm
    cells: NDArray[np.int32]  # (cell, 10, 27, 6 or 9), in VTK's node order
    cell_type: CellType
    time: NDArray[np.float64]  # (frame,), s; each is one of the curves' times
    displacement: NDArray[np.float32]  # (frame, node, 3), mm, from the undeformed body
    potential: NDArray[np.float32]  # (frame, node), kV
    pressure: NDArray[np.float32]  # (frame, node), kPa, positive in compression
    stress: NDArray[np.float32]  # (frame, node, 6), kPa, total Cauchy stress in `STRESS_COMPONENTS` order
    # On a user's mesh, each cell's group and each node's electrode: 1 is the first of the names, and 0 is none.
    region: NDArray[np.int32] | None = None  # (cell,)
    region_names: tuple[str, ...] = ()
    electrode: NDArray[np.int32] | None = None  # (node,)
    electrode_names: tuple[str, ...] = ()
    # (frame, node, 3), kV/mm, the true field. Cases that an earlier release stored have none.
    electric_field: NDArray[np.float32] | None = None

    def until(self, time: float) -> "Fields | None":
        """The frames up to and at `time` (s), or None if there are none."""
        is_kept = self.time <= time
        by_frame = {name: getattr(self, name) for name in ("time", *FIELD_UNITS, *ADDED_FIELD_UNITS)}
        kept = {name: values[is_kept] for name, values in by_frame.items() if values is not None}
        return replace(self, **kept) if is_kept.any() else None


@dataclass(frozen=True)
class Result:
    """Curves, fields, statistics and the way the solve ended.

    `curves` maps a name to an (n,) array in `units[name]`. A case that is `unstable` or `failed` keeps
    its history up to there, which may be empty. `reason` names the cause and `message` explains it.
    `work` and `dissipated_energy` count from the start of the history, t = 0.
    """

    status: Status
    reason: str = "completed"
    message: str = ""
    curves: Mapping[str, NDArray[np.float64]] = field(
        default_factory=lambda: {name: np.empty(0) for name in CURVE_UNITS}
    )
    units: Mapping[str, str] = field(default_factory=lambda: dict(CURVE_UNITS))
    fields: Fields | None = None
    critical_voltage: float | None = (
        None  # kV, where the case is unstable; of several, the largest in magnitude
    )
    statistics: Mapping[str, float] = field(default_factory=dict)  # counts, and times named `seconds…`
    notes: Mapping[str, str] = field(default_factory=dict)  # what is worth knowing, as sentences by name
    # Each curve's value of the largest magnitude on the whole path, which may lie between its rows.
    peaks: Mapping[str, float] = field(default_factory=dict)
    channels: Channels = field(
        default_factory=Channels, repr=False
    )  # which curves are its loads and its responses
    # What `until` needs for that: by curve, the times in s and the values (n, 2) that were its peak so far, beside
    # those of the rows. They are not stored.
    peaks_so_far: Mapping[str, NDArray[np.float64]] = field(default_factory=dict, repr=False)

    def peak(self, name: str) -> float:
        """The value of the largest magnitude of a curve, with its sign. It is NaN if there is no history.

        It is that of the whole path where the solver has followed that, and otherwise that of the rows.
        """
        return self.peaks[name] if name in self.peaks else _largest(self.curves[name])

    def until(self, time: float) -> "Result":
        """With the curves, the fields and the peaks up to and at `time` (s). It adds no row and keeps the status."""
        is_kept = self.time <= time
        return replace(
            self,
            curves={name: values[is_kept] for name, values in self.curves.items()},
            fields=self.fields.until(time) if self.fields else None,
        ).with_peaks({name: each[each[:, 0] <= time] for name, each in self.peaks_so_far.items()})

    def with_peaks(self, so_far: Mapping[str, NDArray[np.float64]]) -> "Result":
        """With these `peaks_so_far`, and the `peaks` that follow from them and from the rows."""
        peaks = {
            name: max([_largest(self.curves[name]), *each[-1:, 1].tolist()], key=abs)
            for name, each in so_far.items()
            if len(self.curves[name])
        }
        return replace(self, peaks=peaks, peaks_so_far=so_far)

    @property
    def time(self) -> NDArray[np.float64]:
        """(n,), s."""
        return self.curves["time"]

    @property
    def stretch(self) -> NDArray[np.float64]:
        """(n,), dimensionless."""
        return self.curves["stretch"]

    @property
    def voltage(self) -> NDArray[np.float64]:
        """(n,), kV."""
        return self.curves["voltage"]

    @property
    def force(self) -> NDArray[np.float64]:
        """(n,), mN, positive in tension."""
        return self.curves["force"]

    @property
    def charge(self) -> NDArray[np.float64]:
        """(n,), nC, on the live electrode."""
        return self.curves["charge"]


def _largest(values: NDArray[np.float64]) -> float:
    return float(values[np.abs(values).argmax()]) if len(values) else np.nan
