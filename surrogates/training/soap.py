"""SOAP: Adam in the eigenbasis of Shampoo's preconditioner (Vyas and others, arXiv 2409.11321).

`benchmarks/optimiser.py` compares it with Adam at equal training time. Its whole state is
one flat mapping of tensors, so a checkpoint needs no pickle.
"""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

_MOMENTUM, _MEMORY = 0.95, 0.99
_REFRESH = 10  # steps between updates of the eigenbases


class Soap:
    def __init__(self, network: nn.Module) -> None:
        self.parameters = dict(network.named_parameters())
        self.state: dict[str, Tensor] = {}
        for name, parameter in self.parameters.items():
            self.state |= {f"{name}.{moment}": torch.zeros_like(parameter) for moment in ("mean", "square")}
            for side, size in enumerate(parameter.shape if parameter.dim() == 2 else ()):
                self.state[f"{name}.covariance{side}"] = parameter.new_zeros(size, size)
                self.state[f"{name}.basis{side}"] = torch.eye(size, device=parameter.device)

    def restore(self, state: Mapping[str, Tensor]) -> None:
        for name, tensor in self.state.items():
            tensor.copy_(state[name])

    @torch.no_grad()
    def step(self, number: int, learning_rate: float) -> None:
        """Take step `number`, counted from 1, along the gradients that the parameters hold, and clear them."""
        size = learning_rate * (1 - _MEMORY**number) ** 0.5 / (1 - _MOMENTUM**number)
        for name, parameter in self.parameters.items():
            if (gradient := parameter.grad) is None:
                continue
            parameter.grad = None
            mean, square = (
                self.state[f"{name}.mean"].lerp_(gradient, 1 - _MOMENTUM),
                self.state[f"{name}.square"],
            )
            if gradient.dim() != 2:
                parameter.sub_(size * mean / (square.lerp_(gradient**2, 1 - _MEMORY).sqrt() + 1e-12))
                continue
            left, right = (self.state[f"{name}.basis{side}"] for side in (0, 1))
            square.lerp_((left.T @ gradient @ right) ** 2, 1 - _MEMORY)
            parameter.sub_(size * left @ ((left.T @ mean @ right) / (square.sqrt() + 1e-12)) @ right.T)
            for side, oriented in enumerate((gradient, gradient.T)):
                covariance = self.state[f"{name}.covariance{side}"].addmm_(oriented, oriented.T, beta=_MEMORY)
                if number % _REFRESH == 0:
                    # One step of the power method, with the second moments kept in step with their directions.
                    basis = (left, right)[side]
                    turned = covariance @ basis
                    order = (basis * turned).sum(dim=0).argsort(descending=True, stable=True)
                    square.copy_(square.index_select(side, order))
                    new = torch.linalg.qr(turned[:, order].double()).Q.float()
                    # A direction that turned takes a share of the moments of those it turned towards.
                    overlap = (new.T @ basis[:, order]) ** 2
                    square.copy_(overlap @ square if side == 0 else square @ overlap.T)
                    basis.copy_(new)
