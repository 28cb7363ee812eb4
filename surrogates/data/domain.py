"""All that a network knows of its training set besides its weights: inputs, outputs, scales and symmetries."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.history import History
from dielast.simulate.cases.specimens import SPECIMENS, Specimen
from dielast.simulate.cases.variables import Variable, unit_of
from dielast.simulate.channels import COMMON_LOADS, Channel
from dielast.simulate.settings import Settings, added
from dielast.surrogates.data import measures
from dielast.surrogates.data.measures import SCALED, Measure, Ranges
from dielast.surrogates.data.regimes import Regime, Settled, Unsettled


class Output(Settings):
    """A curve that is predicted: `rest` + `scale` times a network's output. With no scale it is known."""

    unit: str
    scale: float
    rest: float
    is_odd: bool  # in all odd loads at once
    effect: float = added(0.0)  # the scale of its part in `Regime.effects`, or zero if that is unknown
    unpowered: float | None = added(None)  # in a settled regime, the scale of the curve with no load


class Domain(Settings):
    """The inputs and outputs of a network, with their ranges and scales. `fitting.domain_of` finds them."""

    labels: dict[str, str]
    ranges: Ranges  # of every number of the material and the specimen
    history_ranges: Ranges  # of the `measures`
    parameters: tuple[str, ...]  # the numbers that the network takes, in order
    defaults: dict[str, float]  # for those that a caller leaves out: from the design's base case, if any
    loads: tuple[Channel, ...] = added(COMMON_LOADS)  # the even ones come first
    outputs: dict[str, Output]
    lead: str  # the output that tells the most
    is_symmetric: bool  # reversing all odd loads reverses the whole field
    rests_at_zero: bool  # with no pre-stretch and no load, nothing happens
    has_clock: bool  # some condition follows a history of its own
    is_lagging: bool  # the charge lags, behind a resistor or in histories as short as polarisation takes
    knows_stability: bool = added(False)
    # In a settled regime, the `HasFieldLength.field_length` to which every odd load is scaled.
    field_length: float | None = added(None)
    resonance: tuple[float, float] | None = added(None)  # the range of its natural frequencies, Hz
    inherited: Ranges = added({})  # the `frame` of the model that training started from

    @property
    def regime(self) -> Regime:
        return Unsettled() if self.field_length is None else Settled(self.specimen, self.field_length)

    @property
    def specimen(self) -> type[Specimen]:
        return SPECIMENS[self.labels["specimen.kind"]]

    @property
    def measures(self) -> dict[str, Measure]:
        return measures.measures_of(self.loads)

    @property
    def odd_loads(self) -> tuple[Channel, ...]:
        return tuple(each for each in self.loads if each.is_odd)

    @property
    def applied(self) -> tuple[Channel, ...]:
        """The loads that left their rest in training."""
        return tuple(each for each in self.loads if _extent(each, self.history_ranges))

    @property
    def fixed(self) -> dict[str, float]:
        """The numbers of the material and the specimen that had one value in training."""
        return {key: low for key, (low, high) in self.ranges.items() if low == high}

    @property
    def frame(self) -> Ranges:
        """The ranges by which the network scales its inputs. Its weights have a meaning only with these."""
        return self.inherited or self.ranges | self.history_ranges

    @property
    def duration(self) -> float:
        """The duration of the longest history in its `frame`, in s."""
        return self.frame["duration"][1]

    @property
    def load_scales(self) -> list[float]:
        """Each load's largest departure from rest in its `frame`, or 1 if there was none."""
        frame = self.frame
        return [_extent(each, frame) or 1.0 for each in self.loads]

    def load_range(self, load: Channel) -> tuple[float, float]:
        """The lowest and the highest value that it had in training."""
        return self.history_ranges[measures.lowest(load)][0], self.history_ranges[measures.highest(load)][1]

    def seen_range(self, name: str) -> tuple[float, float]:
        """That of a measure as the network sees it, whatever the size of a specimen."""
        return self.history_ranges[SCALED * self._is_scaled(name) + name]

    def _is_scaled(self, name: str) -> bool:
        return self.field_length is not None and name in self.measures and self.measures[name].is_scaled

    @property
    def variables(self) -> list[Variable]:
        """The `parameters` within its `frame`. A network sees the logarithm of each one that was positive."""
        frame = self.frame
        return [Variable(key, unit_of(key) or "1", *frame[key], frame[key][0] > 0) for key in self.parameters]

    @property
    def varied(self) -> list[Variable]:
        """Those `variables` that have more than one value."""
        return [each for each in self.variables if each.lowest < each.highest]

    def table(self, parameters: Sequence[Mapping[str, float]]) -> NDArray[np.float32]:
        """The numbers (case, parameter) that the network takes."""
        rows = [[each[key] for key in self.parameters] for each in parameters]
        return np.array(rows, np.float32).reshape(len(parameters), len(self.parameters))

    def field_factor(self, parameters: Mapping[str, Any]) -> Any:
        """The factor by which the network scales the odd loads, for numbers or for arrays of them."""
        return self.regime.field_factor(
            lambda key: parameters[key] if key in self.parameters else self.ranges[key][0]
        )

    def ranges_for(self, parameters: Mapping[str, Any]) -> Ranges:
        """The trained ranges of all inputs, with those of the odd loads as they are for this specimen."""
        ranges, factor = dict(self.ranges), self.field_factor(parameters)
        for name in filter(self.history_ranges.__contains__, self.measures):
            low, high = self.seen_range(name)
            ranges[name] = (low / factor, high / factor) if self._is_scaled(name) else (low, high)
        return ranges

    def outside(
        self, parameters: Sequence[Mapping[str, float]], histories: Sequence[History] = ()
    ) -> list[dict[str, str]]:
        """For each case, a sentence on each input beyond the training set. Without `histories`, on its numbers."""
        found: list[dict[str, str]] = [{} for _ in parameters]
        if not parameters:
            return found
        numbers = {key: np.array([each[key] for each in parameters]) for key in parameters[0]}
        for key in filter(self.ranges.__contains__, numbers):
            for case in np.flatnonzero(measures.beyond(numbers[key], self.ranges[key])).tolist():
                found[case][key] = measures.describe(key, numbers[key][case], "", self.ranges[key])
        if not histories:
            return found
        values, factors = measures.measured(histories, self.measures), self.field_factor(numbers)
        is_excused, factors = self._excused(values), factors * np.ones(len(parameters))
        for name, measure in self.measures.items():
            if name not in self.history_ranges:
                continue
            scale = factors if self._is_scaled(name) else np.ones_like(factors)
            low, high = self.seen_range(name)
            is_beyond = measures.beyond(scale * values[name], (low, high), measure.is_linear)
            for case in np.flatnonzero(is_beyond & ~is_excused[name]).tolist():
                limits, note = (low / scale[case], high / scale[case]), ", as scaled to this specimen"
                sentence = measures.describe(name, values[name][case], measure.unit, limits)
                found[case][name] = sentence + note * bool(scale[case] != 1)
        return found

    def _excused(self, values: Mapping[str, NDArray[np.float64]]) -> dict[str, NDArray[np.bool_]]:
        """For each measure, the cases (case,) in which it says nothing new."""
        excused = {name: np.zeros(len(each), bool) for name, each in values.items()}
        for load in self.loads:
            low, high = self.load_range(load)
            extremes = measures.lowest(load), measures.highest(load)
            # A load may stay at the rest from which the trained ones began.
            is_idle = np.all([values[name] == load.rest for name in extremes], axis=0) & (
                low <= load.rest <= high
            )
            for name in (name for name, measure in self.measures.items() if measure.loads == (load,)):
                excused[name] |= is_idle | (name in extremes and load.is_odd and self.is_symmetric)
            if not load.rest:
                excused[measures.first(load)] |= self.starts_anywhere(load)
                excused[measures.rate(load)] |= (values[measures.rate(load)] == 0) & (values[load.name] > 0)
        return excused

    def starts_anywhere(self, load: Channel) -> bool:
        """Whether some trained history began under the largest value of this load, which rests at zero."""
        return self.history_ranges.get(measures.first(load), (0, 0))[1] == self.history_ranges[load.name][1]


def _extent(load: Channel, ranges: Ranges) -> float:
    ends = ranges[measures.lowest(load)][0], ranges[measures.highest(load)][1]
    return max(abs(end - load.rest) for end in ends)
