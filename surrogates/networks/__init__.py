"""The networks. Each is a subclass of `CurveNetwork` with its settings in one module, and one entry in `NETWORKS`."""

from collections.abc import Mapping
from typing import Any

from dielast.simulate.errors import InputError
from dielast.surrogates.networks.deeponet import DeepONet
from dielast.surrogates.networks.network import CurveNetwork, NetworkSettings
from dielast.surrogates.networks.node import NeuralODE

NETWORKS: dict[str, type[CurveNetwork]] = {"node": NeuralODE, "deeponet": DeepONet}


def settings_of(values: Mapping[str, Any], where: str) -> NetworkSettings:
    """The settings of the network that `values` name as their `kind`. Errors name their keys below `where`."""
    if values.get("kind") not in NETWORKS:
        raise InputError(f"{where}.kind={values.get('kind')!r}: choose from {', '.join(NETWORKS)}")
    return NETWORKS[values["kind"]].settings_class.parse(values, where)
