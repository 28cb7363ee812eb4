"""All that a network knows of its training set besides its weights: inputs, outputs, scales and symmetries."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.datasets.storage.record import Record
from dielast.datasets.sweeps.sampling import rounded
from dielast.simulate.cases.case import ELECTRIC_UNITS
from dielast.simulate.cases.history import History
from dielast.simulate.cases.specimens import SPECIMENS, Specimen
from dielast.simulate.constitutive.material import Material
from dielast.simulate.settings import Settings, added
from dielast.surrogates.data import inputs
from dielast.surrogates.data.examples import Example, output_names
from dielast.surrogates.data.inputs import PRESTRETCH
from dielast.surrogates.data.norms import is_round_off
from dielast.surrogates.data.regimes import AnyLoads, Regime, VoltageAlone, field_length_of
from dielast.surrogates.data.resonance import natural_frequencies

_LEAST_UNSTABLE = 8  # training cases; fewer do not show where stability ends
_SETTLING = 1e4  # relaxation times; in longer histories polarisation keeps up with the voltage
RATIOS = ("stretch", "actuation")  # the curves that are 1 at rest


class Output(Settings):
    """A curve that is predicted: `rest` + `scale` times a network's output. With no scale it is known."""

    unit: str
    scale: float
    rest: float
    is_odd: bool  # in the voltage
    effect: float = added(0.0)  # the scale of the change that the voltage causes, or zero if that is unknown
    unpowered: float | None = added(
        None
    )  # in a voltage-driven domain, the scale of the curve without a voltage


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
    is_lagging: (
        bool  # the charge lags, behind a resistor or in histories that are short enough for polarisation to
    )
    knows_stability: bool = added(False)
    # Where only the voltage changes anything: the `HasFieldLength.field_length` to which every voltage is scaled.
    field_length: float | None = added(None)
    resonance: tuple[float, float] | None = added(
        None
    )  # the range of the natural frequencies, Hz, if it rings
    inherited: dict[str, tuple[float, float]] = added(
        {}
    )  # the `frame` of the model that training started from

    @classmethod
    def fit(cls, examples: Sequence[Example]) -> "Domain":
        first = examples[0]
        columns = {key: [example.parameters[key] for example in examples] for key in sorted(first.parameters)}
        ranges = {key: (min(values), max(values)) for key, values in columns.items()}
        history_ranges = inputs.history_ranges([example.history for example in examples])
        labels = inputs.split_config(first.record.config)[1]
        specimen = SPECIMENS[labels["specimen.kind"]]
        symmetries = [specimen.symmetries(example.record.config["specimen"]) for example in examples]
        is_symmetric, rests_at_zero, is_autonomous, _ = map(all, zip(*symmetries, strict=True))
        material = first.record.config["material"]
        relaxation_time = -material["zeta"] / material["eps_neq"] if material["eps_neq"] else 0.0
        is_driven = (
            all(example.is_voltage_driven for example in examples) and history_ranges["voltage"][1] > 0
        )
        domain = cls(
            labels=labels,
            ranges=ranges,
            history_ranges=history_ranges,
            parameters=tuple(key for key, (low, high) in ranges.items() if low < high or key == PRESTRETCH),
            defaults=_design_base([example.record for example in examples], ranges),
            outputs=_outputs(examples, is_symmetric, is_driven),
            is_symmetric=is_symmetric,
            rests_at_zero=rests_at_zero,
            has_clock=not is_autonomous,
            is_lagging=history_ranges["duration"][1] < _SETTLING * relaxation_time
            or any(key.endswith(("resistance", "leakage")) for key in ranges),
            knows_stability=sum(example.is_unstable for example in examples) >= _LEAST_UNSTABLE,
            field_length=_field_length(specimen, examples) if is_driven else None,
        )
        return domain.replace(resonance=natural_frequencies(examples, domain.lead)).with_scaled_voltages(
            examples
        )

    def with_scaled_voltages(self, examples: Sequence[Example]) -> "Domain":
        """With the ranges of the voltage of `examples` as the network sees it, if it scales that."""
        if not self.regime.scaled_measures:
            return self
        factors = [self.voltage_factor(example.parameters) for example in examples]
        scaled = inputs.scaled_ranges([example.history for example in examples], factors)
        return self.replace(history_ranges=self.history_ranges | scaled)

    @property
    def regime(self) -> Regime:
        return AnyLoads() if self.field_length is None else VoltageAlone(self.specimen, self.field_length)

    @property
    def lead(self) -> str:
        """The curve that tells the most: the first one, or else the displacement that moves most."""
        outputs = self.outputs
        even = [
            name for name, output in outputs.items() if output.scale and output.unit not in ELECTRIC_UNITS
        ]
        if not even or even[0] == next(iter(outputs)):
            return next(iter(even), "charge")
        return max(
            even, key=lambda name: (outputs[name].unit == "mm", outputs[name].effect or outputs[name].scale)
        )

    @property
    def specimen(self) -> type[Specimen]:
        return SPECIMENS[self.labels["specimen.kind"]]

    @property
    def fixed(self) -> dict[str, float]:
        """The numbers of the material and the specimen that had one value in training."""
        return {key: low for key, (low, high) in self.ranges.items() if low == high}

    @property
    def frame(self) -> dict[str, tuple[float, float]]:
        """The ranges by which the network scales its inputs. Its weights have a meaning only with these."""
        return self.inherited or self.ranges | self.history_ranges

    @property
    def highest_voltage(self) -> float:
        """The highest that it was trained on, in kV as the network sees it; 1 if there was none."""
        return self.history_ranges[self.regime.scaled_measures.get("voltage", "voltage")][1] or 1.0

    @property
    def is_pulled(self) -> bool:
        """Whether the stretch was ever other than 1."""
        return (self.history_ranges["lowest stretch"][0], self.history_ranges["highest stretch"][1]) != (1, 1)

    @property
    def duration(self) -> float:
        """The duration of the longest history in its `frame`, in s."""
        return self.frame["duration"][1]

    @property
    def load_scales(self) -> tuple[float, float]:
        """The largest extension, and the largest voltage in kV; 1 where there was none."""
        ranges = self.frame
        extension = max(abs(ranges["lowest stretch"][0] - 1), abs(ranges["highest stretch"][1] - 1))
        return extension or 1.0, ranges["voltage"][1] or 1.0

    def table(self, parameters: Sequence[Mapping[str, float]]) -> NDArray[np.float32]:
        """The numbers (case, parameter) that the network takes."""
        rows = [[each[key] for key in self.parameters] for each in parameters]
        return np.array(rows, np.float32).reshape(len(parameters), len(self.parameters))

    def voltage_factor(self, parameters: Mapping[str, Any]) -> Any:
        """The factor by which the network scales the voltage, for numbers or for arrays of them."""
        return self.regime.voltage_factor(
            lambda key: parameters[key] if key in self.parameters else self.ranges[key][0]
        )

    def ranges_for(self, parameters: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
        """The trained ranges of all inputs, with the voltages in kV as they are for this specimen."""
        ranges, factor = self.ranges | self.history_ranges, self.voltage_factor(parameters)
        scaled = {name: ranges[key] for name, key in self.regime.scaled_measures.items()}
        return ranges | {name: (low / factor, high / factor) for name, (low, high) in scaled.items()}

    def outside(self, parameters: Mapping[str, float], history: History) -> dict[str, str]:
        """A sentence for each input that lies beyond the training set."""
        return self.all_outside([parameters], [history])[0]

    def all_outside(
        self, parameters: Sequence[Mapping[str, float]], histories: Sequence[History] = ()
    ) -> list[dict[str, str]]:
        """As `outside`, for many cases with the same keys. Without `histories`, only their numbers are checked."""
        found: list[dict[str, str]] = [{} for _ in parameters]
        if not parameters:
            return found
        ranges, scaled = self.ranges | self.history_ranges, self.regime.scaled_measures
        values = {key: np.array([each[key] for each in parameters]) for key in parameters[0]}
        factors, is_excused = self.voltage_factor(values) * np.ones(len(parameters)), {}
        if histories:
            values |= inputs.measure(histories)
            is_excused = self._excused(values)
        for name in filter(ranges.__contains__, values):
            seen = values[name] * factors if name in scaled else values[name]
            is_beyond = inputs.beyond(name, seen, ranges[scaled.get(name, name)])
            for case in np.flatnonzero(is_beyond & ~is_excused.get(name, np.False_)).tolist():
                limits = self.ranges_for(parameters[case])[name] if name in scaled else ranges[name]
                note = ", as scaled to this specimen" * bool(name in scaled and factors[case] != 1)
                found[case][name] = inputs.describe(name, values[name][case], limits) + note
        return found

    def _excused(self, measures: Mapping[str, NDArray[np.float64]]) -> dict[str, Any]:
        """For some measures, the cases in which they say nothing new."""
        ranges = self.history_ranges
        # Every history starts at a stretch of 1.
        is_held = (measures["highest stretch"] == 1) & (measures["lowest stretch"] == 1)
        is_held &= ranges["lowest stretch"][0] <= 1 <= ranges["highest stretch"][1]
        return {
            **dict.fromkeys(("highest stretch", "lowest stretch", "stretch rate"), is_held),
            **dict.fromkeys(inputs.SIGNED_VOLTAGE, np.bool_(self.is_symmetric)),
            "first voltage": np.bool_(ranges.get("first voltage", (0, 0))[1] == ranges["voltage"][1]),
            "voltage rate": (measures["voltage rate"] == 0) & (measures["first voltage"] > 0),
        }


def _field_length(specimen: type[Specimen], examples: Sequence[Example]) -> float:
    """The length for which the scaled voltages reach as high as the true ones."""
    peaks = np.array([np.abs(example.history.voltage).max() for example in examples])
    lengths = field_length_of(specimen, lambda key: np.array([e.parameters[key] for e in examples]))
    return float(peaks.max() / (peaks / lengths).max())


def _scale(curves: Iterable[NDArray[np.float64]]) -> float:
    """Their root mean square, which is zero if there are none."""
    return float(np.sqrt(np.mean([np.mean(curve**2) for curve in curves] or 0.0)))


def _outputs(examples: Sequence[Example], is_symmetric: bool, is_driven: bool) -> dict[str, Output]:
    """A curve that is only round-off, such as a reaction that symmetry cancels, gets the scale zero."""
    units, outputs = examples[0].result.units, {}
    rests = {name: float(name in RATIOS) for name in output_names(examples[0].record)}
    scales = {name: _scale(e.result.curves[name] - rest for e in examples) for name, rest in rests.items()}
    largest = {units[name]: scales[name] for name in sorted(scales, key=scales.__getitem__)}
    for name, rest in rests.items():
        scale = 0.0 if is_round_off(scales[name], largest[units[name]]) else scales[name]
        is_odd = is_symmetric and units[name] in ELECTRIC_UNITS
        effect = _scale(e.effects[name] for e in examples if name in e.effects) if scale else 0.0
        unpowered = None
        if is_driven and not is_odd:
            known = [e.unpowered[name] - rest for e in examples if name in e.unpowered]
            effect, unpowered = (effect, min(scale, _scale(known))) if known else (scale, scale)
        outputs[name] = Output(
            unit=units[name], scale=scale, rest=rest, is_odd=is_odd, effect=effect, unpowered=unpowered
        )
    return outputs


def main_design(records: Sequence[Record]) -> Mapping[str, Any] | None:
    """The settings of the design that drew most of `records`, if any did."""
    counts = Counter(repr(record.design) for record in records if record.design)
    return next(
        (r.design for r in records if r.design and counts[repr(r.design)] == max(counts.values())), None
    )


def _design_base(records: Sequence[Record], ranges: Mapping[str, tuple[float, float]]) -> dict[str, float]:
    """The numbers of the design's base case. One that the design draws from elsewhere is the middle of its range."""
    if (design := main_design(records)) is None:
        return {}
    base = design["base"]
    kappa = Material.parse(base["material"]).bulk_modulus
    numbers = inputs.split_config({**base, "material": {**base["material"], "kappa": kappa}})[0]
    for key, limits in {PRESTRETCH: design.get("prestretch"), **design.get("ranges", {})}.items():
        if limits and key in ranges and not limits[0] <= numbers.get(key, np.nan) <= limits[1]:
            numbers[key] = rounded(sum(limits) / 2)
    return numbers
