"""Design a voltage on a surrogate, check it by finite elements, and correct it by what they show."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import Field

from dielast.datasets.progress import Progress
from dielast.simulate.cases.case import Case
from dielast.simulate.cases.config import stored_case
from dielast.simulate.cases.files import merged
from dielast.simulate.cases.loading import History, Table
from dielast.simulate.constitutive.material import Material
from dielast.simulate.errors import InputError
from dielast.simulate.result import Result
from dielast.simulate.run import solve
from dielast.simulate.settings import Positive, Real, Settings
from dielast.surrogates.control.search import VoltageSearch, knots_for
from dielast.surrogates.control.target import Target
from dielast.surrogates.model import Surrogate

_RETREAT = 0.04  # the further margin after finite elements have lost stability


class ControlSettings(Settings):
    """`conf/control.yaml` gives the meanings."""

    curve: str | None = None
    start: Real | None = None
    voltage_limit: Positive | None = None
    margin: Annotated[Real, Field(ge=0, lt=0.8)] = 0.03
    tolerance: Positive = 0.02
    corrections: Annotated[int, Field(strict=True, ge=0, le=20)] = 3


@dataclass(frozen=True)
class Attempt:
    """A voltage, and what the surrogate and finite elements make of it on the rows of its `loading`."""

    loading: History
    predicted: NDArray[np.float64]
    result: Result
    error: float  # the largest of finite elements, over the scale; infinite if they stopped early
    obstacles: tuple[str, ...]  # the limits that the voltage has reached


@dataclass(frozen=True)
class Outcome:
    """All attempts in order. Errors are shares of `scale`, the largest change that the voltage must cause."""

    target: Target
    scale: float
    tolerance: float
    attempts: tuple[Attempt, ...]
    outside: Mapping[str, str]

    @property
    def best(self) -> Attempt:
        return min(reversed(self.attempts), key=lambda attempt: attempt.error)

    @property
    def is_met(self) -> bool:
        return self.best.error <= self.tolerance

    def describe(self) -> str:
        best, name = self.best, self.target.name
        if best.result.status != "ok":
            return f"The target is out of reach, and the voltage is not safe to use: {best.result.message}"
        unit = f" {self.target.unit}" * (self.target.unit != "1")
        lines = [
            f"Finite elements follow the {name} within {best.error:.2%} of its change of {self.scale:.4g}{unit}, "
            f"with up to {best.loading.voltage.max():.4g} kV."
        ]
        if best is not self.attempts[0] and np.isfinite(self.attempts[0].error):
            lines.append(
                f"The surrogate's first answer, before any correction, was within {self.attempts[0].error:.2%}."
            )
        if not self.is_met:
            cause = "it needs " + " and ".join(best.obstacles) if best.obstacles else ""
            lines.append(
                f"The target is out of reach at a tolerance of {self.tolerance:.2%}: {cause}."
                if cause
                else f"That misses the tolerance of {self.tolerance:.2%}: raise corrections, or smooth the target."
            )
        return "\n".join([*lines, *(f"Beyond the training set: {each}." for each in self.outside.values())])


def case_for(
    model: Surrogate, material: Mapping[str, Any], specimen: Mapping[str, Any], mesh: str | None
) -> Case:
    """The base case of the model's design, with these keys changed. A whole group replaces the design's."""
    base = (model._description.data.design or {}).get("base", {"solver": {"kind": "adaptive"}})
    config = {"solver": {"kind": "adaptive", "frames": 0}}
    for group, given, is_whole in (
        (
            "material",
            material,
            Material.model_fields.keys() - {"learned", "density", "mu_i2", "alpha_i2"} <= material.keys(),
        ),
        ("specimen", specimen, "kind" in specimen),
    ):
        if not is_whole and group not in base:
            raise InputError(
                f"the model was not trained on a design, so choose its {group} with {group}=NAME"
            )
        config[group] = dict(given) if is_whole else merged(base[group], given)
    return stored_case(config, mesh)


def control(model: Surrogate, case: Case, target: Target, settings: ControlSettings) -> Outcome:
    """The voltage under which the specimen of `case` follows `target`."""
    network, domain, numbers = model._network, model._domain, model._numbers(case.config())
    if not domain.history_ranges["voltage"][1]:
        raise InputError("the model was trained without a voltage")
    parameters = torch.from_numpy(domain.table([numbers]))
    limit = settings.voltage_limit or domain.load_scales[1] / float(network.voltage_factor(parameters))
    knots = knots_for(target, domain.duration / 1000)
    sampled = target.at(np.union1d(knots, (knots[1:] + knots[:-1]) / 2))
    checked = target.at(np.union1d(sampled.time, target.time))
    # A material that cannot bear this loading is refused before the search.
    case.replace(loading=Table.from_arrays(checked.time, checked.stretch, limit))
    search = VoltageSearch(network, parameters, sampled, knots, target.at(knots).stretch)
    unpowered = search.curve(0 * knots)
    scale = max(
        np.abs(sampled.values - unpowered)[sampled.counts].max(), 1e-3 * np.abs(sampled.values).max(), 1e-12
    )

    wanted, voltages, margin, attempts = sampled.values, np.full(len(knots), 0.4 * limit), settings.margin, []
    with Progress("Searching and checking", settings.corrections + 1) as progress:
        for _ in range(settings.corrections + 1):
            voltages = search.solve(wanted, scale, voltages, limit, margin)
            loading = Table.from_arrays(
                checked.time, checked.stretch, np.interp(checked.time, knots, voltages)
            )
            result, predicted, error = solve(case.replace(loading=loading)), search.curve(voltages), np.inf
            if result.status == "ok":
                error = np.abs(result.curves[target.name] - checked.values)[checked.counts].max() / scale
            is_short = sampled.counts & (np.abs(wanted - predicted) > scale * settings.tolerance / 2)
            is_critical = margin > settings.margin or search.criticality(voltages) > 0.995 - margin
            obstacles = _obstacles(np.interp(sampled.time[is_short], knots, voltages), limit, is_critical)
            on_rows = np.interp(checked.time, sampled.time, predicted)
            attempts.append(Attempt(loading.history(), on_rows, result, error, obstacles))
            progress.advance()
            if error <= settings.tolerance / 2 or result.status == "failed":
                break
            if result.status == "ok":
                # The surrogate's error changes little with the voltage, so aiming off by it cancels most of it.
                wanted = (
                    sampled.values
                    + predicted
                    - np.interp(sampled.time, result.time, result.curves[target.name])
                )
            elif domain.knows_stability:
                margin = max(margin, 1 - search.criticality(voltages)) + _RETREAT
            else:
                limit, margin = (1 - 2 * _RETREAT) * abs(result.critical_voltage or limit), margin + _RETREAT
    best = min(attempts, key=lambda attempt: attempt.error)
    return Outcome(checked, scale, settings.tolerance, tuple(attempts), domain.outside(numbers, best.loading))


def _obstacles(voltages: NDArray[np.float64], limit: float, is_critical: bool) -> tuple[str, ...]:
    """What the target would need, from the `voltages` (kV) at the rows where the surrogate falls short of it."""
    needs = {
        f"more than the limit of {limit:.4g} kV": (voltages > 0.99 * limit).any(),
        "a voltage at which stability is lost": is_critical,
        "a motion that even zero voltage does not give": (voltages < 0.05 * limit).any(),
    }
    return tuple(text for text, holds in needs.items() if holds)
