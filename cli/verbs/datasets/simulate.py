"""Solve one case, or with -m every combination of the given values, and add it to a dataset.

One case is solved in this process, also under mpiexec. A sweep runs through dask, on the cores of
this machine unless you choose another cluster. Cases that the dataset already holds are skipped.

Examples:
  dielast simulate loading.rate=0.01 loading.voltage=4 dataset=first.zarr
  dielast simulate -m loading.rate=0.01,0.05 loading.voltage=0,4 dataset=first.zarr
  dielast simulate specimen=sheet loading=relaxation dataset=first.zarr
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dielast.cli.paths import path_of
from dielast.datasets.storage.dataset import open_dataset
from dielast.datasets.storage.store import Store
from dielast.datasets.sweeps.cluster import Cluster, job_script
from dielast.datasets.sweeps.run import Policy, solve_here, sweep
from dielast.datasets.sweeps.summary import Summary
from dielast.simulate.cases.case import Case
from dielast.simulate.cases.config import case_from_config
from dielast.simulate.errors import InputError
from dielast.simulate.parallel import world_size


def main(config: Mapping[str, Any]) -> int:
    case, (dataset, cluster, policy) = case_from_config(config), _destination(config)
    if cluster.kind == "local" and policy.time_limit is None:
        summary = solve_here(case, dataset, policy)
    elif world_size() > 1:
        raise InputError(
            "under mpiexec the ranks solve the case themselves: leave out cluster and time_limit"
        )
    else:
        summary = sweep([case], dataset, cluster, **dict(policy))
    if summary is None:
        return 0
    status = report(summary, config)
    if summary.ok:
        print(_describe_peaks(case, dataset))
    return status


def check(config: Mapping[str, Any]) -> None:
    """Raise `InputError` if `config` could not be solved and stored."""
    case_from_config(config)
    Store.for_writing(_destination(config)[0])


def multirun(configs: Sequence[Mapping[str, Any]]) -> int:
    """Validate the jobs of a multirun, then solve those that share a dataset as one sweep."""
    sweeps: dict[tuple[Path, Cluster, Policy], tuple[Mapping[str, Any], list[Case]]] = {}
    for config in configs:
        sweeps.setdefault(_destination(config), (config, []))[1].append(case_from_config(config))
    for dataset, _, _ in sweeps:
        Store.for_writing(dataset)
    status = 0
    for (dataset, cluster, policy), (config, cases) in sweeps.items():
        status = max(status, report(sweep(cases, dataset, cluster, **dict(policy)), config))
        if status and policy.fail_fast:
            break
    return status


def report(summary: Summary, config: Mapping[str, Any]) -> int:
    """Print how a sweep went, or on a dry run what it would submit, and return the exit status."""
    cluster = Cluster.parse(config["cluster"], "cluster")
    if config["dry_run"] and cluster.kind == "slurm":
        print(job_script(cluster))
    print(summary)
    return 0 if config["dry_run"] else summary.exit_status


def _destination(config: Mapping[str, Any]) -> tuple[Path, Cluster, Policy]:
    return path_of(config, "dataset"), Cluster.parse(config["cluster"], "cluster"), Policy.among(config)


def _describe_peaks(case: Case, dataset: Path) -> str:
    result = open_dataset(dataset).load(case.id, fields=False)
    peaks = []
    for name in case.specimen.outputs(dict(case.specimen), ()):
        curve, unit = result.curves[name], result.units[name]
        peaks.append(f"peak {name} {curve[np.abs(curve).argmax()]:.5g}" + f" {unit}" * (unit != "1"))
    return f"case {case.id}: {result.time[-1] - result.time[0]:.5g} s, {', '.join(peaks)}"
