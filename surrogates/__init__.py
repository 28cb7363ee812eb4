"""Neural ODE and DeepONet surrogates: the only package that imports torch."""

from dielast.surrogates.evaluation import evaluate
from dielast.surrogates.model import ExtrapolationWarning, Prediction, Surrogate, load_model
from dielast.surrogates.settings import DeepONetSettings, NodeSettings
from dielast.surrogates.training import train

__all__ = [
    "DeepONetSettings",
    "ExtrapolationWarning",
    "NodeSettings",
    "Prediction",
    "Surrogate",
    "evaluate",
    "load_model",
    "train",
]
