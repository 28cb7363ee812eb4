"""What those who draw or learn a specimen's curves ask of it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from dielast.simulate.channels import Channels


class Symmetries(NamedTuple):
    """Properties of the exact solution, which a surrogate builds into its architecture."""

    is_symmetric: bool = True  # reversing all odd loads at once only reverses the odd responses
    rests_at_zero: bool = True  # with no pre-stretch and all loads at rest, nothing happens
    is_autonomous: bool = True  # no load has a history of its own
    is_settled: bool = False  # while all loads are at rest, nothing creeps or relaxes


class Responsive:
    """How a specimen with the keys `config` responds to a loading. The defaults suit a prescribed stretch."""

    @classmethod
    def channels_of(cls, config: Mapping[str, Any]) -> Channels:
        """The loads that it takes, and the responses that it gives and a surrogate learns."""
        return Channels()

    @classmethod
    def symmetries(cls, config: Mapping[str, Any]) -> Symmetries:
        return Symmetries()
