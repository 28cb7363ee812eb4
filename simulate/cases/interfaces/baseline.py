"""The homogeneous idealisation of a specimen, which calibration starts from and surrogates must beat."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Baseline:
    """A specimen idealised as one homogeneous piece of film, whose mid-plane passes through the origin.

    The film is in pure shear: it is pulled along its length, keeps its width, and has a field across its thickness.
    """

    length: float  # at rest and in mm, like the next two
    width: float
    thickness: float
    prestretch: float  # across the width; the film has relaxed under it before t = 0
    axes: tuple[int, int, int]  # the specimen's axes along the length, the width and the thickness


class HasBaseline(ABC):
    """A specimen that deforms almost homogeneously."""

    @classmethod
    @abstractmethod
    def baseline(cls, config: Mapping[str, Any]) -> Baseline:
        """The idealisation of the specimen with the keys `config`."""
