"""The files that a calibration leaves: material.yaml, metrics.json, report.html, and maybe a law's or a device's."""

import json
import math
import textwrap
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from dielast.calibration.fit import Calibration
from dielast.calibration.lab.device import Device
from dielast.calibration.page import report_page
from dielast.calibration.summary import limits_of, mean_error, not_measured, warnings_of
from dielast.datasets.staging import write_atomically
from dielast.simulate.paths import local_path
from dielast.simulate.readers.yaml_file import yaml_text


def write_calibration(calibration: Calibration, folder: str | Path) -> None:
    """Write the files into `folder`, which is made if need be."""
    folder = local_path(folder, "folder")
    write_atomically(folder / "material.yaml", _material_text(calibration))
    if calibration.parametric:
        comparisons = [
            replace(each, after=each.parametric)
            for each in calibration.comparisons
            if each.parametric is not None
        ]
        plain = replace(calibration, material=calibration.parametric, comparisons=comparisons)
        write_atomically(folder / "parametric.yaml", _material_text(plain))
    for name, text in specimen_files(calibration).items():
        write_atomically(folder / name, text)
    write_atomically(
        folder / "metrics.json", json.dumps(_metrics(calibration), indent=2, allow_nan=False) + "\n"
    )
    report_page(calibration).write(folder / "report.html")


def _verdicts(calibration: Calibration) -> dict[str, str]:
    return {
        estimate.name: "fitted" if estimate.determined else f"fitted, but not identifiable: {estimate.remark}"
        for estimate in calibration.estimates
    }


def specimen_files(calibration: Calibration) -> dict[str, str]:
    """The text for each device that has a log, by the name of its file. Those of fitted logs come first."""
    verdicts, texts = _verdicts(calibration), dict[str, None]()
    for test in sorted((each.test for each in calibration.comparisons), key=lambda test: test.held_out):
        if isinstance(test, Device):
            remarks = ["Written by dielast calibrate, for specimen=file."]
            remarks += [f"{name} is {verdict}." for name, verdict in verdicts.items() if name in test.numbers]
            keys = yaml_text(test.specimen_keys(), is_compact=True)
            texts["".join(f"# {_printable(remark)}\n" for remark in remarks) + keys] = None
    return {f"specimen{f'_{number}' * (number > 1)}.yaml": text for number, text in enumerate(texts, 1)}


def _material_text(calibration: Calibration) -> str:
    notes = dict.fromkeys(calibration.material.parameters(), "not fitted") | _verdicts(calibration)
    notes |= {name: f"NOT MEASURED: {reason}" for name, reason in not_measured(calibration).items()}
    remarks = [
        "Written by dielast calibrate, in mm, s, kPa and kV.",
        *limits_of(calibration),
        *(f"Warning: {w}" for w in warnings_of(calibration)),
    ]
    lines = [f"# {line}" for remark in remarks for line in textwrap.wrap(_printable(remark), 108)]
    opened: list[str] = []
    for name, value in calibration.material.parameters().items():
        *parents, key = name.split(".")
        for depth in range(len(parents)):
            if parents[: depth + 1] != opened[: depth + 1]:
                lines.append("  " * depth + yaml_text({parents[depth]: None}).removesuffix(" null\n"))
        opened = parents
        lines.append(f"{'  ' * len(parents)}{yaml_text({key: value}).strip()}  # {notes[name]}")
    if learned := calibration.material.learned:
        networks = {"learned": learned.model_dump(mode="json", exclude_none=True)}
        lines.append("# Factors on the law above, which hold only together with its values.")
        lines.append(yaml_text(networks, is_compact=True).rstrip())
    return "\n".join([*lines, ""])


def _printable(text: str) -> str:
    """`text` without line breaks and control characters, which a file's name may have and a comment may not."""
    return "".join(character if character.isprintable() else " " for character in text)


def _metrics(calibration: Calibration) -> dict[str, Any]:
    homogeneous, stages = (
        calibration.homogeneous,
        ["before", "after", *["parametric"] * bool(calibration.parametric)],
    )
    return {
        "tests": [
            {
                "file": comparison.test.file,
                "held_out": comparison.test.held_out,
                **{f"error_{stage}": comparison.test.error(getattr(comparison, stage)) for stage in stages},
                "left_out": [rows._asdict() for rows in comparison.test.left_out],
                "offsets": {
                    name: shift if math.isfinite(shift) else None
                    for name, shift in comparison.test.offsets(comparison.after).items()
                },
            }
            for comparison in calibration.comparisons
        ],
        "mean_error": {
            group: {stage: mean_error(calibration, held_out, stage) for stage in stages}
            for group, held_out in (("fitted", False), ("held_out", True))
        },
        "parameters": [
            asdict(estimate)
            | {"start": calibration.starts[estimate.name]}
            | ({"homogeneous": homogeneous.parameters().get(estimate.name)} if homogeneous else {})
            for estimate in calibration.estimates
        ],
        "not_measured": list(not_measured(calibration)),
        "errors_by_branches": dict(calibration.errors_by_branches),
        **({"cross_validation": calibration.validation._asdict()} if calibration.validation else {}),
        "limits": limits_of(calibration),
        "warnings": warnings_of(calibration),
    }
