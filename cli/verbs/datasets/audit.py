"""Measure a dataset's error from mesh and steps, by solving a seeded sample again with finer cells and steps.

It prints the error of each curve and field, and stores it with the audited cases, from where info, show, exports
and evaluate give it. A finer solve may take 10 to 30 times as long as the case did. Cases that are audited already
are skipped, so the same command resumes.

Examples:
  dielast audit dataset=cone.zarr cases=10
  dielast audit dataset=mine.zarr cases=4 mesh=strip.yaml
"""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from dielast.cli.paths import datasets_of
from dielast.cli.typed import warn_of_unused
from dielast.datasets.clusters.settings import Cluster
from dielast.datasets.sweeps.auditing import audit
from dielast.datasets.sweeps.run import Policy
from dielast.simulate.settings import Count, Settings


class _Sample(Settings):
    cases: Count
    seed: Annotated[int, Field(strict=True, ge=0)]


def main(config: Mapping[str, Any]) -> int:
    sample = _Sample.parse({key: config[key] for key in _Sample.model_fields})
    cluster, policy = Cluster.parse(config["cluster"], "cluster"), Policy.among(config)
    audited = audit(datasets_of(config), sample.cases, sample.seed, config["mesh"], cluster, policy)
    if all(record.config["specimen"]["kind"] != "mesh" for record in audited.sample):
        warn_of_unused(config, {"mesh": "no case of the sample is on a user's mesh"})
    print(audited)
    return audited.exit_status
