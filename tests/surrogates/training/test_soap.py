import pytest
import torch
from torch import nn

from dielast.surrogates.training.soap import Soap


def ill_conditioned():
    """A linear layer, and a least-squares loss whose Hessian has the condition 1e4 along rotated axes."""
    torch.manual_seed(0)
    inputs = torch.randn(256, 12) * torch.logspace(0, -2, 12) @ torch.linalg.qr(torch.randn(12, 12)).Q
    layer, targets = nn.Linear(12, 5, bias=False), inputs @ torch.randn(12, 5)
    return layer, lambda: ((layer(inputs) - targets) ** 2).mean()


def test_before_the_first_rotation_it_is_adam():
    (ours, loss), (theirs, their_loss) = ill_conditioned(), ill_conditioned()
    soap, adam = Soap(ours), torch.optim.Adam(theirs.parameters(), 0.05, (0.95, 0.99), 1e-12)
    for step in range(1, 11):
        loss().backward()
        soap.step(step, 0.05)
        adam.zero_grad()
        their_loss().backward()
        adam.step()
    torch.testing.assert_close(ours.weight, theirs.weight)


def test_it_finds_the_axes_of_correlated_gradients_and_whitens_them():
    torch.manual_seed(0)
    layer, scales = (
        nn.Linear(4, 3, bias=False),
        torch.outer(torch.logspace(0, -2, 3), torch.logspace(0, -2, 4)),
    )
    left, right = (torch.linalg.qr(torch.randn(size, size)).Q for size in (3, 4))
    soap, moves = Soap(layer), []
    for step in range(1, 6001):
        layer.weight.data.zero_()
        layer.weight.grad = left @ (scales * torch.randn(3, 4)) @ right.T
        soap.step(step, 1.0)
        moves.append(left.T @ layer.weight.data @ right)
    for side, axes in enumerate((left, right)):
        assert (soap.state[f"weight.basis{side}"].T @ axes).diagonal().abs().min() > 0.99
    # The gradients span four decades. White noise leaves a momentum of 0.95 the size sqrt(0.05 / 1.95).
    sizes = torch.stack(moves[1000:]).std(dim=0)
    assert sizes.numpy() == pytest.approx((0.05 / 1.95) ** 0.5, rel=0.3)
