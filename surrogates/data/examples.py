"""A solved case as an example to learn from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dielast.datasets.reading.dataset import Dataset
from dielast.datasets.storage.record import Record
from dielast.simulate.cases.history import History
from dielast.simulate.cases.specimens import SPECIMENS
from dielast.simulate.channels import COMMON_LOADS, STRETCH, Channel
from dielast.simulate.errors import InputError
from dielast.simulate.result import UNPOWERED, Result
from dielast.surrogates.data import inputs
from dielast.surrogates.data.loads import breakpoints_only
from dielast.surrogates.data.norms import curve_norm, is_round_off

type Curves = dict[str, NDArray[np.float64]]  # (n,) by name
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
        channels = record.channels
        if missing := [name for name in channels.by_name if name not in record.curves]:
            raise InputError(
                f"{dataset} was exported without {' and '.join(missing)}, which a surrogate needs: add that to "
                "`variables`"
            )
        result = dataset.load(record.id, fields=False)
        # The curves have a row at every breakpoint of the loads, so they give their history too.
        given = [each.name for each in loads_of(record) if each not in channels.responses]
        history = History.of(result.time, **{name: result.curves[name] for name in given})
        return cls(record, result, breakpoints_only(history), inputs.split_config(record.config)[0])

    @property
    def is_unstable(self) -> bool:
        return self.record.status == "unstable"

    @cached_property
    def is_settled(self) -> bool:
        """Whether nothing would change in time without its loads, and it is not pulled."""
        config = self.record.config["specimen"]
        return SPECIMENS[config["kind"]].symmetries(config).is_settled and not self.history.applies(STRETCH)

    @cached_property
    def _is_voltage_driven(self) -> bool:
        even = (each for each in loads_of(self.record) if not each.is_odd)
        return self.is_settled and not self.history.applies(*even)

    @cached_property
    def _solved_unpowered(self) -> Curves:
        curves, names = self.result.curves, output_names(self.record)
        return {name: curves[UNPOWERED + name] for name in names if UNPOWERED + name in curves}

    @cached_property
    def resting(self) -> Curves:
        """The even outputs of a settled case with all its loads at rest, if they are known."""
        if self.is_settled and all(self.history.loads[c.name][0] == c.rest for c in loads_of(self.record)):
            even = (each.name for each in self.record.channels.responses if not each.is_odd)
            return {name: np.full_like(self.result.time, self.result.curves[name][0]) for name in even}
        return self._solved_unpowered if self._is_voltage_driven else {}

    @property
    def unpowered(self) -> Curves:
        """The even outputs of the same history without its odd loads, if they are known."""
        return self.resting if self._is_voltage_driven else self._solved_unpowered

    @cached_property
    def changes(self) -> Curves:
        """The departures from the `resting` outputs, which all loads together cause."""
        return self._departures(self.resting, 0.0)

    @cached_property
    def effects(self) -> Curves:
        """The departures from the `unpowered` outputs, which the voltage causes, if the solver resolves them."""
        return self.changes if self._is_voltage_driven else self._departures(self.unpowered, _RESOLVED)

    def _departures(self, references: Curves, least: float) -> Curves:
        time, found = self.result.time, {}
        for name, reference in references.items():
            change, whole = self.result.curves[name] - reference, curve_norm(time, reference)
            size = curve_norm(time, change)
            if not is_round_off(size, whole) and size > least * whole:
                found[name] = change
        return found


def is_learnable(record: Record) -> bool:
    """Whether the case has a history that a network can follow, be it only up to an instability."""
    return record.status != "failed" and record.rows > 1


def loads_of(record: Record) -> tuple[Channel, ...]:
    """The channels of its history in the order of a network's inputs, which has the even ones first."""
    return tuple(sorted((*COMMON_LOADS, *record.channels.further_loads), key=lambda each: each.is_odd))


def output_names(record: Record) -> list[str]:
    """The curves of a case that a network learns."""
    return [each.name for each in record.channels.responses]
