"""What those who draw or learn a specimen's curves ask of it."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple


class Symmetries(NamedTuple):
    """Properties of the exact solution, which a surrogate builds into its architecture."""

    is_symmetric: bool = True  # reversing the voltage reverses the electric field, and changes nothing else
    rests_at_zero: bool = True  # without pre-stretch, stretch and voltage, nothing happens
    is_autonomous: bool = True  # no load has a history of its own
    is_settled: bool = False  # while the stretch is 1 and the voltage 0, nothing creeps or relaxes


class Responsive:
    """How a specimen with the keys `config` responds to a loading. The defaults suit a prescribed stretch."""

    @classmethod
    def outputs(cls, config: Mapping[str, Any], curves: Collection[str]) -> list[str]:
        """Those of a result's `curves` that are responses to the loading, which a surrogate learns."""
        return ["force", "charge"]

    @classmethod
    def symmetries(cls, config: Mapping[str, Any]) -> Symmetries:
        return Symmetries()
