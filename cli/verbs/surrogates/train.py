"""Train a surrogate on a dataset. Run the same command again to resume after a kill.

A job returns its loss on the tuning cases, for a Hydra sweeper such as Optuna's to minimise.

Examples:
  dielast train surrogate=node dataset=demo.zarr model=models/node
  dielast train start=cone-node surrogate.learning_rate=0.002 dataset=mine.zarr model=models/mine
  dielast train -m surrogate=deeponet surrogate.width=64,128 dataset=demo.zarr 'model=models/w${surrogate.width}'
"""

from collections.abc import Mapping
from typing import Any

from dielast.cli.paths import datasets_of, folder_of, may_overwrite, path_of
from dielast.cli.verbs import JobOutcome
from dielast.datasets.reading.source import source_at
from dielast.datasets.staging import check_writable
from dielast.surrogates.networks import settings_of
from dielast.surrogates.training.run import train


def check(config: Mapping[str, Any]) -> None:
    """Raise `InputError` if `config` could not be trained."""
    settings_of(config["surrogate"], "surrogate")
    for path in datasets_of(config):
        source_at(path)
    check_writable(folder_of(config, "model"), "model")
    may_overwrite(config)


def main(config: Mapping[str, Any]) -> JobOutcome:
    check(config)
    options = {key: config[key] for key in ("device", "threads", "overwrite")}
    options["start"] = None if config["start"] is None else path_of(config, "start")
    model = train(
        datasets_of(config), config["model"], settings_of(config["surrogate"], "surrogate"), **options
    )
    print(f"{config['model']}: {model}")
    return JobOutcome(0, model.description.training["tuning_loss"])
