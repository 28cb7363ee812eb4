"""The two regimes of a training set: its specimens have settled before their loads begin, or they have not.

`Domain.regime` chooses one, and the rest of the package takes from it whatever differs between them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from numpy.typing import NDArray
from torch import Tensor

from dielast.simulate.cases.interfaces.networks import HasFieldLength
from dielast.simulate.cases.specimens import Specimen
from dielast.simulate.channels import Channel
from dielast.surrogates.data import inputs
from dielast.surrogates.data.examples import Example
from dielast.surrogates.data.loads import Loads, products


class EvenLoad(NamedTuple):
    """A load that does not reverse with the field."""

    channel: Channel
    values: Tensor  # (…, 1), in its unit
    scale: float  # its largest departure from rest in training

    @property
    def linear(self) -> Tensor:
        return 2 * (self.values - self.channel.rest) / self.scale


class Regime(ABC):
    """How loads are scaled, stepped through and shown to a network, and how their effect is learned."""

    released: ClassVar[tuple[str, ...]]  # the parameters that must be 1 for a specimen to stay at rest
    # Over the longest history, and over the range of an even and of an odd load. The shipped models reach their
    # stated errors with these, and their time grows in proportion.
    step_counts: ClassVar[tuple[int, int, int]]
    is_settled: ClassVar[bool]  # if so, the steps are graded, to follow the creep after each change
    effect_weight: ClassVar[float]  # in the loss, of the error in the `effects`

    @abstractmethod
    def field_factor(self, number: Callable[[str], Any]) -> Any:
        """The factor by which a network scales a case's odd loads. `number` gives its numbers by dotted key."""

    @abstractmethod
    def features(self, even: Sequence[EvenLoad], odd: Tensor) -> list[Tensor]:
        """Features (…, k) of the `even` loads, and of the `odd` ones (…, load) over their largest values.

        They are zero at rest, and stay the same if all odd loads reverse. Their factors bring the typical ones
        to about 1, which the first weights of a network assume.
        """

    @abstractmethod
    def effects(self, example: Example) -> Mapping[str, NDArray]:
        """The changes (n,) of curves that are learned apart, since they may be a small part of the whole."""

    @abstractmethod
    def without_effects(
        self, loads: Loads, times: Tensor, channels: Sequence[Channel]
    ) -> tuple[Loads, Tensor]:
        """The loads and times (case, time or 1) in s that give the curves at `times` less their `effects`."""


class Unsettled(Regime):
    """It is pulled, released from a pre-stretch, or creeps under a constant load. The effects are the voltage's."""

    released = (inputs.PRESTRETCH,)
    step_counts = (32, 8, 3)
    is_settled = False
    effect_weight = 0.1  # an effect is a few per cent of its curve, so it would otherwise rule the loss

    def field_factor(self, number: Callable[[str], Any]) -> Any:
        return 1.0

    def features(self, even: Sequence[EvenLoad], odd: Tensor) -> list[Tensor]:
        features, ratios = [load.linear for load in even], [load for load in even if load.channel.rest]
        features += [2 * ratio.log() * (1 + scale / 2) / scale for _, ratio, scale in ratios]
        # A stretch thins a film, and so raises its field in proportion.
        squeezes = [2 * products(odd * ratio / (1 + scale)) for _, ratio, scale in ratios]
        return [*features, products(odd), *squeezes]

    def effects(self, example: Example) -> Mapping[str, NDArray]:
        return example.effects

    def without_effects(
        self, loads: Loads, times: Tensor, channels: Sequence[Channel]
    ) -> tuple[Loads, Tensor]:
        return loads.times(loads.values.new_tensor([not each.is_odd for each in channels])), times


@dataclass(frozen=True)
class Settled(Regime):
    """Nothing changes while the loads rest, and the effects are those of all loads.

    The odd ones are scaled to a `specimen` of this `field_length` (mm).
    """

    specimen: type[Specimen]
    field_length: float

    released = ()  # it has settled under its pre-stretch
    step_counts = (8, 8, 10)
    is_settled = True
    effect_weight = 1.0

    def field_factor(self, number: Callable[[str], Any]) -> Any:
        return self.field_length / field_length_of(self.specimen, number)

    def features(self, even: Sequence[EvenLoad], odd: Tensor) -> list[Tensor]:
        squares = products(odd)
        tripled = 3 * squares
        return [*(load.linear for load in even if not load.channel.rest), tripled, tripled * squares]

    def effects(self, example: Example) -> Mapping[str, NDArray]:
        return example.changes

    def without_effects(
        self, loads: Loads, times: Tensor, channels: Sequence[Channel]
    ) -> tuple[Loads, Tensor]:
        """One time serves for all."""
        rests = loads.values.new_tensor([each.rest for each in channels])
        return Loads(loads.time[:, [0, 0]], rests.expand(len(times), 2, -1)), times[:, :1]


def field_length_of(specimen: type[Specimen], number: Callable[[str], Any]) -> Any:
    """The field length in mm of the cases whose numbers `number` gives by dotted key, or 1 if they have none."""
    if not issubclass(specimen, HasFieldLength):
        return 1.0
    return specimen.field_length(lambda key: number(f"specimen.{key}"))
