"""Run the whole pipeline: solve a design, audit a few cases, train both surrogates, score them and write a report.

Run the same command again to resume. If the folder has models, and their data or settings would change,
give overwrite=true. Both models and the report are then replaced together, once the new ones are ready.

Examples:
  dielast run design=demo out=demo
  dielast run design=study material=file material.file=fit/material.yaml node.steps=2000 out=mine
"""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dielast.cli.paths import may_overwrite, output_folder
from dielast.cli.verbs.datasets import generate
from dielast.datasets.clusters.settings import Cluster
from dielast.datasets.reading.source import readable_records
from dielast.datasets.staging import recover, replacing_files
from dielast.datasets.storage.store import Store
from dielast.datasets.sweeps.auditing import audit_first
from dielast.datasets.sweeps.design import Design
from dielast.datasets.sweeps.run import Policy
from dielast.simulate.errors import InputError
from dielast.surrogates import storage
from dielast.surrogates.evaluation.metrics import headline
from dielast.surrogates.evaluation.run import evaluate
from dielast.surrogates.networks import settings_of
from dielast.surrogates.networks.network import NetworkSettings
from dielast.surrogates.training import descent
from dielast.surrogates.training.roles import check_splits
from dielast.surrogates.training.run import FolderTaken, device_named, train

# The folder in which models are trained while those that they will replace stay in use.
_UNFINISHED = ".dielast-unfinished"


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
    recover(dataset.parent)
    if not may_overwrite(config) and (content := _in_the_way(config, settings, design, dataset)):
        raise InputError(
            f"out={dataset.parent} holds {content}: choose another folder, or add overwrite=true"
        )
    return settings, design, dataset


def _in_the_way(
    config: Mapping[str, Any], settings: Mapping[str, NetworkSettings], design: Design, dataset: Path
) -> str | None:
    """What this run would replace, as far as can be told before it solves anything."""
    out = dataset.parent
    trained = [name for name in settings if (out / name / storage.DESCRIPTION).exists()]
    if not trained:
        return next((f"a {name}" for name in ("metrics.json", "report.html") if (out / name).exists()), None)
    for name in trained:
        if storage.load(out / name, "out")[0].settings != settings[name]:
            return f"the model {name} with other settings"
    planned = generate.generate(design, {**config, "dataset": str(dataset), "dry_run": True})
    return "models that were trained without some of these cases" if planned.remaining else None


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
    folders = {name: _trained(config, dataset, name, each) for name, each in settings.items()}
    replaced = [name for name, folder in folders.items() if folder != out / name]
    with replacing_files(out, [f"{name}/{file}" for name in replaced for file in descent.FILES]) as draft:
        metrics = evaluate(list(folders.values()), dataset, draft)
        for name in replaced:
            shutil.copytree(folders[name], draft / name)
    shutil.rmtree(out / _UNFINISHED, ignore_errors=True)
    print(f"{headline(metrics)}\nReport: {out / 'report.html'}")
    return summary.exit_status


def _trained(config: Mapping[str, Any], dataset: Path, name: str, settings: NetworkSettings) -> Path:
    """The folder in which this model now is. It is a provisional one if its own holds another."""
    folder = own = dataset.parent / name
    try:
        model = train(dataset, folder, settings, device=config["device"])
    except FolderTaken:
        if not config["overwrite"]:
            raise
        folder = dataset.parent / _UNFINISHED / name
        model = train(dataset, folder, settings, device=config["device"], overwrite=True)
    print(f"{own}: {model}", flush=True)
    return folder
