"""Tests that prescribe the force and measure the stretch: creep, and actuation by a voltage."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dielast.calibration.lab import screening, timing
from dielast.calibration.lab.listing import ListedTest, provenance, voltage_of
from dielast.calibration.lab.measurement import Axes, LoadedTest, Reach, mode_like, point_curve
from dielast.simulate import InputError, Material, Table
from dielast.simulate.cases.history import Array
from dielast.simulate.cases.loading.from_file import filtered
from dielast.simulate.constitutive.reference import relaxed_stresses
from dielast.simulate.point.cube import MODES, Support
from dielast.simulate.readers.columns import Columns
from dielast.simulate.readers.lost import leave_out_lost
from dielast.simulate.readers.stretch import stretch_in, stretch_source

_ON_A_RING = (
    "a dead load was assumed to hold the pre-stretch. A film on a rigid ring loses tension as it expands: "
    "for that, give mode: circular"
)

_RELATIVE = "its first stretch is near 1, so it was taken to count from the loaded state"


@dataclass(frozen=True, kw_only=True)
class DeadLoad(LoadedTest):
    """The stretch under a constant nominal `stress` (kPa), or under the one that gives a relaxed `prestretch`.

    The voltage of `loading` is the field in kV/mm. Without one, the load is applied at t = 0. With one, the film
    has relaxed under the load by then, and the first rows of `loading` stand for that.
    """

    mode: str
    stress: float | None
    prestretch: float | None
    is_relative: bool  # whether the stretch counts from the relaxed state, and not from the state at rest
    is_step: bool  # whether the loads are constant from t = 0

    @property
    def _time(self) -> Array:
        return self.history.time[-len(self.measured) :]

    def _stretch(self, material: Material) -> Array:
        stress = (
            self.stress if self.prestretch is None else _holding_stress(material, self.mode, self.prestretch)
        )
        return point_curve(
            material, Support(MODES[self.mode], True, float(stress or 0.0), 1.0), self.history, "stretch"
        )

    def predict(self, material: Material) -> Array:
        stretch = self._stretch(material)
        return stretch[-len(self.measured) :] / (stretch[1] if self.is_relative else 1.0)

    @property
    def mode_of_strain(self) -> str:
        return mode_like(self.mode, self.measured)

    def reach(self, material: Material) -> Reach:
        stretch = self.measured * (self._stretch(material)[1] if self.is_relative else 1.0)
        return Reach.of(self.mode, stretch, self.history.voltage[-len(stretch) :])

    @property
    def time_scales(self) -> tuple[float, float]:
        duration = self._time[-1]
        return max(
            self._time[self._time > 1e-6].min(initial=duration), duration / 1e4
        ) if self.is_step else duration / 100, duration

    @property
    def steady_rate(self) -> float | None:
        field = self.history.voltage[-len(self.measured) :]
        is_ramp = not self.is_step and timing.is_one_ramp(self._time, field)
        return np.ptp(self.measured) / self._time[-1] if is_ramp else None

    def axes(self) -> Axes:
        field, label = (
            self.history.voltage[-len(self.measured) :],
            "stretch" + " from the loaded state" * self.is_relative,
        )
        if not self.is_step and timing.travel(field)[-1] < 2.1 * np.ptp(field) and np.diff(field).all():
            return Axes(field, "nominal field (kV/mm)", label)
        return Axes(self._time, "time (s)", label, self.is_step)

    def simplified(self) -> Self:
        return timing.averaged(self)


def _holding_stress(material: Material, mode: str, stretch: float) -> float:
    """The nominal stress in kPa under which the material relaxes to this `stretch`; NaN beyond Gent's limit."""
    width = {"pure_shear": 1.0, "equibiaxial": stretch}.get(mode, stretch**-0.5)
    squares = np.array([stretch, width, 1 / (stretch * width)]) ** 2
    if material.jm is not None and material.jm <= squares.sum() - 3:
        return np.nan
    along, _, through = relaxed_stresses(material, squares)
    return (along - through) / stretch


def is_dead_load(entry: ListedTest, columns: Columns) -> bool:
    """Whether the test measures a stretch under a force that its keys give, or should give."""
    if entry.mode in ("sheet", "simple_shear") or stretch_source(columns) is None:
        return False
    if entry.stress is not None or entry.force is not None:
        return True
    has_history = "time" in columns or "voltage" in columns
    return has_history and "stress" not in columns and "force" not in columns


def read_dead_load(entry: ListedTest, columns: Columns) -> DeadLoad:
    """A creep test, or an actuation test if there is a voltage."""
    leave_out_lost(columns, stretch_source(columns), "voltage")
    voltage = voltage_of(entry, columns)
    is_actuation, is_step = bool(voltage.any()), not np.ptp(voltage)
    _check_keys(entry, columns, is_actuation, is_step)
    screening.check_direction(entry, columns)
    stretch = stretch_in(columns, entry.mode)
    assert stretch is not None
    stress = entry.stress if entry.force is None else entry.force / (entry.section or 1.0)
    stress = -abs(stress) if stress and entry.mode == "compression" else stress
    time = timing.time_since_loading(columns) if is_step else timing.time_of_voltage(entry, columns, voltage)

    field, is_early = (
        filtered(columns, "voltage", time, voltage) / (entry.thickness or 1.0),
        np.zeros(len(time), bool),
    )
    if is_actuation:
        is_relative = _is_relative(entry, columns, stretch, field)
        origin = 1.0 if is_relative else entry.prestretch or stretch[0]
        lead = [(-timing.RELAXING, 0.0), (0.0, 0.0), *[(0.0, field[0])] * bool(time[0] > 0)]
    else:
        is_relative, origin, lead = False, 1.0, [(0.0, 0.0)] * bool(time[0] > 0)
        if (stretch - 1).sum() * (stress or 0.0) <= 0:
            raise InputError(
                f"{columns.path}: the dead load must have the sign of the strain. For a compression test, "
                "give mode: compression"
            )
    if is_step:  # the model's load acts at once, but a real one has not yet in a row at t = 0
        is_early = time == 0
    weights = timing.logarithmic_weights(time, 0.0) if is_step else np.ones(len(time))
    if not (weights * ~is_early * (stretch - origin)).any():
        raise InputError(f"{columns.path}: the stretch never changes")
    rows = np.vstack([np.reshape(lead, (-1, 2)), np.column_stack([time, field])])
    kind = f"{entry.mode} {'actuation' if is_actuation else 'creep'}" + " from the loaded state" * is_relative
    return DeadLoad(
        mode=entry.point_mode(is_actuation),
        stress=stress,
        prestretch=entry.prestretch,
        loading=Table.from_arrays(rows[:, 0], 1.0, rows[:, 1]),
        is_relative=is_relative,
        is_step=is_step,
        measured=stretch,
        weights=weights * ~is_early,
        origin=origin,
        **provenance(
            entry,
            columns,
            kind,
            *screening.runs_of(columns.lines, is_early, "the load is only being applied"),
            notes=[_ON_A_RING] * (entry.mode == "equibiaxial" and (entry.prestretch or 1) > 1)
            + [_RELATIVE] * is_relative,
        ),
    )


def _check_keys(entry: ListedTest, columns: Columns, is_actuation: bool, is_step: bool) -> None:
    """One message names all that is missing or too much."""
    loads = ["stress", "force", *["prestretch"] * is_actuation]
    given, needs_rate = (
        [key for key in loads if getattr(entry, key) is not None],
        not is_step and "time" not in columns,
    )
    cures = []
    if len(given) != 1:
        held = ", or the `prestretch` that it holds (`stress: 0` is a free film)" * is_actuation
        cures.append(f"give one dead load: `stress` in kPa, or `force` in mN with `area`{held}")
    if entry.force is not None and not entry.section:
        cures.append("give `area` in mm², or `width` and `thickness`")
    if needs_rate and entry.voltage_rate is None:
        cures.append("give `voltage_rate` in kV/s, or a time column")
    unused = [
        "rate",
        "stretch",
        "compared_rows",
        *["prestretch"] * (not is_actuation),
        *["voltage_rate"] * (not needs_rate),
    ]
    cures += [f"leave out `{key}`" for key in unused if getattr(entry, key) is not None]
    if cures:
        kind = "an actuation test" if is_actuation else "a creep test"
        other = " If a column does hold the stress or the force, name it with `columns`" * (not given)
        raise InputError(
            f"{columns.path}: this is read as {kind}, so {'; and '.join(cures)}.{other}".rstrip(".")
        )


def _is_relative(entry: ListedTest, columns: Columns, stretch: Array, field: Array) -> bool:
    """Whether an actuator's stretch counts from its loaded state. Its first row tells."""
    if entry.prestretch is None:
        margin = 0.01 + 0.5 * np.ptp(stretch) * bool(field[0])
        return bool((entry.stress or entry.force) and abs(stretch[0] - 1) < margin)
    if entry.prestretch == 1:
        return False
    is_relative = abs(stretch[0] - 1) < abs(stretch[0] - entry.prestretch)
    if not field[0] and abs(stretch[0] / (1.0 if is_relative else entry.prestretch) - 1) > 0.05:
        raise InputError(
            f"{columns.path}: without a voltage the stretch is {stretch[0]:.4g}, which is neither 1 nor the "
            f"pre-stretch of {entry.prestretch:g}. Correct `prestretch`, or give tare: [{stretch_source(columns)}]"
        )
    return bool(is_relative)
