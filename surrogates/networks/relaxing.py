"""The Neural ODE whose state can only relax, for a specimen that is pulled or has not settled."""

import itertools
from collections.abc import Callable
from fractions import Fraction
from math import lcm
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, silu
from torchdiffeq import odeint

from dielast.surrogates.data.domain import Domain
from dielast.surrogates.data.loads import Loads, Queries, take
from dielast.surrogates.networks.network import CurveNetwork, perceptron

_STAGES = 4  # of RK4
_FASTEST = 2.0  # rate times the longest step; RK4 is stable and monotone up to 2.78
_SLOWEST = 0.5  # rate times the longest duration


def _integrate(slope: Callable[[Tensor, Tensor], Tensor], start: Tensor, count: int) -> Tensor:
    """The states (count + 1, …) at the nodes of `count` steps of length 1."""
    nodes = torch.arange(count + 1, dtype=start.dtype, device=start.device)
    return odeint(slope, start, nodes, method="rk4")


def _parts_per_step() -> int:
    """Into how many equal parts a step is cut so that each stage lies on a cut.

    That is 3 for the 3/8 rule and 2 for the classical one. Either may be called RK4, so one step is watched.
    """
    stages = []

    def watched(position: Tensor, state: Tensor) -> Tensor:
        stages.append(Fraction(float(position)).limit_denominator(100))
        return state

    _integrate(watched, torch.zeros(1), 1)
    return lcm(*(stage.denominator for stage in stages))


def _features(state: Tensor, target: Tensor) -> Tensor:
    return torch.cat([state, 2 * (target - state)], dim=-1)


class RelaxingODE(CurveNetwork):
    """ż = r(g - z, u, θ) ⊙ (g(u, θ) - z), from z = 0, for loads u and parameters θ.

    The target g is bounded and the rates r are positive, so under any hold each component of z moves
    straight to its target and stays there. Curves are read from z and g - z, as stress is from Cv and C - Cv.
    """

    name = "relaxing Neural ODE"
    thirds: Tensor

    def __init__(self, domain: Domain, settings: Any) -> None:
        super().__init__(domain, settings)
        latent, width, inputs = settings.latent, settings.width, self.drive_size + len(domain.parameters)
        self.target = perceptron(inputs, width // 2, 1, latent)
        self.rate_context = nn.Linear(inputs + latent, width // 2)
        self.rate_state = nn.Linear(latent, width // 2, bias=False)
        self.rate_output = nn.Linear(width // 2, latent)
        self.rate_output.bias.data = torch.linspace(-4.0, 0.0, latent)
        self.readout = perceptron(self.context_size + 2 * latent, width, settings.depth, self.head_size)
        self.memory_size = latent
        # The weights of a step's two ends in each stage. An exported loop can make no constant of its own.
        self.register_buffer("thirds", torch.tensor([[3.0, 0], [2, 1], [1, 2], [0, 3]]), persistent=False)
        self._parts = _parts_per_step()

    def _context(self, values: Tensor, time: Tensor, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """The target, and what the rates take from all but the state, for loads (case, n, load)."""
        drive = self.drive(values, time)
        inputs = torch.cat([drive, self.scaled(parameters)[:, None].expand(*drive.shape[:2], -1)], dim=2)
        target = torch.tanh(self.target(inputs))
        if self.domain.rests_at_zero or self.regime.is_settled:
            rest = pad(self.scaled(self.at_rest(parameters)), (self.drive_size, 0))
            target = target - torch.tanh(self.target(rest))[:, None]
        return 2 * target, self.rate_context(torch.cat([inputs, target], dim=2))

    def _speed(self, gap: Tensor, context: Tensor) -> Tensor:
        """ż times the longest step."""
        share = torch.sigmoid(self.rate_output(silu(context + self.rate_state(gap))))
        slowest = _SLOWEST / self.regime.step_counts[0]
        return gap * (slowest + (_FASTEST - slowest) * share)

    def _follow(self, steps: Loads, parameters: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """z, and the target and the context of `_context`, each (case, node, …).

        Time is replaced by the number of the step, which lets cases of any duration share one integration.
        """
        count, parts = steps.time.shape[1] - 1, self._parts
        # What does not depend on the state is evaluated for all stages at once.
        cuts = torch.arange(parts * count + 1, device=steps.time.device)
        before, share = (cuts // parts).clamp(max=count - 1), cuts.to(steps.values) / parts
        share = share - before
        time = torch.lerp(steps.time[:, before], steps.time[:, before + 1], share.double())
        values = torch.lerp(steps.values[:, before], steps.values[:, before + 1], share[:, None])
        target, context = self._context(values, time, parameters)
        targets, contexts = target.unbind(1), context.unbind(1)
        spans = (steps.time.diff() / self.longest_step[0]).to(target)[..., None].unbind(1)
        stages = itertools.count()

        def slope(position: Tensor, state: Tensor) -> Tensor:
            # The position of a node does not tell the step that ends there from the next, so stages are counted.
            cut, step = round(parts * float(position)), next(stages) // _STAGES
            return (spans[step] * self._speed(targets[cut] - state.to(target), contexts[cut])).to(state)

        states = (
            _integrate(slope, self.summed(torch.zeros_like(targets[0])), count).to(target).transpose(0, 1)
        )
        return states, target[:, ::parts], context[:, ::parts]

    def states(self, steps: Loads, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """z and ż times the longest step, each (case, node, latent)."""
        states, target, context = self._follow(steps, parameters)
        return states, self._speed(target - states, context)

    def remember(self, steps: Loads, parameters: Tensor, queries: Queries) -> Tensor:
        if queries.are_nodes:
            return _features(*self._follow(steps, parameters)[:2])
        states, speeds = self.states(steps, parameters)
        s, span = queries.share, queries.span / self.longest_step[0]
        first, last = take(states, queries.step), take(states, queries.step + 1)
        bend = span * (take(speeds, queries.step) * (1 - s) - take(speeds, queries.step + 1) * s)
        state = first + (last - first) * s * s * (3 - 2 * s) + s * (1 - s) * bend
        return _features(state, self._context(queries.values, queries.times(steps), parameters)[0])

    def advance(
        self, memory: Tensor, start: Loads, end: Loads, span: Tensor, parameters: Tensor
    ) -> tuple[Tensor, Tensor]:
        """By the 3/8 rule, written out, since `odeint` cannot be exported."""
        time, values = (torch.stack(ends, dim=1) for ends in zip(start, end, strict=True))
        aims = self._context(self.thirds @ values / 3, time @ self.thirds.T / 3, parameters)
        (targets, contexts), span = (each.unbind(1) for each in aims), span / self.longest_step[0]

        def slope(cut: int, change: Tensor | float) -> Tensor:
            return span * self._speed(targets[cut] - (memory + change), contexts[cut])

        k1 = slope(0, 0.0)
        k2 = slope(1, k1 / 3)
        k3 = slope(2, k2 - k1 / 3)
        k4 = slope(3, k1 - k2 + k3)
        move = (k1 + 3 * (k2 + k3) + k4) / 8
        return move, _features(memory + move, targets[3])

    def read_curves(self, features: Tensor) -> Tensor:
        return self.readout(features)
