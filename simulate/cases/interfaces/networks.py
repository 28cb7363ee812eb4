"""What a network can use of a specimen's geometry, so that it has less to learn.

`xp` is the module `numpy` or `torch`, and all arrays broadcast against each other.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

# Gives a number of the specimen by its key, for a batch of cases, as a NumPy array or a torch tensor.
type Numbers = Callable[[str], Any]


class HasFieldLength(ABC):
    """A specimen whose size mostly rescales the voltage."""

    @classmethod
    @abstractmethod
    def field_length(cls, number: Numbers) -> Any:
        """A length in mm to which the voltage that has a given effect is roughly proportional."""


class HasLengths(ABC):
    """A specimen whose meshes of different sizes are scaled copies of each other."""

    @classmethod
    @abstractmethod
    def lengths(cls, number: Numbers) -> tuple[Any, Any, Any]:
        """The lengths in mm by which the coordinates of its stored mesh scale along the three axes."""


class HasBoundaryValues(HasLengths):
    """A specimen whose Dirichlet conditions have a closed form, so that predicted fields meet them exactly."""

    @classmethod
    @abstractmethod
    def boundary_values(
        cls, xp: Any, number: Numbers, loads: Mapping[str, Any], position: tuple[Any, Any, Any]
    ) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        """A lifting of the Dirichlet conditions, and a mask that vanishes wherever those conditions hold.

        Both have the components u1, u2, u3 (mm) and φ (kV), so that lifting + mask × anything meets the
        conditions. The mask depends on `position` alone, which is X over `lengths` and runs from 0 to 1.
        """


class HasUnitCoordinates(ABC):
    """A specimen whose features move with its numbers in a way that no scaling of the axes follows."""

    @classmethod
    @abstractmethod
    def unit_coordinates(
        cls, xp: Any, number: Numbers, position: tuple[Any, Any, Any]
    ) -> tuple[Any, Any, Any]:
        """Coordinates from 0 to 1 that follow its features at any size, for a `position` in mm."""
