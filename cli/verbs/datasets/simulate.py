"""Solve one case, or with -m every combination of the given values, and add it to a dataset.

One case is solved in this process, also under mpiexec. A sweep runs through dask, on the cores of
this machine unless you choose another cluster. Cases that the dataset already holds are skipped.
With from=DATASET case=ID, the keys that you give change a stored case, and a group that you choose replaces its own.

Examples:
  dielast simulate loading.rate=0.01 loading.voltage=4 dataset=first.zarr
  dielast simulate -m loading.rate=0.01,0.05 loading.voltage=0,4 dataset=first.zarr
  dielast simulate specimen=sheet loading=relaxation dataset=first.zarr
  dielast simulate from=received.nc case=3fa2 material.mu1=12 dataset=mine.zarr
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dielast.cli.paths import folder_of
from dielast.cli.verbs.datasets.typed_case import typed_case
from dielast.datasets.clusters.settings import Cluster
from dielast.datasets.clusters.slurm import job_script
from dielast.datasets.reading.dataset import open_dataset
from dielast.datasets.storage.responses import most_moving
from dielast.datasets.storage.store import Store
from dielast.datasets.storage.tally import count_of
from dielast.datasets.sweeps.run import Policy, solve_here, sweep, sweep_each
from dielast.datasets.sweeps.summary import Summary
from dielast.simulate.cases.case import Case
from dielast.simulate.cases.specimens.mesh import Mesh, extent_of
from dielast.simulate.errors import InputError
from dielast.simulate.parallel import world_size


def main(config: Mapping[str, Any]) -> int:
    case, (dataset, cluster, policy) = typed_case(config), _destination(config)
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
    status = report(summary, cluster, policy)
    if isinstance(case.specimen, Mesh):
        print(f"the body measures {extent_of(case.specimen.geometry, case.specimen.scale)}")
    if summary.ok:
        print(_describe_peaks(case, dataset))
    return status


def check(config: Mapping[str, Any]) -> None:
    """Raise `InputError` if `config` could not be solved and stored."""
    typed_case(config)
    Store.for_writing(_destination(config)[0])


class Request(NamedTuple):
    """One job of a multirun, validated."""

    case: Case
    destination: tuple[Path, Cluster, Policy]


def prepare(config: Mapping[str, Any], folder: Path) -> Request:
    """The request of a job whose working folder is `folder`."""
    dataset, cluster, policy = _destination(config)
    return Request(typed_case(config), (folder / dataset, cluster, policy))


def multirun(requests: Sequence[Request]) -> list[int]:
    """Solve the jobs that share a cluster as one sweep, and return the exit status of each."""
    sweeps: dict[tuple[Cluster, Policy], dict[Path, list[Case]]] = {}
    for case, (dataset, cluster, policy) in requests:
        sweeps.setdefault((cluster, policy), {}).setdefault(dataset, []).append(case)
    stores = {dataset: Store.for_writing(dataset) for dataset in {each.destination[0] for each in requests}}
    has_stopped = False
    for (cluster, policy), cases in sweeps.items():
        for summary in () if has_stopped else sweep_each(cases, cluster, policy):
            has_stopped |= bool(report(summary, cluster, policy)) and policy.fail_fast

    def has_failed(case: Case, store: Store) -> bool:
        return case.id not in store or store.record(case.id).status == "failed"

    return [
        int(not policy.dry_run and has_failed(case, stores[dataset]))
        for case, (dataset, _, policy) in requests
    ]


def report(summary: Summary, cluster: Cluster, policy: Policy) -> int:
    """Print how a sweep went, or on a dry run what it would submit, and return the exit status."""
    if policy.dry_run and cluster.kind == "slurm":
        print(job_script(cluster))
    print(summary)
    return 0 if policy.dry_run else summary.exit_status


def _destination(config: Mapping[str, Any]) -> tuple[Path, Cluster, Policy]:
    return folder_of(config, "dataset"), Cluster.parse(config["cluster"], "cluster"), Policy.among(config)


def _describe_peaks(case: Case, dataset: Path) -> str:
    """The peaks of the whole specimen's responses, and of the part that moves most. A mesh adds its displacement."""
    result = open_dataset(dataset).load(case.id, fields=isinstance(case.specimen, Mesh))
    responses = [each for each in result.channels.responses if each.name in result.curves]
    motions = {each: float(np.ptp(result.curves[each.name])) for each in responses if each.is_motion}
    shown = dict.fromkeys(
        [*(each for each in responses if not (each.is_local or each.lags)), *most_moving(motions)[:1]]
    )
    peaks = [
        f"peak {each.name} {result.peak(each.name):.5g}" + f" {each.unit}" * (each.unit != "1")
        for each in shown
    ]
    if result.fields is not None:
        largest = np.linalg.norm(result.fields.displacement, axis=2).max()
        peaks.append(f"largest displacement {largest:.4g} mm in {count_of(len(result.fields.time), 'frame')}")
    return f"case {case.id}: {result.time[-1] - result.time[0]:.5g} s, {', '.join(peaks)}"
