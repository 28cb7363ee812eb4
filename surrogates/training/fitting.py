"""The `Domain` of a training set."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.datasets.storage.record import Record
from dielast.datasets.sweeps.sampling import rounded
from dielast.simulate.cases.specimens import SPECIMENS, Specimen
from dielast.simulate.channels import Channel
from dielast.simulate.constitutive.material import Material
from dielast.surrogates.data import inputs, measures
from dielast.surrogates.data.domain import Domain, Output
from dielast.surrogates.data.examples import Example, loads_of
from dielast.surrogates.data.inputs import PRESTRETCH
from dielast.surrogates.data.norms import is_round_off
from dielast.surrogates.data.regimes import field_length_of
from dielast.surrogates.data.resonance import natural_frequencies

_LEAST_UNSTABLE = 8  # training cases; fewer do not show where stability ends
_SETTLING = 1e4  # relaxation times; in longer histories polarisation keeps up with the voltage


def domain_of(examples: Sequence[Example]) -> Domain:
    """It is fitted on the training split alone."""
    first, loads = examples[0], loads_of(examples[0].record)
    responses, labels = first.record.channels.responses, inputs.split_config(first.record.config)[1]
    columns = {key: [example.parameters[key] for example in examples] for key in sorted(first.parameters)}
    ranges = {key: (min(values), max(values)) for key, values in columns.items()}
    history_ranges = measures.ranges_of([each.history for each in examples], measures.measures_of(loads))
    specimen = SPECIMENS[labels["specimen.kind"]]
    symmetries = [specimen.symmetries(example.record.config["specimen"]) for example in examples]
    is_symmetric, rests_at_zero, is_autonomous, _ = map(all, zip(*symmetries, strict=True))
    is_settled = all(e.is_settled for e in examples) and any(e.history.applies(*loads) for e in examples)
    polarising = max(_polarisation_time(example.record.config["material"]) for example in examples)
    outputs = _outputs(examples, is_symmetric, is_settled)
    lead = _lead(responses, outputs)
    domain = Domain(
        labels=labels,
        ranges=ranges,
        history_ranges=history_ranges,
        parameters=tuple(key for key, (low, high) in ranges.items() if low < high or key == PRESTRETCH),
        defaults=_design_base([example.record for example in examples], ranges),
        loads=loads,
        outputs=outputs,
        lead=lead,
        is_symmetric=is_symmetric,
        rests_at_zero=rests_at_zero,
        has_clock=not is_autonomous,
        is_lagging=history_ranges["duration"][1] < _SETTLING * polarising or any(c.lags for c in responses),
        knows_stability=sum(example.is_unstable for example in examples) >= _LEAST_UNSTABLE,
        field_length=_field_length(specimen, examples) if is_settled else None,
        resonance=natural_frequencies(examples, lead),
    )
    return with_scaled_ranges(domain, examples)


def with_scaled_ranges(domain: Domain, examples: Sequence[Example]) -> Domain:
    """`domain` with the ranges of the odd loads of `examples` as its network sees them, if it scales them."""
    if not domain.regime.is_settled:
        return domain
    seen = [each.history.scaled(domain.odd_loads, domain.field_factor(each.parameters)) for each in examples]
    ranges = measures.ranges_of(
        seen, {name: each for name, each in domain.measures.items() if each.is_scaled}
    )
    scaled = {measures.SCALED + name: limits for name, limits in ranges.items()}
    return domain.replace(history_ranges=domain.history_ranges | scaled)


def _polarisation_time(material: Mapping[str, Any]) -> float:
    return -material["zeta"] / material["eps_neq"] if material["eps_neq"] else 0.0


def _field_length(specimen: type[Specimen], examples: Sequence[Example]) -> float:
    """The length for which the scaled odd loads reach as high as the true ones."""
    odd = [each.name for each in loads_of(examples[0].record) if each.is_odd]
    peaks = np.array([np.abs([example.history.loads[name] for name in odd]).max() for example in examples])
    lengths = field_length_of(specimen, lambda key: np.array([e.parameters[key] for e in examples]))
    return float(peaks.max() / (peaks / lengths).max()) if peaks.any() else 1.0


def _scale(curves: Iterable[NDArray[np.float64]]) -> float:
    """Their root mean square, which is zero if there are none."""
    return float(np.sqrt(np.mean([np.mean(curve**2) for curve in curves] or 0.0)))


def _outputs(examples: Sequence[Example], is_symmetric: bool, is_settled: bool) -> dict[str, Output]:
    """A curve that is only round-off, such as a reaction that symmetry cancels, gets the scale zero."""
    responses, outputs = examples[0].record.channels.responses, {}
    scales = {each: _scale(e.result.curves[each.name] - each.rest for e in examples) for each in responses}
    largest = {each.unit: scales[each] for each in sorted(scales, key=scales.__getitem__)}
    effects = [example.changes if is_settled else example.effects for example in examples]
    for channel, size in scales.items():
        name, rest, unit = channel.name, channel.rest, channel.unit
        scale, is_odd = 0.0 if is_round_off(size, largest[unit]) else size, is_symmetric and channel.is_odd
        effect, resting = _scale(each[name] for each in effects if name in each) if scale else 0.0, None
        if is_settled and not is_odd:
            known = [e.resting[name] - rest for e in examples if name in e.resting]
            effect, resting = (effect, min(scale, _scale(known))) if known else (scale, scale)
        outputs[name] = Output(
            unit=unit, scale=scale, rest=rest, is_odd=is_odd, effect=effect, unpowered=resting
        )
    return outputs


def _lead(responses: Sequence[Channel], outputs: Mapping[str, Output]) -> str:
    """The first response if it moves, or else the displacement that moves most."""
    moving = [each for each in responses if outputs[each.name].scale] or responses
    if moving[0] == responses[0]:
        return moving[0].name

    def weight(channel: Channel) -> tuple[bool, bool, float]:
        output = outputs[channel.name]
        return channel.is_motion, not channel.is_odd, (output.effect or output.scale) * (not channel.is_odd)

    return max(moving, key=weight).name


def main_design(records: Sequence[Record]) -> Mapping[str, Any] | None:
    """The settings of the design that drew most of `records`, if any did."""
    counts = Counter(repr(record.design) for record in records if record.design)
    return next(
        (r.design for r in records if r.design and counts[repr(r.design)] == max(counts.values())), None
    )


def _design_base(records: Sequence[Record], ranges: measures.Ranges) -> dict[str, float]:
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
