"""The files that a calibration leaves: material.yaml, metrics.json, report.html, and maybe a law's or a device's."""

import json
import math
import textwrap
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from dielast.calibration.fit import Calibration
from dielast.calibration.forms import Interim
from dielast.calibration.lab.device import Device
from dielast.calibration.page import report_page
from dielast.calibration.summary import limits_of, mean_error, not_measured, percent, warnings_of
from dielast.conf import VERSION
from dielast.datasets.staging import recover, replacing_files, write_atomically
from dielast.simulate import InputError, Material
from dielast.simulate.paths import local_path
from dielast.simulate.readers.yaml_file import yaml_text

UNFINISHED = "unfinished.yaml"
_SIGNATURE = "Written by dielast calibrate"
_OPTIONAL = ("parametric.yaml", "specimen.yaml", "specimen_[0-9]*.yaml", UNFINISHED)


def check_vacant(folder: Path) -> None:
    """Raise `InputError` if a calibration would replace a file in `folder`, other than an unfinished fit."""
    recover(folder)
    for pattern in ("material.yaml", "metrics.json", "report.html", *_OPTIONAL):
        for file in folder.glob(pattern):
            if file.name != UNFINISHED or not _is_ours(file):
                raise InputError(
                    f"{folder} holds a {file.name}: choose another folder, or add overwrite=true"
                )


def write_calibration(calibration: Calibration, folder: str | Path, *, overwrite: bool = False) -> None:
    """Write the files into `folder`, which is made if need be. With `overwrite`, they replace all of an earlier fit."""
    folder = local_path(folder, "folder")
    recover(folder)
    if not overwrite:
        check_vacant(folder)
    earlier = [file.name for pattern in _OPTIONAL for file in folder.glob(pattern) if _is_ours(file)]
    with replacing_files(folder, earlier) as draft:
        _write(calibration, draft)


def write_unfinished(folder: Path, interim: Interim) -> None:
    """Write the best fit so far as a material's file, beside any finished calibration."""
    remarks = [
        f"{_SIGNATURE} {VERSION}, in mm, s, kPa and kV.",
        f"UNFINISHED: this is the best fit so far, with an error of {percent(interim.error)} on the fitted tests, "
        "which may have been simplified. Nothing has checked which of its values the tests determine.",
        "To go on from here, calibrate again with material=file and this file as material.file.",
        *(f"The device has {name} = {value:.6g}." for name, value in interim.device.items()),
    ]
    notes = dict.fromkeys(interim.material.parameters(), "unfinished")
    write_atomically(folder / UNFINISHED, _commented(interim.material, remarks, notes))


def _is_ours(file: Path) -> bool:
    """A user may keep a file of such a name in the same folder."""
    return file.is_file() and file.read_bytes().startswith(f"# {_SIGNATURE}".encode())


def _write(calibration: Calibration, folder: Path) -> None:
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
            remarks = [f"{_SIGNATURE} {VERSION}, for specimen=file."]
            remarks += [f"{name} is {verdict}." for name, verdict in verdicts.items() if name in test.numbers]
            keys = yaml_text(test.specimen_keys(), is_compact=True)
            texts["".join(f"# {_printable(remark)}\n" for remark in remarks) + keys] = None
    return {f"specimen{f'_{number}' * (number > 1)}.yaml": text for number, text in enumerate(texts, 1)}


def _material_text(calibration: Calibration) -> str:
    notes = dict.fromkeys(calibration.material.parameters(), "not fitted") | _verdicts(calibration)
    notes |= {name: f"NOT MEASURED: {reason}" for name, reason in not_measured(calibration).items()}
    remarks = [
        f"{_SIGNATURE} {VERSION}, in mm, s, kPa and kV.",
        *limits_of(calibration),
        *(f"Warning: {w}" for w in warnings_of(calibration)),
    ]
    return _commented(calibration.material, remarks, notes)


def _commented(material: Material, remarks: list[str], notes: dict[str, str]) -> str:
    """The YAML of `material` below the `remarks`, with a note on each parameter."""
    lines = [f"# {line}" for remark in remarks for line in textwrap.wrap(_printable(remark), 108)]
    opened: list[str] = []
    for name, value in material.parameters().items():
        *parents, key = name.split(".")
        for depth in range(len(parents)):
            if parents[: depth + 1] != opened[: depth + 1]:
                lines.append("  " * depth + yaml_text({parents[depth]: None}).removesuffix(" null\n"))
        opened = parents
        lines.append(f"{'  ' * len(parents)}{yaml_text({key: value}).strip()}  # {notes[name]}")
    if learned := material.learned:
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
        "dielast": VERSION,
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
