"""All that a network knows of its training set besides its weights: inputs, outputs, scales and symmetries."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.datasets.dataset import Dataset
from dielast.datasets.record import Record
from dielast.simulate.loading import History
from dielast.simulate.material import Material
from dielast.simulate.result import Result
from dielast.simulate.spec import Spec
from dielast.surrogates import inputs
from dielast.surrogates.loads import corners_only

PRESTRETCH = "specimen.prestretch"
_SETTLING = 1e4  # relaxation times; in longer histories polarisation keeps up with the voltage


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
        is_free = record.config["specimen"].get("control") == "force"
        # Curves hold every corner of the load, so they are the history too.
        history = History(
            result.time, np.ones_like(result.time) if is_free else result.stretch, result.voltage
        )
        return cls(record, result, corners_only(history), inputs.split_config(record.config)[0])


class Output(Spec):
    """A curve that is predicted: `rest` + `scale` times a network's output."""

    unit: str
    scale: float
    rest: float
    is_odd: bool  # in the voltage


class Domain(Spec):
    """Fitted on the training split alone."""

    labels: dict[str, str]
    ranges: dict[str, tuple[float, float]]  # of every number of the material and the specimen
    history_ranges: dict[str, tuple[float, float]]
    parameters: tuple[str, ...]  # the numbers that the network takes, in order
    defaults: dict[
        str, float
    ]  # for those that a caller leaves out: the centre of the design, if there was one
    outputs: dict[str, Output]
    is_symmetric: bool  # reversing the voltage reverses the whole field
    rests_at_zero: bool  # with no pre-stretch, stretch or voltage, nothing happens
    has_clock: bool  # some load follows a history of its own
    is_lagging: bool  # histories are short enough for polarisation to lag

    @classmethod
    def fit(cls, examples: Sequence[Example]) -> "Domain":
        first = examples[0]
        columns = {key: [example.parameters[key] for example in examples] for key in sorted(first.parameters)}
        ranges = {key: (min(values), max(values)) for key, values in columns.items()}
        history_ranges = inputs.history_ranges([example.history for example in examples])
        labels = inputs.split_config(first.record.config)[1]
        loads = [
            condition
            for example in examples
            for condition in example.record.config["specimen"].get("conditions", {}).values()
            if any(condition[key] for key in ("x", "y", "z", "value"))
        ]
        is_symmetric = all((c["follows"] == "voltage") == _is_electric(c) for c in loads)
        material = first.record.config["material"]
        relaxation_time = -material["zeta"] / material["eps_neq"] if material["eps_neq"] else 0.0
        return cls(
            labels=labels,
            ranges=ranges,
            history_ranges=history_ranges,
            parameters=tuple(key for key, (low, high) in ranges.items() if low < high or key == PRESTRETCH),
            defaults=_design_centre([example.record for example in examples]),
            outputs={name: _output(name, examples, is_symmetric) for name in _output_names(first)},
            is_symmetric=is_symmetric,
            rests_at_zero=not any(ranges.get("specimen.force", ()))
            and all(c["follows"] in ("stretch", "voltage") for c in loads),
            has_clock=any(not isinstance(c["follows"], str) for c in loads),
            is_lagging=history_ranges["duration"][1] < _SETTLING * relaxation_time,
        )

    @property
    def is_sheet(self) -> bool:
        return self.labels["specimen.kind"] == "sheet"

    @property
    def duration(self) -> float:
        """Of the longest history, s."""
        return self.history_ranges["duration"][1]

    @property
    def load_scales(self) -> tuple[float, float]:
        """The largest extension, and the largest voltage in kV; 1 where there was none."""
        extension = max(abs(stretch - 1) for stretch in self.history_ranges["highest stretch"])
        return extension or 1.0, self.history_ranges["voltage"][1] or 1.0

    def table(self, parameters: Sequence[Mapping[str, float]]) -> NDArray[np.float32]:
        """The numbers (case, parameter) that the network takes."""
        rows = [[each[key] for key in self.parameters] for each in parameters]
        return np.array(rows, np.float32).reshape(len(parameters), len(self.parameters))

    def outside(self, parameters: Mapping[str, float], history: History) -> dict[str, str]:
        """A sentence for each input that lies beyond the training set."""
        known = {key: value for key, value in parameters.items() if key in self.ranges}
        measures = inputs.measure_history(history)
        return inputs.outside(known | measures, self.ranges | self.history_ranges)


def _is_electric(condition: Mapping[str, Any]) -> bool:
    return condition["kind"] not in ("displacement", "traction", "body_force")


def _output_names(example: Example) -> list[str]:
    free = ["stretch"] if example.record.config["specimen"].get("control") == "force" else []
    gauges = sorted(
        name for name in example.result.curves if name.startswith(("force_", "charge_", "probe_"))
    )
    return [*free, "force", "charge", *gauges]


def _output(name: str, examples: Sequence[Example], is_symmetric: bool) -> Output:
    rest, unit = float(name == "stretch"), examples[0].result.units[name]
    squares = [np.mean((example.result.curves[name] - rest) ** 2) for example in examples]
    return Output(
        unit=unit,
        scale=float(np.sqrt(np.mean(squares))),
        rest=rest,
        is_odd=is_symmetric and unit in ("nC", "kV"),
    )


def main_design(records: Sequence[Record]) -> Mapping[str, Any] | None:
    """The settings of the design that drew most of `records`, if any did."""
    counts = Counter(repr(record.design) for record in records if record.design)
    return next(
        (r.design for r in records if r.design and counts[repr(r.design)] == max(counts.values())), None
    )


def _design_centre(records: Sequence[Record]) -> dict[str, float]:
    if (design := main_design(records)) is None:
        return {}
    base = design["base"]
    kappa = Material.parse(base["material"]).bulk_modulus
    return inputs.split_config({**base, "material": {**base["material"], "kappa": kappa}})[0]
