"""A solved case as an example to learn from."""

from dataclasses import dataclass

import numpy as np

from dielast.datasets.storage.dataset import Dataset
from dielast.datasets.storage.record import Record
from dielast.simulate.cases.loading import History
from dielast.simulate.cases.specimens import SPECIMENS
from dielast.simulate.result import Result
from dielast.surrogates.data import inputs
from dielast.surrogates.data.loads import breakpoints_only


@dataclass(frozen=True)
class Example:
    """A solved case, without its fields."""

    record: Record
    result: Result
    history: History
    parameters: dict[str, float]

    @classmethod
    def load(cls, dataset: Dataset, record: Record) -> "Example":
        result = dataset.load(record.id, fields=False)
        is_free = "stretch" in output_names(record)
        # The curves have a row at every breakpoint of the load, so they give its history too.
        history = History(
            result.time, np.ones_like(result.time) if is_free else result.stretch, result.voltage
        )
        return cls(record, result, breakpoints_only(history), inputs.split_config(record.config)[0])


def output_names(record: Record) -> list[str]:
    """The curves of a case that a network learns."""
    config = record.config["specimen"]
    return SPECIMENS[config["kind"]].outputs(config, record.curves)
