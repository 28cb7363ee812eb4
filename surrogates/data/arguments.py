"""The arrays and numbers that a caller gives to a model, as checked tensors."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dielast.simulate.errors import InputError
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
    values |= {
        key: low for key, (low, high) in domain.ranges.items() if key in domain.parameters and low == high
    }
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


def cases_of(domain: Domain, keys: Iterable[str], *columns: Tensor) -> list[dict[str, float]]:
    """The checked numbers of each case, from a column (case,) for each of `keys`."""
    keys = list(keys)
    check_finite(keys, *columns)
    check_signs(domain, {key: column.min().item() for key, column in zip(keys, columns, strict=True)})
    return [
        dict(zip(keys, row, strict=True)) for row in zip(*(each.tolist() for each in columns), strict=True)
    ]
