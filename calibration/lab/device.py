"""The log of an actuator or of a user's mesh, which is predicted by solving that device with finite elements."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dielast.calibration.lab import timing
from dielast.calibration.lab.measurement import FE_TOLERANCE, Axes, LoadedTest, padded, unbroken
from dielast.simulate import Adaptive, Case, InputError, Material, Result, Table, solve
from dielast.simulate.cases.config import at_rest
from dielast.simulate.cases.files import merged
from dielast.simulate.readers.quantities import UNITS, kind_of

type Vector = NDArray[np.float64]

PREFIX = "specimen."  # of a device's numbers among the fitted parameters
_SENSING = 0.03  # of the peak voltage; the least at which a capacitance is taken. Its force is a thousandth


class Curve(NamedTuple):
    """A measured column. If its zero is arbitrary, the model is shifted to agree with it over the rows `anchor`."""

    name: str
    anchor: slice | None = None

    @property
    def unit(self) -> str:
        return next(iter(UNITS[kind_of(self.name)]))


@dataclass(frozen=True, kw_only=True)
class Device(LoadedTest):
    """The `curves` of `specimen` under `loading`. They stand one after the other in `measured`."""

    specimen: Any
    mesh_files: Mapping[str, Path]
    curves: tuple[Curve, ...]
    tolerance: float = FE_TOLERANCE
    cures = (
        "Check the device's keys and first guesses, and whether a sensor needs `offset`, `negate` or `scale`."
    )

    def predict(self, material: Material) -> Vector:
        try:
            # A trial that is too soft or too weak must still have a misfit. `remarks` judges the one that is found.
            case = self.case(unbroken(material).replace(density=material.density or 0))
        except InputError:  # a trial that locks at its pre-stretch
            return np.full(len(self.measured), np.nan)
        is_driven = any(curve.name != "capacitance" for curve in self.curves)
        result = solve(case) if is_driven else None
        return np.concatenate(
            [
                self._capacitance(case) if name == "capacitance" else self._curve(result, name)
                for name, _ in self.curves
            ]
        )

    def case(self, material: Material) -> Case:
        solver = Adaptive(frames=0, tolerance=self.tolerance)
        return Case.parse(
            {"material": material, "specimen": self.specimen, "loading": self.loading, "solver": solver}
        )

    def _curve(self, result: Result | None, name: str) -> Vector:
        assert result is not None
        if name in result.curves:
            return padded(result.curves[name], len(self.history.time), result.status == "ok")
        if name == "film_voltage":  # without a circuit, these two are not among the results
            return self._curve(result, "voltage")
        if name == "current":
            return np.gradient(self._curve(result, "charge"), self.history.time)
        if result.status != "ok":
            return np.full(len(self.history.time), np.nan)
        raise InputError(f"{self.label}: the device has no curve {name}, only {', '.join(result.curves)}")

    def _capacitance(self, case: Case) -> Vector:
        """The charge over the voltage, in pF. Like a meter, this puts a small voltage where there is none."""
        time, stretch, voltage = self.history.time, self.history.stretch, self.history.voltage
        least = _SENSING * np.abs(voltage).max() or 1e-3
        voltage = np.where(np.abs(voltage) < least, least, voltage)
        result = solve(case.replace(loading=Table.from_arrays(time, stretch, voltage)))
        charge, across = self._curve(result, "charge"), self._curve(result, "film_voltage")
        is_sensed = ~(np.abs(across) < 0.1 * least)
        return np.interp(time, time[is_sensed], charge[is_sensed] / across[is_sensed])

    def offsets(self, predicted: Vector) -> dict[str, float]:
        gaps = (self.measured - predicted).reshape(len(self.curves), -1)
        return {
            name: float(gap[rows].mean()) for (name, rows), gap in zip(self.curves, gaps, strict=True) if rows
        }

    def aligned(self, predicted: Vector) -> Vector:
        offsets = self.offsets(predicted)
        return predicted + np.repeat(
            [offsets.get(name, 0.0) for name, _ in self.curves], len(self.history.time)
        )

    @property
    def numbers(self) -> dict[str, float]:
        return _numbers_in(self.specimen.model_dump(), PREFIX)

    def with_numbers(self, numbers: Mapping[str, float]) -> Self:
        own, keys, changes = self.numbers, self.specimen.model_dump(), dict[str, Any]()
        for name in filter(own.get, numbers):  # a device without a resistor does not gain one
            first, *deeper = name.removeprefix(PREFIX).split(".")
            value: Any = numbers[name]
            for key in reversed(deeper):
                value = {key: value}
            changes[first] = merged(changes.get(first, keys[first]), value)
        return replace(self, specimen=self.specimen.replace(**changes)) if changes else self

    def specimen_keys(self) -> dict[str, Any]:
        """The device as `specimen=file` takes it."""
        keys = self.specimen.model_dump(mode="json", exclude={"sha256"}, exclude_none=True)
        return {
            "kind": keys.pop("kind"),
            **{key: str(path.resolve()) for key, path in self.mesh_files.items()},
            **keys,
        }

    def remarks(self, material: Material) -> list[str]:
        try:
            result = solve(self.simplified().case(material))
        except InputError as error:
            return [str(error)]
        return [each for each in (result.message, *result.notes.values()) if each]

    def informs(self, material: Material) -> set[str]:
        keys = super().informs(material)
        measures_charge = any(
            kind_of(name) in ("charge", "current", "capacitance") for name, _ in self.curves
        )
        return keys | {"eps_eq"} if measures_charge else keys

    @property
    def is_electric(self) -> bool:
        has_own_field = self.specimen.has_field(at_rest(self.specimen).history())
        return super().is_electric or has_own_field or "capacitance" in dict(self.curves)

    @property
    def is_slow(self) -> bool:
        return True

    @property
    def mode_of_strain(self) -> str:
        return "mesh" if self.mesh_files else "equibiaxial"

    @property
    def time_scales(self) -> tuple[float, float]:
        duration = np.ptp(self.history.time)
        return duration / 100, duration

    @property
    def steady_rate(self) -> float | None:
        time, loads = (
            self.history.time,
            [x for x in (self.history.stretch, self.history.voltage) if np.ptp(x)],
        )
        return 1 / np.ptp(time) if loads and all(timing.is_one_ramp(time, load) for load in loads) else None

    def axes(self) -> Axes:
        labels = (curve.name + f" ({curve.unit})" * (curve.unit != "1") for curve in self.curves)
        return Axes(self.history.time, "time (s)", tuple(labels))

    def simplified(self) -> Self:
        return replace(self, tolerance=self.specimen.default_tolerance)


def _numbers_in(keys: Mapping[str, Any], prefix: str) -> dict[str, float]:
    """The real numbers in nested `keys`, by their dotted names."""
    numbers: dict[str, float] = {}
    for key, value in keys.items():
        if isinstance(value, Mapping):
            numbers |= _numbers_in(value, f"{prefix}{key}.")
        elif isinstance(value, float):
            numbers[f"{prefix}{key}"] = value
    return numbers
