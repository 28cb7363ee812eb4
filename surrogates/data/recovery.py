"""The ranges of the scaled voltage, for a stored model that has them only in kV."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from dielast.datasets.sweeps.design import Design
from dielast.simulate.cases.case import Case
from dielast.simulate.errors import InputError
from dielast.surrogates.data import inputs
from dielast.surrogates.data.domain import Domain

_DRAWS_PER_CASE, _SPARE_DRAWS = 3, 100  # the train split has seven tenths of a design, less what failed


def with_scaled_ranges(domain: Domain, design: Mapping[str, Any] | None, trained: Collection[str]) -> Domain:
    """`domain` with its `inputs.SCALED` ranges, from the `design` that drew the physics ids `trained`.

    If it did not draw them all, the ranges are the widest that those in kV allow.
    """
    ranges, regime = domain.history_ranges, domain.regime
    if ranges.keys() >= set(regime.scaled_measures.values()):
        return domain
    least, most = _extreme_factors(domain)
    if least < most and design and (cases := _drawn_again(design, trained)):
        factors = [regime.voltage_factor(inputs.split_config(case.config())[0].__getitem__) for case in cases]
        scaled = inputs.scaled_ranges([case.loading.history() for case in cases], factors)
    else:
        scaled = {
            key: (least * ranges[name][0], most * ranges[name][1]) for name, key in inputs.SCALED.items()
        }
    # The scale is chosen to leave the highest voltage as it is, and unstable cases never reached their drawn peak.
    peak = inputs.SCALED["voltage"]
    return domain.replace(history_ranges=ranges | scaled | {peak: (scaled[peak][0], ranges["voltage"][1])})


def _extreme_factors(domain: Domain) -> tuple[float, float]:
    """The least and the greatest factor on the voltage, which is monotone in each number of a case."""
    lowest = {key: low for key, (low, _) in domain.ranges.items()}

    def factor(numbers: Mapping[str, float]) -> float:
        return domain.regime.voltage_factor({**lowest, **numbers}.__getitem__)

    least, most = (
        factor({key: pick(ends, key=lambda end: factor({key: end})) for key, ends in domain.ranges.items()})
        for pick in (min, max)
    )
    return least, most


def _drawn_again(design: Mapping[str, Any], trained: Collection[str]) -> list[Case]:
    """The cases of all these physics ids, or none."""
    missing, cases = set(trained), []
    with suppress(InputError):  # a later draw, which the sweep never made, may be ill-posed
        for case in Design.from_settings(
            design, cases=_DRAWS_PER_CASE * len(missing) + _SPARE_DRAWS
        ).sample():
            if case.physics_id in missing:
                missing.remove(case.physics_id)
                cases.append(case)
            if not missing:
                return cases
    return []
