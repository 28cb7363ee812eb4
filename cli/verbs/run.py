"""Run the whole pipeline: solve a design, audit a few cases, train both surrogates, score them and write a report.

Run the same command again to resume. The models in the folder are replaced if the data or their
settings have changed.

Examples:
  dielast run design=demo out=demo
  dielast run design=study material=file material.file=fit/material.yaml node.steps=2000 out=mine
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dielast.cli.paths import output_folder
from dielast.cli.verbs.datasets import generate
from dielast.datasets.clusters.settings import Cluster
from dielast.datasets.reading.source import readable_records
from dielast.datasets.storage.store import Store
from dielast.datasets.sweeps.auditing import audit_first
from dielast.datasets.sweeps.design import Design
from dielast.datasets.sweeps.run import Policy
from dielast.simulate.errors import InputError
from dielast.surrogates.evaluation.metrics import headline
from dielast.surrogates.evaluation.run import evaluate
from dielast.surrogates.networks import settings_of
from dielast.surrogates.networks.network import NetworkSettings
from dielast.surrogates.training.roles import check_splits
from dielast.surrogates.training.run import device_named, train


def check(config: Mapping[str, Any]) -> None:
    """Raise `InputError` if `config` could not be run to its end."""
    _, design, dataset = _validated(config)
    generate.generate(design, {**config, "dataset": str(dataset), "dry_run": True})


def _validated(config: Mapping[str, Any]) -> tuple[dict[str, NetworkSettings], Design, Path]:
    dataset = output_folder(config) / "dataset.zarr"
    settings = {name: settings_of(config[name], name) for name in ("node", "deeponet")}
    if idle := next((name for name, each in settings.items() if each.steps == 0), None):
        raise InputError(f"{idle}.steps=0 would leave that network untrained: give at least 1")
    if type(config["audit"]) is not int or config["audit"] < 0:
        raise InputError(f"audit={config['audit']!r}: should be a number of cases, or 0 for none")
    device_named(config["device"])
    design = generate.design_of(config)
    check_splits(design, readable_records(Store.for_writing(dataset), []))
    return settings, design, dataset


def main(config: Mapping[str, Any]) -> int:
    settings, design, dataset = _validated(config)
    out, summary = dataset.parent, generate.generate(design, {**config, "dataset": str(dataset)})
    print(summary, flush=True)
    if config["dry_run"]:
        return 0
    if config["fail_fast"] and summary.failed:
        return summary.exit_status
    check_splits(design, readable_records(Store(dataset), []))  # again, since some cases may have failed
    if config["audit"]:
        cluster, policy = Cluster.parse(config["cluster"], "cluster"), Policy.among(config)
        print(
            audit_first(Store(dataset), design.sample(), config["audit"], cluster, policy).counts, flush=True
        )
    for name, each in settings.items():
        print(
            f"{out / name}: {train(dataset, out / name, each, device=config['device'], overwrite=True)}",
            flush=True,
        )
    metrics = evaluate([out / name for name in settings], dataset, out)
    print(f"{headline(metrics)}\nReport: {out / 'report.html'}")
    return summary.exit_status
