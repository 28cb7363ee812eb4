"""Settings of the two networks and of their training. `conf/surrogate/` gives their meanings."""

from typing import Annotated, Literal

from pydantic import Field

from dielast.simulate.spec import Count, Positive, Spec

_Width = Annotated[Count, Field(ge=2, le=4096)]


class _Training(Spec):
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**32)] = 0
    steps: Count | None = None
    patience: Count = 15
    depth: Annotated[Count, Field(le=16)] = 3


class NodeSettings(_Training):
    """A Neural ODE: curves only."""

    kind: Literal["node"] = "node"
    latent: _Width = 12
    width: _Width = 96
    batch: Count = 96
    learning_rate: Positive = 6e-3

    def steps_for(self, cases: int) -> int:
        return self.steps or min(max(3 * cases, 400), 3000)


class DeepONetSettings(_Training):
    """A DeepONet: curves and fields."""

    kind: Literal["deeponet"] = "deeponet"
    basis: _Width = 32
    width: _Width = 128
    batch: Count = 48
    learning_rate: Positive = 3e-3

    def steps_for(self, cases: int) -> int:
        return self.steps or min(max(8 * cases, 1000), 8000)


Settings = NodeSettings | DeepONetSettings
SETTINGS: dict[str, type[Settings]] = {"node": NodeSettings, "deeponet": DeepONetSettings}
