"""Run the whole pipeline: solve a design, train both surrogates, score them and write a report.

Run the same command again to resume. The models in the folder are replaced if the data or their
settings have changed.

Examples:
  dielast run design=demo out=demo
  dielast run design=study material=file material.file=fit/material.yaml node.steps=2000 out=mine
"""

from collections.abc import Mapping
from typing import Any

from dielast.cli.folders import output_folder
from dielast.cli.verbs.datasets import generate
from dielast.surrogates.evaluation.metrics import headline
from dielast.surrogates.evaluation.run import evaluate
from dielast.surrogates.networks import settings_of
from dielast.surrogates.training.run import device_named, train


def main(config: Mapping[str, Any]) -> int:
    out, settings = (
        output_folder(config),
        {name: settings_of(config[name], name) for name in ("node", "deeponet")},
    )
    device_named(config["device"])
    dataset = out / "dataset.zarr"
    summary = generate.generate({**config, "dataset": str(dataset)})
    print(summary, flush=True)
    if config["dry_run"]:
        return 0
    for name, each in settings.items():
        print(
            f"{out / name}: {train(dataset, out / name, each, device=config['device'], overwrite=True)}",
            flush=True,
        )
    metrics = evaluate([out / name for name in settings], dataset, out)
    print(f"{headline(metrics)}\nReport: {out / 'report.html'}")
    return summary.exit_status
