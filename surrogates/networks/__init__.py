"""The networks. Each is a subclass of `CurveNetwork`, whose settings have one entry in `SETTINGS`."""

from collections.abc import Mapping
from typing import Any

from dielast.simulate.errors import InputError
from dielast.simulate.settings import by_kind
from dielast.surrogates.networks.deeponet import DeepONetSettings
from dielast.surrogates.networks.network import NetworkSettings
from dielast.surrogates.networks.node import NodeSettings

SETTINGS: dict[str, type[NetworkSettings]] = by_kind(NodeSettings | DeepONetSettings)


def settings_of(values: Mapping[str, Any], where: str) -> NetworkSettings:
    """The settings of the network that `values` name as their `kind`. Errors name their keys below `where`."""
    if values.get("kind") not in SETTINGS:
        raise InputError(f"{where}.kind={values.get('kind')!r}: choose from {', '.join(SETTINGS)}")
    return SETTINGS[values["kind"]].parse(values, where)
