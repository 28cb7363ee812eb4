"""A solved case as an example to learn from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dielast.datasets.reading.dataset import Dataset
from dielast.datasets.storage.record import Record
from dielast.simulate.cases.case import ELECTRIC_UNITS
from dielast.simulate.cases.history import History
from dielast.simulate.cases.specimens import SPECIMENS
from dielast.simulate.errors import InputError
from dielast.simulate.result import UNPOWERED, Result
from dielast.surrogates.data import inputs
from dielast.surrogates.data.loads import breakpoints_only
from dielast.surrogates.data.norms import curve_norm, is_round_off

EFFECT = "effect on "  # the prefix of the change of a curve that the voltage causes
_RESOLVED = 1e-3  # of a curve; a smaller difference between two solves is mostly their error


@dataclass(frozen=True)
class Example:
    """A solved case, without its fields. An unstable one has its history up to its critical point."""

    record: Record
    result: Result
    history: History
    parameters: dict[str, float]

    @classmethod
    def load(cls, dataset: Dataset, record: Record) -> "Example":
        if missing := [name for name in output_names(record) if name not in record.curves]:
            raise InputError(
                f"{dataset} was exported without {' and '.join(missing)}, which a surrogate needs: add that to "
                "`variables`"
            )
        result = dataset.load(record.id, fields=False)
        is_free = "stretch" in output_names(record)
        # The curves have a row at every breakpoint of the load, so they give its history too.
        history = History.of(
            result.time, np.ones_like(result.time) if is_free else result.stretch, result.voltage
        )
        return cls(record, result, breakpoints_only(history), inputs.split_config(record.config)[0])

    @property
    def is_unstable(self) -> bool:
        return self.record.status == "unstable"

    @cached_property
    def is_voltage_driven(self) -> bool:
        """Whether nothing would change in time without the voltage."""
        config = self.record.config["specimen"]
        return SPECIMENS[config["kind"]].symmetries(config).is_settled and bool(
            (self.history.stretch == 1).all()
        )

    @cached_property
    def unpowered(self) -> dict[str, NDArray[np.float64]]:
        """The mechanical outputs (n,) of the same history at zero voltage, if they are known."""
        curves, names = self.result.curves, output_names(self.record)
        if self.is_voltage_driven and not self.history.voltage[0]:
            mechanical = (name for name in names if self.result.units[name] not in ELECTRIC_UNITS)
            return {name: np.full_like(curves[name], curves[name][0]) for name in mechanical}
        return {name: curves[UNPOWERED + name] for name in names if UNPOWERED + name in curves}

    @cached_property
    def effects(self) -> dict[str, NDArray[np.float64]]:
        """The change (n,) of each of those outputs that the voltage causes, if the solver resolves it."""
        time, effects = self.result.time, {}
        for name, unpowered in self.unpowered.items():
            change, whole = self.result.curves[name] - unpowered, curve_norm(time, unpowered)
            size = curve_norm(time, change)
            if not is_round_off(size, whole) and (self.is_voltage_driven or size > _RESOLVED * whole):
                effects[name] = change
        return effects


def is_learnable(record: Record) -> bool:
    """Whether the case has a history that a network can follow, be it only up to an instability."""
    return record.status != "failed" and record.rows > 1


def output_names(record: Record) -> list[str]:
    """The curves of a case that a network learns."""
    config = record.config["specimen"]
    return SPECIMENS[config["kind"]].outputs(config, record.curves)
