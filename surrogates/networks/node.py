"""The settings of the three Neural ODEs, and the choice among them."""

from typing import Literal

from dielast.simulate.errors import InputError
from dielast.simulate.settings import Count, Positive, added
from dielast.surrogates.data.domain import Domain
from dielast.surrogates.data.resonance import MOST_PERIODS
from dielast.surrogates.networks.cascade import CascadeODE
from dielast.surrogates.networks.network import CurveNetwork, NetworkSettings, Width
from dielast.surrogates.networks.relaxing import RelaxingODE
from dielast.surrogates.networks.resonant import ResonantODE


class NodeSettings(NetworkSettings):
    """A Neural ODE: curves only."""

    kind: Literal["node"] = "node"
    equation: Literal["resonant", "cascade", "relaxing"] | None = added(None)
    latent: Width = 12
    width: Width = 96
    batch: Count = 96
    learning_rate: Positive = 6e-3

    def _usual_steps(self, cases: int) -> int:
        return min(max(3 * cases, 400), 3000)

    def network_for(self, domain: Domain) -> tuple[type[CurveNetwork], str]:
        # The default is the first that suits.
        equations: dict[str, tuple[type[CurveNetwork], bool, str]] = {
            "resonant": (ResonantODE, bool(domain.resonance), f"ring, for at most {MOST_PERIODS} periods"),
            "cascade": (
                CascadeODE,
                domain.regime.is_settled,
                "start from a settled state, and are not pulled",
            ),
            "relaxing": (RelaxingODE, True, "are pulled, or start from a state that has not settled"),
        }
        equation: str = self.equation or next(name for name, (_, suits, _) in equations.items() if suits)
        network, suits, cases = equations[equation]
        if not suits:
            raise InputError(f"surrogate.equation={equation} needs cases that {cases}: leave it null")
        return network, "" if self.equation else f"the cases {cases}"
