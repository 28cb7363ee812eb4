"""The log of an actuator or of a user's mesh, which is predicted by solving that device with finite elements."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from dielast.calibration.lab import timing
from dielast.calibration.lab.measurement import FE_TOLERANCE, Axes, LoadedTest, padded, unbroken
from dielast.simulate import Adaptive, Case, InputError, Material, Result, Table, solve
from dielast.simulate.cases.history import Array
from dielast.simulate.cases.variables import changed, numbers_in
from dielast.simulate.channels import CHARGE, CURRENT, FILM_VOLTAGE, VOLTAGE, Channel
from dielast.simulate.readers.parsing.quantities import CAPACITANCE

PREFIX = "specimen."  # of a device's numbers among the fitted parameters
_SENSING = 0.03  # of the peak voltage; the least at which a capacitance is taken. Its force is a thousandth


class Curve(NamedTuple):
    """A measured column. If its zero is arbitrary, the model is shifted to agree with it over the rows `anchor`."""

    channel: Channel
    anchor: slice | None = None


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

    def predict(self, material: Material) -> Array:
        try:
            # A trial that is too soft or too weak must still have a misfit. `remarks` judges the one that is found.
            case = self.case(unbroken(material).replace(density=material.density or 0))
        except InputError:  # a trial that locks at its pre-stretch
            return np.full(len(self.measured), np.nan)
        channels = [curve.channel for curve in self.curves]
        result = solve(case) if channels != [CAPACITANCE] else None
        return np.concatenate(
            [
                self._capacitance(case) if each == CAPACITANCE else self._curve(result, each)
                for each in channels
            ]
        )

    def case(self, material: Material) -> Case:
        solver = Adaptive(frames=0, tolerance=self.tolerance)
        return Case.parse(
            {"material": material, "specimen": self.specimen, "loading": self.loading, "solver": solver}
        )

    def _curve(self, result: Result | None, channel: Channel) -> Array:
        assert result is not None
        if channel.name in result.curves:
            return padded(result.curves[channel.name], len(self.history.time), result.status == "ok")
        if channel == CURRENT:  # without a circuit, it and the film's voltage are not among the results
            return np.gradient(self._curve(result, CHARGE), self.history.time)
        return (
            self._curve(result, VOLTAGE)
            if channel == FILM_VOLTAGE
            else np.full(len(self.history.time), np.nan)
        )

    def _capacitance(self, case: Case) -> Array:
        """The charge over the voltage, in pF. Like a meter, this puts a small voltage where there is none."""
        time, voltage = self.history.time, self.history.voltage
        least = _SENSING * np.abs(voltage).max() or 1e-3
        voltage = np.where(np.abs(voltage) < least, least, voltage)
        result = solve(
            case.replace(loading=Table.from_arrays(**self.history.columns | {VOLTAGE.name: voltage}))
        )
        charge, across = self._curve(result, CHARGE), self._curve(result, FILM_VOLTAGE)
        is_sensed = ~(np.abs(across) < 0.1 * least)
        return np.interp(time, time[is_sensed], charge[is_sensed] / across[is_sensed])

    def offsets(self, predicted: Array) -> dict[str, float]:
        gaps = (self.measured - predicted).reshape(len(self.curves), -1)
        return {
            each.name: float(gap[rows].mean())
            for (each, rows), gap in zip(self.curves, gaps, strict=True)
            if rows
        }

    def aligned(self, predicted: Array) -> Array:
        offsets = self.offsets(predicted)
        return predicted + np.repeat(
            [offsets.get(each.name, 0.0) for each, _ in self.curves], len(self.history.time)
        )

    @property
    def numbers(self) -> dict[str, float]:
        return numbers_in(self.specimen.model_dump(), PREFIX)

    def with_numbers(self, numbers: Mapping[str, float]) -> Self:
        own = filter(self.numbers.get, numbers)  # a device without a resistor does not gain one
        return replace(
            self, specimen=changed(self.specimen, {x.removeprefix(PREFIX): numbers[x] for x in own})
        )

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
        is_sensed = any(each.is_odd or each == CAPACITANCE for each, _ in self.curves)
        return keys | {"eps_eq"} if is_sensed else keys

    @property
    def is_electric(self) -> bool:
        return self.specimen.has_field(self.history) or CAPACITANCE in dict(self.curves)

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
        time, loads = self.history.time, [load for load in self.history.loads.values() if np.ptp(load)]
        return 1 / np.ptp(time) if loads and all(timing.is_one_ramp(time, load) for load in loads) else None

    def axes(self) -> Axes:
        labels = (each.name + f" ({each.unit})" * (each.unit != "1") for each, _ in self.curves)
        return Axes(self.history.time, "time (s)", tuple(labels))

    def simplified(self) -> Self:
        return replace(self, tolerance=self.specimen.default_tolerance)
