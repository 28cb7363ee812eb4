"""All that a network knows of its training set besides its weights: inputs, outputs, scales and symmetries."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.datasets.storage.record import Record
from dielast.simulate.cases.loading import History
from dielast.simulate.cases.specimens import SPECIMENS, Specimen
from dielast.simulate.constitutive.material import Material
from dielast.simulate.settings import Settings
from dielast.surrogates.data import inputs
from dielast.surrogates.data.examples import Example, output_names
from dielast.surrogates.data.norms import is_round_off

PRESTRETCH = "specimen.prestretch"
_SETTLING = 1e4  # relaxation times; in longer histories polarisation keeps up with the voltage
RATIOS = ("stretch", "actuation")  # the curves that are 1 at rest


class Output(Settings):
    """A curve that is predicted: `rest` + `scale` times a network's output. With no scale it is known."""

    unit: str
    scale: float
    rest: float
    is_odd: bool  # in the voltage


class Domain(Settings):
    """The inputs and outputs of a network, with their ranges and scales. It is fitted on the training split alone."""

    labels: dict[str, str]
    ranges: dict[str, tuple[float, float]]  # of every number of the material and the specimen
    history_ranges: dict[str, tuple[float, float]]
    parameters: tuple[str, ...]  # the numbers that the network takes, in order
    defaults: dict[str, float]  # for those that a caller leaves out: from the design's base case, if any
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
        specimen = SPECIMENS[labels["specimen.kind"]]
        symmetries = [specimen.symmetries(example.record.config["specimen"]) for example in examples]
        is_symmetric, rests_at_zero, is_autonomous = map(all, zip(*symmetries, strict=True))
        material = first.record.config["material"]
        relaxation_time = -material["zeta"] / material["eps_neq"] if material["eps_neq"] else 0.0
        return cls(
            labels=labels,
            ranges=ranges,
            history_ranges=history_ranges,
            parameters=tuple(key for key, (low, high) in ranges.items() if low < high or key == PRESTRETCH),
            defaults=_design_base([example.record for example in examples]),
            outputs=_outputs(examples, is_symmetric),
            is_symmetric=is_symmetric,
            rests_at_zero=rests_at_zero,
            has_clock=not is_autonomous,
            is_lagging=history_ranges["duration"][1] < _SETTLING * relaxation_time,
        )

    @property
    def specimen(self) -> type[Specimen]:
        return SPECIMENS[self.labels["specimen.kind"]]

    @property
    def duration(self) -> float:
        """The duration of the longest history, in s."""
        return self.history_ranges["duration"][1]

    @property
    def load_scales(self) -> tuple[float, float]:
        """The largest extension, and the largest voltage in kV; 1 where there was none."""
        ranges = self.history_ranges
        extension = max(abs(ranges["lowest stretch"][0] - 1), abs(ranges["highest stretch"][1] - 1))
        return extension or 1.0, ranges["voltage"][1] or 1.0

    def table(self, parameters: Sequence[Mapping[str, float]]) -> NDArray[np.float32]:
        """The numbers (case, parameter) that the network takes."""
        rows = [[each[key] for key in self.parameters] for each in parameters]
        return np.array(rows, np.float32).reshape(len(parameters), len(self.parameters))

    def outside(self, parameters: Mapping[str, float], history: History) -> dict[str, str]:
        """A sentence for each input that lies beyond the training set."""
        ranges, measures = self.ranges | self.history_ranges, inputs.measure_history(history)
        unchecked = {*inputs.SIGNED_VOLTAGE} if self.is_symmetric else set()
        if (history.stretch == 1).all() and (
            ranges["lowest stretch"][0] <= 1 <= ranges["highest stretch"][1]
        ):
            unchecked |= {"highest stretch", "lowest stretch", "stretch rate"}  # where every history starts
        values = {**parameters, **measures}
        return inputs.outside(
            {key: value for key, value in values.items() if key in ranges and key not in unchecked}, ranges
        )


def _scale(name: str, examples: Sequence[Example]) -> float:
    """The root mean square of a curve's departure from rest."""
    squares = [np.mean((example.result.curves[name] - (name in RATIOS)) ** 2) for example in examples]
    return float(np.sqrt(np.mean(squares)))


def _outputs(examples: Sequence[Example], is_symmetric: bool) -> dict[str, Output]:
    """A curve that is only round-off, such as a reaction that symmetry cancels, gets the scale zero."""
    units = examples[0].result.units
    scales = {name: _scale(name, examples) for name in output_names(examples[0].record)}
    largest = {units[name]: scales[name] for name in sorted(scales, key=scales.__getitem__)}
    return {
        name: Output(
            unit=units[name],
            scale=0.0 if is_round_off(scale, largest[units[name]]) else scale,
            rest=float(name in RATIOS),
            is_odd=is_symmetric and units[name] in ("nC", "kV"),
        )
        for name, scale in scales.items()
    }


def main_design(records: Sequence[Record]) -> Mapping[str, Any] | None:
    """The settings of the design that drew most of `records`, if any did."""
    counts = Counter(repr(record.design) for record in records if record.design)
    return next(
        (r.design for r in records if r.design and counts[repr(r.design)] == max(counts.values())), None
    )


def _design_base(records: Sequence[Record]) -> dict[str, float]:
    if (design := main_design(records)) is None:
        return {}
    base = design["base"]
    kappa = Material.parse(base["material"]).bulk_modulus
    return inputs.split_config({**base, "material": {**base["material"], "kappa": kappa}})[0]
