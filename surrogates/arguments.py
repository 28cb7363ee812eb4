"""The arrays and numbers that a caller gives to a model, as checked tensors."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dielast.simulate.errors import InputError
from dielast.surrogates.data import refusals
from dielast.surrogates.data.domain import Domain
from dielast.surrogates.data.loads import Loads
from dielast.surrogates.data.plain_values import look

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


def cases_of(domain: Domain, keys: Iterable[str], *columns: Tensor) -> list[dict[str, float]]:
    """The checked numbers of each case, from a column (case,) for each of `keys`."""
    keys = list(keys)
    check_finite(keys, *columns)
    refusals.check_fixed(domain, {key: column.numpy() for key, column in zip(keys, columns, strict=True)})
    refusals.check_signs(
        domain, {key: column.min().item() for key, column in zip(keys, columns, strict=True)}
    )
    return [
        dict(zip(keys, row, strict=True)) for row in zip(*(each.tolist() for each in columns), strict=True)
    ]


def table_of(domain: Domain, numbers: Mapping[str, Tensor], cases: int) -> Tensor:
    """The parameters (case, parameter) among `numbers` (case,)."""
    columns = [numbers[key] for key in domain.parameters]
    return torch.stack(columns, dim=1) if columns else torch.empty(cases, 0)


def loads_among(domain: Domain, given: Mapping[str, Values | None]) -> dict[str, Values]:
    """All of `domain.loads` in order. One that was at rest in training may be left out."""
    loads = {name: values for name, values in given.items() if values is not None}
    refusals.check_channels(domain, loads)
    return {each.name: loads.get(each.name, each.rest) for each in domain.loads}


def check_rows(domain: Domain, spans: Tensor, *loads: Tensor) -> None:
    """Of intervals in s, and of all loads in order."""
    named = {each.name: values for each, values in zip(domain.loads, loads, strict=True)}
    check_finite(named, *loads)
    if not spans.numel() or (spans < 0).any():
        raise InputError("time must not run backwards, and there must be a case")
    refusals.check_loads(domain, named)


class Batch(NamedTuple):
    """Whole histories with their numbers, of which there are as many as `shape` (…, n) has before its rows."""

    loads: Loads
    numbers: dict[str, Tensor]  # (case,)
    table: Tensor  # (case, parameter), in the precision of the answer
    shape: torch.Size

    @classmethod
    def of(
        cls,
        domain: Domain,
        time: Values,
        given: Mapping[str, Values | None],
        parameters: Mapping[str, Values],
    ) -> "Batch":
        if torch.compiler.is_exporting():
            raise InputError("the steps of a whole history depend on its rows: export `step`")
        loads, values = loads_among(domain, given), with_defaults(domain, parameters)
        dtype = precision([*loads.values(), *values.values()])
        columns = [as_tensor(each, name) for name, each in {"time": time, **loads}.items()]
        columns += [as_tensor(value, key)[..., None] for key, value in values.items()]
        try:
            columns = torch.broadcast_tensors(*columns)
        except RuntimeError:
            raise InputError("time and the loads must broadcast to (…, n), and parameters to (…)") from None
        shape = columns[0].shape
        if not shape or shape[-1] < 2 or not columns[0].numel():
            raise InputError("a history needs at least two rows")
        times, *rest = (column.reshape(-1, shape[-1]) for column in columns)
        numbers = {key: column[:, 0] for key, column in zip(values, rest[len(loads) :], strict=True)}
        look(partial(check_finite, ["time"]), times)
        look(partial(check_rows, domain), times.diff(), *rest[: len(loads)])
        look(partial(cases_of, domain, numbers), *numbers.values())
        history = Loads(times, torch.stack(rest[: len(loads)], dim=2).to(dtype))
        return cls(history, numbers, table_of(domain, numbers, len(times)).to(dtype), shape)
