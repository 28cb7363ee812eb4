"""The two regimes of a training set: any load may change its specimens in time, or only the voltage does.

`Domain.regime` chooses one, and the rest of the package takes from it whatever differs between them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from torch import Tensor

from dielast.simulate.cases.interfaces.networks import HasFieldLength
from dielast.simulate.cases.specimens import Specimen
from dielast.surrogates.data import inputs
from dielast.surrogates.data.loads import Loads


class Regime(ABC):
    """How loads are scaled, stepped through and shown to a network, and how the voltage's effect is learned."""

    loads: ClassVar[tuple[str, ...]]  # those that a user's table may prescribe
    released: ClassVar[tuple[str, ...]]  # the parameters that must be 1 for a specimen to stay at rest
    step_counts: ClassVar[tuple[int, int, int]]  # over the whole range of time, stretch and voltage
    grades_steps: ClassVar[bool]  # to follow the creep after each change
    feature_count: ClassVar[int]
    scaled_measures: ClassVar[Mapping[str, str]]  # those of `inputs.SCALED` whose ranges a domain keeps
    effect_weight: ClassVar[float]  # in the loss, of the error in the change that the voltage causes

    @abstractmethod
    def voltage_factor(self, number: Callable[[str], Any]) -> Any:
        """The factor by which a network scales a case's voltage. `number` gives its numbers by dotted key."""

    @abstractmethod
    def features(self, stretch: Tensor, voltage: Tensor, extension: float) -> list[Tensor]:
        """`feature_count` features (…) of `stretch` (…) and of `voltage` (…) over its largest value.

        They are even in the voltage, and zero with no load. `extension` is the largest of the training set.
        """

    @abstractmethod
    def unpowered(self, loads: Loads, times: Tensor) -> tuple[Loads, Tensor]:
        """The loads and times (case, time or 1) in s that give the curves at `times` without the voltage."""


class AnyLoads(Regime):
    """The stretch, the release from a pre-stretch or a constant load changes the specimen too."""

    loads = ("stretch", "voltage")
    released = (inputs.PRESTRETCH,)
    step_counts = (32, 8, 3)
    grades_steps = False
    feature_count = 4
    scaled_measures: ClassVar[Mapping[str, str]] = {}
    effect_weight = 0.1  # the effect is a small part of a curve

    def voltage_factor(self, number: Callable[[str], Any]) -> Any:
        return 1.0

    def features(self, stretch: Tensor, voltage: Tensor, extension: float) -> list[Tensor]:
        squeeze = (voltage * stretch / (1 + extension)) ** 2
        return [
            2 * (stretch - 1) / extension,
            2 * stretch.log() * (1 + extension / 2) / extension,
            voltage**2,
            2 * squeeze,
        ]

    def unpowered(self, loads: Loads, times: Tensor) -> tuple[Loads, Tensor]:
        return loads.with_voltage_times(0.0), times


@dataclass(frozen=True)
class VoltageAlone(Regime):
    """Nothing changes without the voltage, which is scaled to a `specimen` of this `field_length` (mm)."""

    specimen: type[Specimen]
    field_length: float

    loads = ("voltage",)
    released = ()  # it has settled under its pre-stretch
    step_counts = (8, 8, 10)
    grades_steps = True
    feature_count = 2
    scaled_measures = inputs.SCALED
    effect_weight = 1.0

    def voltage_factor(self, number: Callable[[str], Any]) -> Any:
        return self.field_length / field_length_of(self.specimen, number)

    def features(self, stretch: Tensor, voltage: Tensor, extension: float) -> list[Tensor]:
        square = voltage * voltage
        first = 3 * square
        return [first, first * square]

    def unpowered(self, loads: Loads, times: Tensor) -> tuple[Loads, Tensor]:
        """One time serves for all."""
        return Loads(*(each[:, [0, 0]] for each in loads)).with_voltage_times(0.0), times[:, :1]


def field_length_of(specimen: type[Specimen], number: Callable[[str], Any]) -> Any:
    """The field length in mm of the cases whose numbers `number` gives by dotted key, or 1 if they have none."""
    if not issubclass(specimen, HasFieldLength):
        return 1.0
    return specimen.field_length(lambda key: number(f"specimen.{key}"))
