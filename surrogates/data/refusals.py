"""What a model cannot take into account, and so refuses."""

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import ArrayLike

from dielast.simulate.errors import InputError
from dielast.surrogates.data import inputs, measures
from dielast.surrogates.data.domain import Domain


def check_kind(domain: Domain, numbers: Mapping[str, float], labels: Mapping[str, str]) -> None:
    """Refuse another kind of case than the model was trained on. One that passes can be scored."""
    if len({each.get("specimen.sha256") for each in (labels, domain.labels)} - {None}) > 1:
        raise InputError("the specimen's file is not the mesh that the model was trained on")
    if difference := inputs.physical_difference(domain.labels, labels):
        hint = f"; give specimen={difference[1]}" * (difference[0] == "specimen.kind")
        raise InputError(
            "the model was trained with {0}={1}, and cannot answer for {0}={2}".format(*difference) + hint
        )
    for key in sorted(numbers.keys() ^ domain.ranges.keys()):
        raise InputError(
            f"the model was trained {'without' if key in numbers else 'with'} {key}, unlike this case"
        )
    check_signs(domain, numbers)


def check_signs(domain: Domain, numbers: Mapping[str, float]) -> None:
    """Refuse a number that the network would take the logarithm of."""
    frame = domain.frame
    for key in domain.parameters:
        if frame[key][0] > 0 >= numbers[key]:
            low, high = domain.ranges[key]
            raise InputError(
                f"{key}={numbers[key]:g} must be positive: the model knows {low:.4g} to {high:.4g}"
            )


def check_fixed(domain: Domain, numbers: Mapping[str, ArrayLike]) -> None:
    """Refuse another value of a number that was fixed in training, since the network cannot know its effect."""
    changed = []
    for key, fixed in domain.fixed.items():
        given = np.ravel(numbers.get(key, fixed))
        others = given[measures.beyond(given, (fixed, fixed))]
        changed += [f"{key}={fixed:.9g}, and cannot answer for {other:.9g}" for other in others[:1]]
    if changed:
        more = f" (and so for {len(changed) - 1} more of its numbers)" * (len(changed) > 1)
        raise InputError(
            f"the model was trained only with {changed[0]}{more}: keep the trained value, or train on cases in "
            "which it varies"
        )


def check_channels(domain: Domain, given: Collection[str]) -> None:
    """Refuse a load that the model does not have, and the lack of one that it was trained under."""
    takes = ", ".join(each.name for each in domain.applied) or "none"
    for name in sorted(set(given) - {each.name for each in domain.loads}):
        raise InputError(f"the model has no load called {name}; it takes {takes}")
    for load in (each for each in domain.applied if each.name not in given):
        raise InputError(f"the model takes the load {load.name}: give it in {load.unit}")


def check_loads(domain: Domain, loads: Mapping[str, ArrayLike]) -> None:
    """Refuse a ratio that is not positive, and a load that never left its rest in training."""
    applied = domain.applied
    for load in domain.loads:
        values = np.asarray(loads.get(load.name, load.rest))
        if load.rest and (values <= 0).any():
            raise InputError(f"the {load.name} must be positive")
        if load not in applied and (values != load.rest).any():
            trained = f"only at a {load.name} of {load.rest:g}" if load.rest else f"without a {load.name}"
            raise InputError(f"the model was trained {trained}: give a loading that leaves it at rest")
