"""Score surrogates against finite elements, and write metrics.json and report.html.

A case that a model was trained, tuned or calibrated on is never scored. Cases beyond the trained
ranges are reported apart.

Examples:
  dielast evaluate 'model=[models/node,models/deeponet]' dataset=demo.zarr out=scores
  dielast evaluate model=vhb4910-node fresh=20 out=fresh
"""

from collections.abc import Mapping
from typing import Any

from dielast.cli.paths import datasets_of, output_folder, path_of
from dielast.cli.typed import warn_of_unused
from dielast.datasets.clusters.settings import Cluster
from dielast.datasets.reading.source import source_at
from dielast.datasets.sweeps.run import sweep
from dielast.simulate.errors import InputError
from dielast.surrogates.evaluation.metrics import headline
from dielast.surrogates.evaluation.run import evaluate, fresh_design


def main(config: Mapping[str, Any]) -> int:
    given, out, status = config["model"], output_folder(config), 0
    models = [str(model) for model in given] if isinstance(given, list) else [str(path_of(config, "model"))]
    for key, least in (("fresh", 0), ("seed", 1)):
        if type(config[key]) is not int or config[key] < least:
            raise InputError(f"{key}={config[key]!r}: should be a whole number, at least {least}")
    if config["fresh"]:
        warn_of_unused(config, {"split": "all fresh cases are scored"})
        training_set = None if config["dataset"] is None else datasets_of(config)
        for path in training_set or ():
            source_at(path)  # refused now, and not after the solving
        design = fresh_design(models, config["fresh"], config["seed"], config["mesh"])
        if design.base.specimen.kind != "mesh":
            warn_of_unused(config, {"mesh": "the model is not of a user's mesh"})
        dataset = out / f"fresh-{design.cases}-seed-{design.seed}.zarr"
        summary = sweep(design, dataset, Cluster.parse(config["cluster"], "cluster"), refresh=True)
        print(summary)
        metrics, status = (
            evaluate(models, dataset, out, split="all", training_set=training_set),
            summary.exit_status,
        )
    else:
        warn_of_unused(
            config, dict.fromkeys(("seed", "mesh", "cluster"), "only fresh=COUNT solves new cases")
        )
        metrics = evaluate(models, datasets_of(config), out, split=config["split"])
    print(f"{headline(metrics)}\nReport: {out / 'report.html'}")
    return status
