"""Compare SOAP with Adam: python benchmarks/optimiser.py DATASET

Each network is trained by SOAP with its default settings. Adam then gets as many steps as fit in the same time,
at several learning rates. The figure is the loss on the tuning cases, so the test split is not read.
"""

import sys
import tempfile
from unittest.mock import patch

import torch
from sweeps import print_table

from dielast.surrogates import DeepONetSettings, NodeSettings, train
from dielast.surrogates.networks.network import NetworkSettings

ADAM_RATES = (1e-3, 3e-3, 1e-2, 3e-2)


class Adam:
    """torch's Adam, behind the interface that the training loop expects of `Soap`."""

    def __init__(self, network: torch.nn.Module) -> None:
        self.adam = torch.optim.Adam(network.parameters())
        self.state: dict[str, torch.Tensor] = {}

    def step(self, number: int, learning_rate: float) -> None:
        self.adam.param_groups[0]["lr"] = learning_rate
        self.adam.step()
        self.adam.zero_grad()


def trained(dataset: str, settings: NetworkSettings) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        return train(dataset, folder, settings).description.training


def main(dataset: str) -> None:
    rows = []
    for settings in (NodeSettings(), DeepONetSettings()):
        soap = trained(dataset, settings)
        runs = [("SOAP", settings.learning_rate, soap)]
        with patch("dielast.surrogates.training.descent.Soap", Adam):
            probe = trained(dataset, settings.replace(steps=int(soap["steps"]), patience=40))
            steps = round(probe["steps"] * soap["seconds"] / probe["seconds"])
            for rate in ADAM_RATES:
                runs.append(
                    ("Adam", rate, trained(dataset, settings.replace(steps=steps, learning_rate=rate)))
                )
        rows += [
            (
                settings.kind,
                name,
                f"{rate:g}",
                f"{run['steps']:.0f}",
                f"{run['seconds']:.0f}",
                f"{run['tuning_loss']:.4f}",
            )
            for name, rate, run in runs
        ]
    print_table(("network", "optimiser", "learning rate", "steps", "seconds", "tuning loss"), rows)


if __name__ == "__main__":
    main(sys.argv[1])
