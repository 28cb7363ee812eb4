"""The arrays and numbers that a caller gives to a model, as checked tensors."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dielast.simulate.errors import InputError
from dielast.surrogates.data import inputs
from dielast.surrogates.data.domain import Domain

type Values = ArrayLike | Tensor


def precision(arguments: Iterable[Any]) -> torch.dtype:
    """float64 if an array, a tensor or a NumPy number among `arguments` has it, and otherwise float32."""

    def is_double(each: Any) -> bool:
        if isinstance(each, list | tuple):
            return any(map(is_double, each))
        return str(getattr(each, "dtype", "")).endswith("float64")

    return torch.float64 if any(map(is_double, arguments)) else torch.float32


def as_tensor(values: Values, name: str, dtype: torch.dtype = torch.float64) -> Tensor:
    if torch.jit.is_tracing():
        raise InputError("torch.jit.trace would fix the steps of one history: use torch.export on `step`")
    if isinstance(values, Tensor):
        return values.to("cpu", dtype)
    try:
        return torch.tensor(np.asarray(values, float), dtype=dtype)
    except (TypeError, ValueError):
        raise InputError(f"{name} should be numbers") from None


def check_finite(names: Iterable[str], *tensors: Tensor) -> None:
    for name, tensor in zip(names, tensors, strict=True):
        if not tensor.isfinite().all():
            raise InputError(f"{name} is not finite")


def with_defaults(domain: Domain, given: Mapping[str, Values]) -> dict[str, Values]:
    """The `given` numbers, and the defaults of the parameters that are not among them."""
    for key in sorted(given.keys() - domain.ranges.keys()):
        raise InputError(
            f"{key} is not a parameter; the model takes {', '.join(domain.parameters) or 'none'}"
        )
    values: dict[str, Values] = {
        key: domain.defaults[key] for key in domain.parameters if key in domain.defaults
    }
    values |= {key: value for key, value in domain.fixed.items() if key in domain.parameters}
    for key in sorted(given.keys() & domain.fixed.keys()):
        if getattr(given[key], "requires_grad", False):
            raise InputError(f"{key} was fixed in training, so the model has no derivative for it")
    for key in sorted(set(domain.parameters) - values.keys() - given.keys()):
        raise InputError(
            f"{key} varied in training, and the model has no default for it: give it in parameters"
        )
    return values | dict(given)


def check_signs(domain: Domain, numbers: Mapping[str, float]) -> None:
    """Refuse a number that the network would take the logarithm of."""
    for key in domain.parameters:
        if domain.frame[key][0] > 0 >= numbers[key]:
            low, high = domain.ranges[key]
            raise InputError(
                f"{key}={numbers[key]:g} must be positive: the model knows {low:.4g} to {high:.4g}"
            )


def check_fixed(domain: Domain, numbers: Mapping[str, ArrayLike]) -> None:
    """Refuse another value of a number that was fixed in training, since the network cannot know its effect."""
    changed = []
    for key, fixed in domain.fixed.items():
        given = np.ravel(numbers.get(key, fixed))
        others = given[inputs.beyond(key, given, (fixed, fixed))]
        changed += [f"{key}={fixed:.9g}, and cannot answer for {other:.9g}" for other in others[:1]]
    if changed:
        more = f" (and so for {len(changed) - 1} more of its numbers)" * (len(changed) > 1)
        raise InputError(
            f"the model was trained only with {changed[0]}{more}: keep the trained value, or train on cases in "
            "which it varies"
        )


def check_loads(domain: Domain, stretch: Values, voltage: Values) -> None:
    """Refuse a load that never left its rest in training."""
    if not domain.is_pulled and np.any(np.asarray(stretch) != 1):
        raise InputError("the model was trained only at a stretch of 1: give a loading that does not pull")
    if not domain.history_ranges["voltage"][1] and np.any(np.asarray(voltage)):
        raise InputError("the model was trained without a voltage: give a loading that has none")


def cases_of(domain: Domain, keys: Iterable[str], *columns: Tensor) -> list[dict[str, float]]:
    """The checked numbers of each case, from a column (case,) for each of `keys`."""
    keys = list(keys)
    check_finite(keys, *columns)
    check_fixed(domain, {key: column.numpy() for key, column in zip(keys, columns, strict=True)})
    check_signs(domain, {key: column.min().item() for key, column in zip(keys, columns, strict=True)})
    return [
        dict(zip(keys, row, strict=True)) for row in zip(*(each.tolist() for each in columns), strict=True)
    ]
