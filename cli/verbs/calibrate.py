"""Fit material parameters to measured curves.

`tests` is a YAML file that lists them, with paths relative to itself:

  tests:
    - {file: a.txt, mode: uniaxial, columns: [stretch, stress], rate: 0.01}
    - {file: b.csv, mode: uniaxial, length: 60, area: 15, held_out: true}

Modes are uniaxial, compression, pure_shear, equibiaxial, simple_shear, sheet and permittivity. Pulls,
cycles, relaxation, creep, actuation and storage moduli are told apart by their columns; docs/calibration.md
has their keys. The modes circular, cone, diaphragm and mesh are logs of a device, with its keys beside `file`.
The fit starts from `material`. Its results serve as material=file material.file=PATH, and as specimen=file
specimen.file=PATH. Until the fit ends, the best material so far is in unfinished.yaml.
A job returns the mean error of the fitted tests, for a Hydra sweeper such as Optuna's to minimise.

  dielast calibrate tests=tests.yaml out=fit branches=auto
  dielast calibrate tests=tests.yaml out=fit law=learned
  dielast calibrate tests=tests.yaml out=fit material=elastic material.jm=50
  dielast calibrate tests=tests.yaml out=fit 'fit=[mu1,nu2,eta0]'
  dielast calibrate tests=cone.yaml out=fit material=elastic 'fit=[mu1,specimen.mass]'
"""

import sys
from collections.abc import Mapping
from typing import Any

from dielast.calibration import Search, calibrate, write_calibration
from dielast.calibration.forms import Interim
from dielast.calibration.output import UNFINISHED, check_vacant, specimen_files, write_unfinished
from dielast.calibration.summary import headlines, left_out_lines, mean_error, warnings_of
from dielast.cli.paths import may_overwrite, output_folder, path_of
from dielast.cli.verbs import JobOutcome
from dielast.datasets.clusters.settings import Cluster
from dielast.datasets.errors import SweepStopped
from dielast.simulate.cases.files import material_from_config


def check(config: Mapping[str, Any]) -> None:
    """Raise `InputError` if the fit could not be written."""
    out = output_folder(config)
    if not may_overwrite(config):
        check_vacant(out)


def main(config: Mapping[str, Any]) -> JobOutcome:
    """Fit and write its files. The status is 1 if the fitted material cannot solve some test."""
    check(config)
    out, kept = output_folder(config), list[str]()

    def keep(interim: Interim) -> None:
        write_unfinished(out, interim)
        kept[:] = [f"the best fit so far is in {out / UNFINISHED}"]

    try:
        calibration = calibrate(
            path_of(config, "tests"),
            material_from_config(config["material"]),
            Search.parse({key: config[key] for key in Search.model_fields}),
            cluster=Cluster.parse(config["cluster"], "cluster"),
            keep=keep,
        )
        write_calibration(calibration, out, overwrite=config["overwrite"])
    except KeyboardInterrupt:
        raise KeyboardInterrupt(*kept) from None
    except SweepStopped as error:
        raise SweepStopped("; ".join([str(error), *kept])) from None
    except OSError as error:
        error.strerror = error.strerror and "; ".join([error.strerror, *kept])
        raise
    print(
        *headlines(calibration),
        *left_out_lines(calibration),
        f"Material: {out / 'material.yaml'}",
        *(f"Specimen: {out / name}" for name in specimen_files(calibration)),
        f"Report: {out / 'report.html'}",
        sep="\n",
    )
    for warning in warnings_of(calibration):
        print(f"dielast: warning: {warning}", file=sys.stderr)
    is_unsolved = any(each.test.error(each.after) is None for each in calibration.comparisons)
    return JobOutcome(int(is_unsolved), mean_error(calibration, False, "after"))
