"""Train a surrogate on a dataset. Run the same command again to resume after a kill.

Examples:
  dielast train surrogate=node dataset=demo.zarr model=models/node
  dielast train -m surrogate=deeponet surrogate.width=64,128 dataset=demo.zarr 'model=models/w${surrogate.width}'
"""

from collections.abc import Mapping
from typing import Any

from dielast.cli.paths import path_of
from dielast.datasets.dataset import open_dataset
from dielast.datasets.staging import check_writable
from dielast.simulate.errors import InputError
from dielast.surrogates.settings import SETTINGS, Settings
from dielast.surrogates.training import train


def settings_of(values: Mapping[str, Any], where: str) -> Settings:
    """The settings in one choice of the group `surrogate`."""
    if values["kind"] not in SETTINGS:
        raise InputError(f"{where}.kind={values['kind']!r}: choose from {', '.join(SETTINGS)}")
    return SETTINGS[values["kind"]].parse(values, where)


def check(config: Mapping[str, Any]) -> None:
    """Raise `InputError` if `config` could not be trained."""
    settings_of(config["surrogate"], "surrogate")
    open_dataset(path_of(config, "dataset"))
    check_writable(path_of(config, "model"), "model")
    if not isinstance(config["overwrite"], bool):
        raise InputError(f"overwrite={config['overwrite']!r}: should be true or false")


def main(config: Mapping[str, Any]) -> int:
    check(config)
    options = {key: config[key] for key in ("device", "threads", "overwrite")}
    model = train(
        config["dataset"], config["model"], settings_of(config["surrogate"], "surrogate"), **options
    )
    print(f"{config['model']}: {model}")
    return 0
