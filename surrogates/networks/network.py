"""What all networks share: settings, scaled inputs, and curves that keep the symmetries of the physics."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn.functional import pad

from dielast.simulate.settings import Count, Settings
from dielast.surrogates.data.domain import Domain
from dielast.surrogates.data.examples import Example
from dielast.surrogates.data.loads import Loads, Queries, fade, fading_memory, joined, products, subdivide
from dielast.surrogates.data.measures import MARGIN
from dielast.surrogates.data.regimes import EvenLoad

_LAGS = (1 / 1024, 1 / 256, 1 / 64, 1 / 16, 1 / 4, 1.0)  # of the longest duration
_ROWS_AT_ONCE = 2048  # their activations stay in the cache
_CRITICAL_FLOOR = 0.1  # of the largest odd load; it lets a mechanical load alone be critical
_CRITICAL_GAIN = 0.3  # on its logarithm, so that training starts from a limit near the largest odd load
_NO_LIMIT = 1e30  # infinity would give NaN in gradients

Width = Annotated[Count, Field(ge=2, le=4096)]


class NetworkSettings(Settings):
    """The settings of a network and of its training. The files in `conf/surrogate/` give their meanings."""

    seed: Annotated[int, Field(strict=True, ge=0, lt=2**32)] = 0
    steps: Annotated[int, Field(strict=True, ge=0)] | None = None
    patience: Count = 15
    depth: Annotated[Count, Field(le=16)] = 3
    can_learn_fields: ClassVar[bool] = False
    if TYPE_CHECKING:  # each network declares these keys with defaults of its own
        kind: str = ""
        batch: int = 0
        learning_rate: float = 0.0

    def network_for(self, domain: Domain) -> tuple[type["CurveNetwork"], str]:
        """The network that these settings give for `domain`, and the reason if that is a choice of theirs."""
        raise NotImplementedError

    def steps_for(self, cases: int) -> int:
        """The number of training steps for a training split of this many cases."""
        return self.steps or self._usual_steps(cases)

    def _usual_steps(self, cases: int) -> int:
        raise NotImplementedError


class _Layers(nn.Sequential):
    def forward(self, input: Tensor) -> Tensor:
        if self.training or torch.compiler.is_exporting() or input.shape[:-1].numel() <= 2 * _ROWS_AT_ONCE:
            return super().forward(input)
        blocks = map(super().forward, input.flatten(0, -2).split(_ROWS_AT_ONCE))
        return torch.cat(list(blocks)).unflatten(0, input.shape[:-1])


def perceptron(inputs: int, width: int, depth: int, outputs: int) -> nn.Sequential:
    """`depth` hidden layers. The last layer starts small, so that training starts from a smooth function."""
    sizes = [inputs, *[width] * depth]
    hidden = [layer for a, b in pairwise(sizes) for layer in (nn.Linear(a, b), nn.SiLU())]
    last = nn.Linear(width, outputs)
    last.weight.data *= 0.3
    return _Layers(*hidden, last)


class CurveNetwork(nn.Module, ABC):
    """Maps histories and parameters to the curves of `domain.outputs`.

    Even outputs see the odd loads only in products of two, and are differences from the specimen at rest. Odd
    outputs are sums of the odd loads times even functions. So reversing all of them at once is exact, and
    nothing is assumed of reversing one. A subclass says how the past is remembered.

    A network that knows stability has one more output, the criticality. It is the voltage over the critical
    voltage of the present state, so stability is lost where it reaches 1. It is learned only up to that point
    and within the trained voltages, so verdicts come from `stability.py`.
    """

    name: ClassVar[str]  # as a user reads it
    # Whether `remember` has no weights, so that training can compute its features once.
    has_fixed_memory: ClassVar[bool] = False
    # Whether its time goes with the number of steps of the longest history in a batch, and hardly with the batch.
    is_sequential: ClassVar[bool] = False
    least_steps: ClassVar[int] = 0  # of training, unless the settings give their number
    memory_size: int  # of the state that `advance` carries

    longest_step: Tensor  # (1 + load,), in time and in each load
    is_odd: Tensor  # (load,)
    odd_scales: Tensor
    reach: Tensor  # (load,), as scaled: up to this, an odd one counts as trained
    lags: Tensor
    is_logarithmic: Tensor
    centres: Tensor
    extents: Tensor
    is_released: Tensor
    scales: Tensor
    rests: Tensor
    factor_of_odd: Tensor
    factor_of_even: Tensor
    is_from_rest: Tensor
    head_scales: Tensor
    rest_scales: Tensor

    def __init__(self, domain: Domain, settings: Any) -> None:
        super().__init__()
        self.domain, self.regime, outputs = domain, domain.regime, domain.outputs.values()
        limits = torch.tensor([(each.lowest, each.highest) for each in domain.variables]).reshape(-1, 2).T
        is_logarithmic = torch.tensor([each.is_logarithmic for each in domain.variables], dtype=torch.bool)
        low, high = torch.where(is_logarithmic, limits.abs().log(), limits)
        self.load_scales, is_odd = domain.load_scales, [each.is_odd for each in domain.loads]
        self.even_count, self.odd_count = is_odd.count(False), is_odd.count(True)
        in_time, *in_load = self.regime.step_counts
        is_released = [key in self.regime.released for key in domain.parameters]
        constants = {
            "longest_step": [
                domain.duration / in_time,
                *(scale / in_load[odd] for scale, odd in zip(self.load_scales, is_odd, strict=True)),
            ],
            "is_odd": is_odd,
            "odd_scales": self.load_scales[self.even_count :],
            "reach": [
                (1 + MARGIN) * (domain.seen_range(each.name)[1] or 1.0) if each.is_odd else _NO_LIMIT
                for each in domain.loads
            ],
            "lags": [domain.duration * lag for lag in _LAGS],
            "is_logarithmic": is_logarithmic,
            "centres": (low + high) / 2,
            "extents": torch.where(high > low, high - low, 1.0) / 2,
            "is_released": torch.tensor(is_released, dtype=torch.bool),
            "scales": [output.scale for output in outputs],
            "rests": [output.rest for output in outputs],
        }
        for name, values in constants.items():
            self.register_buffer(name, torch.as_tensor(values), persistent=False)
        self.drive_size = len(self.drive(torch.ones(len(domain.loads)), torch.zeros(())))
        self.resolution = _LAGS[0] * domain.duration  # s; its outputs are close to linear over a shorter time
        self.first_step = self.resolution if self.regime.is_settled else None
        self.lagging_size = self._lagging_size()
        self.odd_size = self._odd_size()
        self._build_heads()
        lagging = self._lagging_features(torch.ones(self.lagging_size), torch.ones(self.odd_count))
        self.context_size = self.drive_size + len(domain.parameters) + sum(map(len, lagging))

    @abstractmethod
    def remember(self, steps: Loads, parameters: Tensor, queries: Queries) -> Tensor:
        """Features (case, time, k) of the past, which are zero for a specimen that has always been at rest."""

    @abstractmethod
    def advance(
        self, memory: Tensor, start: Loads, end: Loads, span: Tensor, parameters: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The change of `memory` (case, memory_size) in a step of `span` (case, 1) s, and what `remember` gives then.

        `start` and `end` have one time (case,) each, and `parameters` may have one row for all. The memory
        starts as zeros. The change must be precise also where it is far below the memory's round-off.
        """

    def prepare(self, examples: Sequence[Example]) -> None:
        """Adapt the random weights to the training set, before training begins."""

    def summed(self, values: Tensor) -> Tensor:
        """`values` in the precision in which steps are added up. Single precision loses those of a dense table."""
        return values if self.training else values.double()

    def _lagging_size(self) -> int:
        """The number of fading memories of the odd loads, by which the odd outputs can lag behind them."""
        return self.domain.is_lagging * self.odd_count * len(_LAGS)

    def _odd_size(self) -> int:
        return self.odd_count + self.lagging_size

    @abstractmethod
    def read_curves(self, features: Tensor) -> Tensor:
        """(…, head_size) from the features of `encode`."""

    def number(self, parameters: Tensor, key: str) -> Tensor:
        """A number (case,) of the cases, whether or not it varied in training. It is 1 if they have none."""
        if key in self.domain.parameters:
            return parameters[:, self.domain.parameters.index(key)]
        return parameters.new_full((len(parameters),), self.domain.ranges.get(key, (1.0, 1.0))[0])

    def load_factors(self, parameters: Tensor) -> Tensor:
        """The factors (case, load) that give the same effect on a specimen of the domain's size."""
        factor = self.regime.field_factor(lambda key: self.number(parameters, key))
        return torch.where(self.is_odd, (factor * parameters.new_ones(len(parameters)))[:, None], 1.0)

    def odd(self, values: Tensor) -> Tensor:
        """The odd ones (…, odd load) among loads (…, load), over their scales."""
        return values[..., self.even_count :] / self.odd_scales

    def scaled(self, parameters: Tensor) -> Tensor:
        """Parameters (case, parameter) in their own units, mapped to -1 … 1 over the training set."""
        values = torch.where(
            self.is_logarithmic, torch.where(self.is_logarithmic, parameters, 1.0).log(), parameters
        )
        return (values - self.centres) / self.extents

    def at_rest(self, parameters: Tensor) -> Tensor:
        return torch.where(self.is_released, 1.0, parameters)

    def drive(self, values: Tensor, time: Tensor) -> Tensor:
        """Features (…, drive_size) of loads (…, load) at `time` (…) in s. They are zero with no load."""
        loads, odd = self.domain.loads, self.odd(values)
        even = [
            EvenLoad(loads[k], values[..., k : k + 1], self.load_scales[k]) for k in range(self.even_count)
        ]
        features = self.regime.features(even, odd)
        features += [] if self.domain.is_symmetric else [odd]
        features += [2 * (time[..., None] / self.domain.duration).to(values)] if self.domain.has_clock else []
        return torch.cat(features, dim=-1)

    def steps(self, loads: Loads, parameters: Tensor) -> Loads:
        """The steps on which the network follows `loads`, times their `load_factors`."""
        return subdivide(
            loads.times(self.load_factors(parameters)[:, None]), self.longest_step, self.first_step
        )

    def encode(self, loads: Loads, parameters: Tensor, times: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Even features (case, time, k), those at rest (case, 1, k), and odd factors (case, time, odd_size)."""
        steps = self.steps(loads, parameters)
        return self._encode(steps, parameters, Queries.locate(steps, times), times)

    def _encode(
        self, steps: Loads, parameters: Tensor, queries: Queries, times: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        lagging = None
        if self.lagging_size:
            odd, now = self.odd(steps.values), self.odd(queries.values)
            # The first loads have settled, so only changes from them fade.
            lagging = fading_memory(steps, odd - odd[:, :1], queries, now - odd[:, :1], self.lags)
        remembered = self.remember(steps, parameters, queries)
        return self._joined(Loads(times, queries.values), parameters[:, None], remembered, lagging)

    def _present(self, now: Loads, parameters: Tensor, remembered: Tensor) -> tuple[list[Tensor], Tensor]:
        """The even features and the odd factors (…, k) of the loads `now` and of what is `remembered`."""
        return [self.drive(now.values, now.time), remembered], self.odd(now.values)

    def _lagging_features(self, lagging: Tensor, odd: Tensor) -> list[Tensor]:
        """The memories (…, odd load × lag) times each `odd` load (…, odd load), and times those of the same lag."""
        by_lag = lagging.unflatten(-1, (self.odd_count, self.lagging_size // self.odd_count)).mT
        return [joined([lagging * each for each in odd.split(1, dim=-1)]), products(by_lag).flatten(-2)]

    def _joined(
        self, now: Loads, parameters: Tensor, remembered: Tensor, lagging: Tensor | None
    ) -> tuple[Tensor, Tensor, Tensor]:
        features, odd = self._present(now, parameters, remembered)
        if lagging is not None:
            features += self._lagging_features(lagging, odd)
            odd = torch.cat([odd, lagging], dim=-1)
        rest = pad(self.scaled(self.at_rest(parameters)), (sum(each.shape[-1] for each in features), 0))
        return torch.cat([*features, self.scaled(parameters).expand(*odd.shape[:-1], -1)], dim=-1), rest, odd

    def _build_heads(self) -> None:
        """The constant matrices by which `curves_from` turns the heads of `read_curves` into curves."""
        domain, outputs = self.domain, list(self.domain.outputs.values())
        sizes = [self.odd_size if each.is_odd else 1 + (each.unpowered is not None) for each in outputs]
        self.head_size = heads = sum(sizes) + domain.knows_stability
        of_odd, is_from_rest = torch.zeros(self.odd_size, heads), torch.zeros(heads)
        scales, rest_scales = torch.zeros(2, heads, len(outputs))
        for column, (output, head) in enumerate(zip(outputs, accumulate([0, *sizes]), strict=False)):
            if output.is_odd:
                of_odd[:, head : head + self.odd_size] = torch.eye(self.odd_size)
                scales[head : head + self.odd_size, column] = output.scale
            elif output.unpowered is not None:
                scales[head, column], rest_scales[head + 1, column] = output.effect, output.unpowered
                is_from_rest[head] = 1
            else:
                scales[head, column], is_from_rest[head] = output.scale, float(domain.rests_at_zero)
        constants = {
            "factor_of_odd": of_odd,
            "factor_of_even": 1 - of_odd.sum(dim=0),
            "is_from_rest": is_from_rest,
            "head_scales": scales,
            "rest_scales": rest_scales,
        }
        for name, values in constants.items():
            self.register_buffer(name, values.clone(), persistent=False)

    def curves_from(self, even: Tensor, rest: Tensor, odd: Tensor) -> Tensor:
        """Curves (…, output) in their units, and any learned criticality after them, from what `encode` gives."""
        now, at_rest = self.read_curves(even), self.read_curves(rest)
        heads = (now - self.is_from_rest * at_rest) * (odd @ self.factor_of_odd + self.factor_of_even)
        curves = heads @ self.head_scales + (at_rest @ self.rest_scales + self.rests)
        if not self.domain.knows_stability:
            return curves
        size = (odd[..., : self.odd_count] ** 2).sum(dim=-1, keepdim=True)
        criticality = (size + _CRITICAL_FLOOR**2).sqrt() * (_CRITICAL_GAIN * now[..., -1:]).exp()
        return torch.cat([curves, criticality], dim=-1)

    def answer(self, steps: Loads, parameters: Tensor, queries: Queries, times: Tensor) -> Tensor:
        """As `forward`, for `queries` among the network's `steps`. Unlike times, they can lie inside a jump."""
        return self.curves_from(*self._encode(steps, parameters, queries, times))

    def answer_next(
        self, past: Tensor, start: Loads, end: Loads, span: Tensor, parameters: Tensor
    ) -> tuple[Tensor, Tensor]:
        """As `advance`, for a `past` of the memory and then the lagging loads. It gives curves (case, output)."""
        memory, lagging, fading = past, None, []
        if self.lagging_size:
            memory, lagging = past.split([self.memory_size, self.lagging_size], dim=1)
            by_load, change = lagging.unflatten(1, (self.odd_count, -1)), self.odd(end.values - start.values)
            fading = [fade(by_load, change, span, self.lags).flatten(1)]
            lagging = lagging + fading[0]
        move, remembered = self.advance(memory, start, end, span, parameters)
        curves = self.curves_from(*self._joined(end, parameters, remembered, lagging))
        return torch.cat([move, *fading], dim=1), curves

    def forward(self, loads: Loads, parameters: Tensor, times: Tensor) -> Tensor:
        """Curves (case, time, output), and any learned criticality after them, at `times` (case, time)."""
        steps = self.steps(loads, parameters)
        return self.answer(steps, parameters, Queries.locate(steps, times), times)
