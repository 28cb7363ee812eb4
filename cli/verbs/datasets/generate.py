"""Solve a sampled design through dask, and add it to a dataset.

The design varies loads, material parameters and dimensions around the configured material, specimen and solver.
Run the same command again to resume, to repair damaged cases, or with more cases to add to them.
design=demo coarsens the sheet to specimen.cells=[6,5,1], unless you give that key.
With near=MODEL, only the cases that this model puts near the limit of stability are solved.

Examples:
  dielast generate design=demo dataset=demo.zarr
  dielast generate design=study design.cases=2000 cluster.workers=8 dataset=study.zarr
  dielast generate design=cone '+design.ranges.specimen.spring=[0,20]' dataset=cone.zarr
  dielast generate design=cone design.seed=1 design.cases=4000 near=cone-node dataset=cone.zarr
  dielast generate design=channels specimen=mesh specimen.setup=two.yaml '+design.channels.voltage_b=[-3,3]'
  dielast generate specimen=point 'design.rate=[0.1,0.3]' design.seed=1 dry_run=true
"""

import warnings
from collections.abc import Mapping
from typing import Any

from dielast.cli.paths import folder_of, path_of
from dielast.cli.typed import is_typed, warn_of_unused
from dielast.cli.verbs.datasets.simulate import report
from dielast.datasets.clusters.settings import Cluster
from dielast.datasets.sweeps.design import Design
from dielast.datasets.sweeps.run import Policy, sweep
from dielast.datasets.sweeps.summary import Summary
from dielast.datasets.sweeps.unused import unused_keys
from dielast.simulate.cases.case import Case
from dielast.simulate.cases.config import case_from_config
from dielast.simulate.errors import InputError, InputWarning


def main(config: Mapping[str, Any]) -> int:
    summary = generate(design_of(config), config)
    return report(summary, Cluster.parse(config["cluster"], "cluster"), Policy.among(config))


def check(config: Mapping[str, Any]) -> None:
    """Raise `InputError` if `config` could not be generated."""
    generate(design_of(config), {**config, "dry_run": True})


def design_of(config: Mapping[str, Any]) -> Design:
    """The design around the configured case. What it would override is refused, or warned of."""
    base = case_from_config({**config, "loading": None})
    design = Design.parse({**config["design"], "base": base}, "design")
    drawn = {"specimen.prestretch": ("design.prestretch", design.prestretch)}
    drawn |= {key: (f"design.ranges.{key}", limits) for key, limits in design.ranges.items()}
    for name, field in type(base.specimen).model_fields.items():
        owner, limits = drawn.get(f"specimen.{name}", ("", None))
        value = getattr(base.specimen, name)
        if not (limits and isinstance(value, float)):
            continue
        if config["specimen"]["kind"] != "file" and value != field.default:
            raise InputError(f"specimen.{name} is drawn by the design: to fix it, add {owner}=null")
        if config["specimen"]["kind"] == "file" and not limits[0] <= value <= limits[1]:
            # The design must cover the device that was measured.
            message = (
                f"specimen.{name} stays at {value:.4g}, since {owner}={list(limits)} does not include it."
            )
            warnings.warn(message, InputWarning, stacklevel=1)
            is_range = owner != "design.prestretch"
            fixed = (
                {"ranges": design.ranges | {f"specimen.{name}": None}} if is_range else {"prestretch": None}
            )
            design = design.replace(**fixed)
    unused = unused_keys(design)
    if "design.voltage" in unused and is_typed(config, "design.voltage"):
        raise InputError(f"design.voltage has no effect, since {unused['design.voltage']}")
    warn_of_unused(config, unused | ({} if config.get("near") else {"band": "there is no near=MODEL"}))
    for note in design.notes():
        warnings.warn(note, InputWarning, stacklevel=1)
    return design


def generate(design: Design, config: Mapping[str, Any]) -> Summary:
    """Sweep `design` into the dataset of `config`. The keys of `Policy` may be left out."""
    dataset, cluster = folder_of(config, "dataset"), Cluster.parse(config["cluster"], "cluster")
    cases = design if config.get("near") is None else _second_round(design, config)
    return sweep(cases, dataset, cluster, **dict(Policy.among(config)))


def _second_round(design: Design, config: Mapping[str, Any]) -> list[Case]:
    from dielast.surrogates.model import load_model
    from dielast.surrogates.near_limit import near_the_limit  # a first round does without torch

    return near_the_limit(design, load_model(path_of(config, "near")), config["band"])
