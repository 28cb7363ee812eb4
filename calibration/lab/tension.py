"""Tests that prescribe the stretch and measure the stress: pulls, cycles, relaxation and compression."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dielast.calibration.lab import screening, softening, timing
from dielast.calibration.lab.listing import ListedTest, provenance, voltage_of
from dielast.calibration.lab.measurement import (
    FE_TOLERANCE,
    Axes,
    LoadedTest,
    Reach,
    is_viscous,
    mode_like,
    padded,
    point_curve,
)
from dielast.calibration.lab.pooling import check_no_restart
from dielast.simulate import Adaptive, Case, InputError, Material, Point, Sheet, Table, solve
from dielast.simulate.cases.history import Array
from dielast.simulate.cases.loading.from_file import filtered
from dielast.simulate.point.baseline import homogeneous_response
from dielast.simulate.point.cube import MODES, Support
from dielast.simulate.readers.columns import Columns
from dielast.simulate.readers.lost import leave_out_lost
from dielast.simulate.readers.parsing.names import is_true_measure
from dielast.simulate.readers.stretch import stretch_in, stretch_source

_CONSTANT = 0.02  # of the extension; a hold varies by less, since only noise and the grips move it
_JUST_STRETCHED = (
    "the stretch was taken as just applied at t = 0. If the film had relaxed by then, as in a test of the blocked "
    "force, give that stretch as `prestretch`"
)


@dataclass(frozen=True, kw_only=True)
class Tension(LoadedTest):
    """Nominal stress in kPa under `loading`, whose voltage is the field in kV/mm for a point."""

    specimen: Point | Sheet
    ramp: timing.Ramp | None = None  # of a relaxation test
    goes_slack: bool = False
    homogeneous: bool = False

    @property
    def needs_elements(self) -> bool:
        """Whether only finite elements solve its specimen exactly."""
        return self.specimen.fe_problem is not None

    def predict(self, material: Material) -> Array:
        return self._stress(material)[-len(self.measured) :]

    def _stress(self, material: Material) -> Array:
        history = self.history
        if isinstance(self.specimen, Point):
            support = Support(MODES[self.specimen.mode], False, 0.0, 1.0, self.goes_slack)
            return point_curve(material, support, history, "force")
        film = self.specimen.baseline(dict(self.specimen))
        if self.homogeneous:
            return homogeneous_response(material, film, history, history.time).force / (
                film.width * film.thickness
            )
        if material.jm is not None and self.specimen.prescribed_I1(history) - 3 >= material.jm:
            return np.full(len(history.time), np.nan)
        solver = Adaptive(frames=0, tolerance=FE_TOLERANCE)
        # Like the homogeneous tests, a sheet is fitted without inertia, and the measured one did not break down.
        massless = material.replace(density=0, breakdown=None)
        result = solve(Case(material=massless, specimen=self.specimen, loading=self.loading, solver=solver))
        return padded(result.force, len(history.time), result.status == "ok") / (film.width * film.thickness)

    @property
    def mode_of_strain(self) -> str:
        return mode_like(getattr(self.specimen, "mode", "pure_shear"), self.history.stretch)

    def reach(self, material: Material) -> Reach:
        stretch, voltage = self.history.stretch, self.history.voltage
        if isinstance(self.specimen, Point):
            return Reach.of(self.specimen.mode, stretch, voltage)
        return Reach.of(
            "pure_shear", stretch / self.specimen.prestretch**0.5, voltage, self.specimen.prestretch
        )

    @property
    def time_scales(self) -> tuple[float, float] | None:
        duration = np.ptp(self.history.time)
        return max(np.ptp(self.ramp) / 10, duration / 1e4) if self.ramp else duration / 100, duration

    @property
    def steady_rate(self) -> float | None:
        time, stretch = self.history.time, self.history.stretch
        rate, size = (stretch[-1] - stretch[0]) / (time[-1] - time[0]), np.ptp(stretch)
        # A ramp may begin late, but it neither turns back nor ends in a hold.
        turns_back = np.abs(stretch[-1] - stretch[0]) < 0.95 * size or timing.travel(stretch)[-1] > 1.1 * size
        return None if turns_back or self.ramp or not size else abs(rate)

    def axes(self) -> Axes:
        time, stretch = (load[-len(self.measured) :] for load in (self.history.time, self.history.stretch))
        if self.ramp:
            return Axes(time - self.ramp.start, "time since loading began (s)", "nominal stress (kPa)", True)
        # A hold would be a vertical line against the stretch.
        seen = np.interp(np.linspace(time[0], time[-1], 200), time, stretch)
        if np.histogram(seen, bins=20)[0].max() > 60:
            return Axes(time, "time (s)", "nominal stress (kPa)")
        return Axes(stretch, "stretch", "nominal stress (kPa)")

    def simplified(self) -> Self:
        return replace(self, homogeneous=True) if self.needs_elements else timing.averaged(self)


@dataclass(frozen=True, kw_only=True)
class Mounted(Tension):
    """A film that has relaxed at its first stretch, in the first step of `loading`, before its log begins."""

    is_tared: bool  # whether the stress counts from that state

    def predict(self, material: Material) -> Array:
        stress = self._stress(material)
        return stress[-len(self.measured) :] - stress[1] * self.is_tared

    @property
    def _is_blocked(self) -> bool:
        """Whether it cannot deform, and so shows no viscosity."""
        return not np.ptp(self.history.stretch) and self.specimen != Point(mode="strip")

    def informs(self, material: Material) -> set[str]:
        return {key for key in super().informs(material) if not (self._is_blocked and is_viscous(key))}

    @property
    def time_scales(self) -> tuple[float, float] | None:
        duration = np.ptp(self.history.time[1:])
        return None if self._is_blocked else (duration / 100, duration)

    @property
    def steady_rate(self) -> None:
        return None


def sheet_of(entry: ListedTest) -> Sheet:
    """The specimen of a test with `mode: sheet`."""
    dimensions = {key: getattr(entry, key) for key in ("width", "length", "thickness", "prestretch")}
    if missing := [key for key, value in dimensions.items() if value is None]:
        raise InputError(f"mode: sheet needs {', '.join(missing)}")
    return Sheet.parse(dimensions | ({"cells": entry.cells} if entry.cells else {}))


def read_tension(entry: ListedTest, columns: Columns) -> Tension:
    """The test in `columns`, without the rows after a break, and with no weight on those where it is slack."""
    is_sheet = entry.mode == "sheet"
    source: str = "force" if "force" in columns and entry.section else "stress"
    leave_out_lost(columns, stretch_source(columns), "voltage", source)
    screening.check_direction(entry, columns)
    if entry.prestretch is not None and not is_sheet:
        return _read_mounted(entry, columns, source, entry.prestretch)
    entry.refuse_keys({"voltage_rate"}, f"with mode: {entry.mode} and a measured force")
    time, stretch = _time_and_stretch(entry, columns)
    voltage, lead = voltage_of(entry, columns), len(time) - len(columns)
    stress = _stress(entry, columns, source, stretch[lead:])
    stretch = filtered(columns, "stretch", time, stretch, is_sheet)
    voltage = filtered(columns, "voltage", time[lead:], voltage, is_sheet)
    warnings = [_JUST_STRETCHED] * bool(np.ptp(voltage) and not is_sheet and _is_held(stretch))
    if not voltage.any():
        screening.check_signs(columns, source, stretch[lead:], stress)
        warnings = (
            screening.offset_warnings(columns, source, stretch[lead:], stress) if (stretch != 1).any() else []
        )

    # A rubber in simple shear or in compression neither hangs slack nor tears like a strip.
    is_strip, rows = entry.mode not in ("simple_shear", "compression") and stretch.min() > 0.95, len(stress)
    if is_strip and not np.ptp(voltage):
        rows = screening.rows_before_break(stretch[lead:], stress)
    is_slack, is_broken = np.zeros(len(stress), bool), np.arange(len(stress)) >= rows
    if is_strip:
        is_slack[:rows] = screening.slack_rows(stretch[lead : lead + rows], stress[:rows])
    if is_sheet and is_slack.any():  # finite elements cannot follow a slack sheet, nor what comes after
        rows = int(is_slack.argmax())
        is_slack[rows:] = True
    left_out = screening.runs_of(columns.lines, is_slack & ~is_broken, "the specimen is slack")
    left_out += screening.runs_of(columns.lines, is_broken, "the specimen has broken or slipped")
    if entry.compared_rows is None and not np.ptp(voltage):
        softening.check_no_softening(columns, time[lead:][:rows], stretch[lead:][:rows], stress[:rows])
    first, last = entry.compared_rows or (None, None)
    is_spared = (columns.lines < (first or 0)) | (columns.lines > (last or np.inf))
    left_out += screening.runs_of(
        columns.lines, is_spared & ~is_slack & ~is_broken, "outside `compared_rows`"
    )
    is_compared = ~(is_slack | is_spared)[:rows]
    if not stress[:rows][is_compared].any():
        raise InputError(f"{columns.path}: `compared_rows` leaves no line with a {source} to compare")

    loads = (
        time,
        stretch,
        np.append(np.full(lead, voltage[0]), voltage) / (1.0 if is_sheet else entry.thickness or 1.0),
    )
    loading = Table.from_arrays(*(load[: lead + rows] for load in loads))
    ramp, weights = None if np.ptp(voltage) else timing.ramp_before_hold(loading.history()), np.ones(rows)
    if ramp:
        weights = timing.logarithmic_weights(time[lead : lead + rows] - ramp.end, ramp.end - ramp.start)
    test = Tension(
        specimen=sheet_of(entry)
        if is_sheet
        else Point.parse({"mode": entry.point_mode(bool(voltage.any()))}),
        loading=loading,
        ramp=ramp,
        goes_slack=bool(is_slack.any()),
        measured=stress[:rows],
        weights=weights * is_compared,
        **provenance(entry, columns, entry.mode + " relaxation" * bool(ramp), *left_out, warnings=warnings),
    )
    # Finite elements would take a step for every noisy row.
    return timing.averaged(test) if is_sheet else test


def _read_mounted(entry: ListedTest, columns: Columns, source: str, prestretch: float) -> Mounted:
    entry.refuse_keys({"rate", "compared_rows"}, "for a film that has relaxed at its `prestretch`")
    stretch, voltage = _stretch(entry, columns, prestretch), voltage_of(entry, columns)
    if abs(stretch[0] - 1) < 0.5 * abs(prestretch - 1):
        raise InputError(
            f"{columns.path}: the film has relaxed at a `prestretch` of {prestretch:g}, but its first stretch is "
            f"{stretch[0]:.4g}. Both must count from the state at rest"
        )
    time, stress = timing.time_of_voltage(entry, columns, voltage), _stress(entry, columns, source, stretch)
    is_tared, is_stepped = source in (entry.tare or ()), abs(stretch[0] / prestretch - 1) > _CONSTANT
    origin = 0.0 if is_stepped else stress[np.abs(voltage).argmin()]
    if is_tared and (voltage[0] or is_stepped):
        raise InputError(
            f"{columns.path}: `tare` needs a first row at the `prestretch`, and without a voltage"
        )
    if not (stress - origin).any():
        raise InputError(f"{columns.path}: the {source} never changes")
    field = filtered(columns, "voltage", time, voltage) / (entry.thickness or 1.0)
    stretch = filtered(columns, "stretch", time, stretch)
    return Mounted(
        specimen=Point.parse({"mode": entry.point_mode(bool(voltage.any()))}),
        loading=Table.from_arrays(
            [-timing.RELAXING, 0.0, *time],
            [prestretch, prestretch, *stretch],
            [0, 0, *field],
        ),
        is_tared=is_tared,
        measured=stress,
        weights=np.ones(len(stress)),
        origin=origin,
        **provenance(entry, columns, f"{entry.mode} after relaxing at a stretch of {prestretch:g}"),
    )


def _is_held(stretch: Array) -> bool:
    return bool(np.ptp(stretch) < _CONSTANT * abs(stretch[0] - 1))


def _stretch(entry: ListedTest, columns: Columns, otherwise: float | None = None) -> Array:
    """(row,), from a column or from the key."""
    stretch = stretch_in(columns, entry.mode)
    if stretch is not None and entry.stretch is not None:
        raise InputError(
            f"{columns.path}: the stretch is given twice, as a column and as `stretch`. Leave out the key, "
            f"or give columns: {{{stretch_source(columns)}: null}}"
        )
    if stretch is None and not (entry.stretch or otherwise):
        raise columns.missing("stretch, strain or displacement (a relaxation test can give `stretch`)")
    stretch = np.full(len(columns), entry.stretch or otherwise) if stretch is None else stretch
    if entry.mode == "compression" and stretch.mean() > 1:
        raise InputError(
            f"{columns.path}: the stretch is above 1, which contradicts mode: compression. Give mode: uniaxial"
        )
    return stretch


def _time_and_stretch(entry: ListedTest, columns: Columns) -> tuple[Array, Array]:
    """Both (n,), after any rows that lead from rest to the first measured one."""
    stretch = _stretch(entry, columns)
    if entry.stretch is not None or ("time" in columns and _is_held(stretch)):
        time = timing.time_since_loading(columns)
        if time[0] > 0:
            time, stretch = np.append(0.0, time), np.append(stretch[0], stretch)
    elif "time" in columns:
        time = columns.time()
    elif entry.rate is None:
        raise InputError(
            f"{columns.path}: there is no time column, so give `rate`, the stretch rate in 1/s, or `interval`"
        )
    elif not np.ptp(stretch):
        raise InputError(f"{columns.path}: the stretch never changes, so a time column is needed")
    else:
        if not entry.pooled:
            check_no_restart(columns, stretch, "stretch")
        time = timing.travel(stretch) / entry.rate
    if entry.rate is None or stretch[0] == 1:
        return time, stretch
    return np.append(time[0] - abs(stretch[0] - 1) / entry.rate, time), np.append(1.0, stretch)


def _stress(entry: ListedTest, columns: Columns, source: str, stretch: Array) -> Array:
    """The nominal stress (row,) in kPa, from the column `source`."""
    if source not in columns:
        if "force" in columns:
            raise InputError(f"{columns.path}: a force needs `area` in mm², or `width` and `thickness`")
        raise columns.missing("stress or force")
    stress = columns["force"] / (entry.section or 1.0) if source == "force" else columns["stress"]
    if source == "stress" and is_true_measure(columns.label(source)) and entry.mode != "simple_shear":
        stress = stress / stretch
        columns.notes.append(f"{columns.label(source)!r} was read as a true stress")
    if not stress.any():
        raise InputError(f"{columns.path}: every measured value is zero")
    return -stress if entry.mode == "compression" and stress.sum() > 0 else stress
