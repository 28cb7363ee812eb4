"""The files that a calibration leaves: material.yaml, metrics.json and report.html."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import yaml

from dielast.calibration.fit import Calibration
from dielast.calibration.page import report_page
from dielast.calibration.summary import mean_error, warnings_of
from dielast.datasets.staging import write_atomically


def write_calibration(calibration: Calibration, folder: str | Path) -> None:
    """Write the three files into `folder`, which is made if need be."""
    folder = Path(folder)
    write_atomically(folder / "material.yaml", _material_text(calibration))
    write_atomically(
        folder / "metrics.json", json.dumps(_metrics(calibration), indent=2, allow_nan=False) + "\n"
    )
    report_page(calibration).write(folder / "report.html")


def _material_text(calibration: Calibration) -> str:
    notes = {
        estimate.name: "fitted" if estimate.determined else f"fitted, but not identifiable: {estimate.remark}"
        for estimate in calibration.estimates
    }
    kept = "not fitted: as in the starting material"
    lines = [
        f"{yaml.safe_dump({name: value}).strip()}  # {notes.get(name, kept)}"
        for name, value in calibration.material
        if value is not None
    ]
    return "\n".join(["# Written by dielast calibrate, in mm, s, kPa and kV.", *lines, ""])


def _metrics(calibration: Calibration) -> dict[str, Any]:
    homogeneous = calibration.homogeneous
    return {
        "tests": [
            {
                "file": comparison.test.file,
                "held_out": comparison.test.held_out,
                "error_before": comparison.test.error(comparison.before),
                "error_after": comparison.test.error(comparison.after),
            }
            for comparison in calibration.comparisons
        ],
        "mean_error": {
            group: {stage: mean_error(calibration, held_out, stage) for stage in ("before", "after")}
            for group, held_out in (("fitted", False), ("held_out", True))
        },
        "parameters": [
            asdict(estimate)
            | {"start": getattr(calibration.start, estimate.name)}
            | ({"homogeneous": getattr(homogeneous, estimate.name)} if homogeneous else {})
            for estimate in calibration.estimates
        ],
        "warnings": warnings_of(calibration),
    }
