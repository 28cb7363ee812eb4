"""Neural ODE and DeepONet surrogates: the only package that imports torch."""

from dielast.surrogates import libraries  # noqa: F401  # first, since the others need what it looks for
from dielast.surrogates.cautions import ExtrapolationWarning, InstabilityWarning, NearLimitWarning
from dielast.surrogates.deployment import deploy
from dielast.surrogates.evaluation.run import evaluate
from dielast.surrogates.model import Surrogate, load_model
from dielast.surrogates.networks.deeponet import DeepONetSettings
from dielast.surrogates.networks.node import NodeSettings
from dielast.surrogates.protocol import Prediction
from dielast.surrogates.training.run import train

__all__ = [
    "DeepONetSettings",
    "ExtrapolationWarning",
    "InstabilityWarning",
    "NearLimitWarning",
    "NodeSettings",
    "Prediction",
    "Surrogate",
    "deploy",
    "evaluate",
    "load_model",
    "train",
]
