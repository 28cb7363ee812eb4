"""Reading the numbers in tensors, also under the transforms of `torch.func`, which hide them."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor


def look[Found](function: Callable[..., Found], *tensors: Tensor) -> Found:
    """`function` of `tensors` (case, …) without their gradients. Under `vmap` it sees the cases of all calls."""
    found = []
    _Look.apply(lambda *plain: found.append(function(*plain)), *(each.detach() for each in tensors))
    return found[0]


def largest(counts: Tensor) -> int:
    """The largest of `counts` (case, …)."""
    return look(lambda plain: int(plain.max()), counts)


class _Look(torch.autograd.Function):
    @staticmethod
    def forward(function: Callable[..., None], *tensors: Tensor) -> Tensor:
        function(*tensors)
        return torch.tensor(0)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Tensor) -> None:
        context.mark_non_differentiable(output)

    @staticmethod
    def jvp(context: Any, *tangents: Any) -> None:
        return None

    @staticmethod
    def vmap(info: Any, axes: Any, function: Callable[..., None], *tensors: Tensor) -> tuple[Tensor, None]:
        stacked = (
            each.expand(info.batch_size, *each.shape) if axis is None else each.movedim(axis, 0)
            for each, axis in zip(tensors, axes[1:], strict=True)
        )
        return _Look.apply(function, *(each.flatten(0, 1) for each in stacked)), None
