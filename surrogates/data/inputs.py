"""What a surrogate can see of a case: numbers that it takes, and everything else, which must not change."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from dielast.datasets.storage.record import Record
from dielast.simulate.cases.specimens import SPECIMENS
from dielast.simulate.cases.variables import dotted
from dielast.simulate.constitutive.material import Material
from dielast.simulate.errors import InputError

PRESTRETCH = "specimen.prestretch"
# These keys change a result only by its discretisation error, so a prediction ignores them.
# A training set must agree on them.
DISCRETISATION = (
    *sorted({f"specimen.{key}" for specimen in SPECIMENS.values() for key in specimen.mesh_keys}),
    *("solver.kind", "solver.steps"),
)
_LABELS = (*DISCRETISATION, ".follows", ".dimension", ".relaxed")


def split_config(config: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, str]]:
    """The numbers and the labels of a `Case.config()`, by dotted key, apart from its loading."""
    material, solver = dict(config["material"]), config["solver"]
    # By default the bulk modulus follows the shear modulus, and is then no input of its own.
    ratio = material.pop("kappa") / Material.parse(material).shear_modulus
    material["kappa_ratio"] = float(f"{ratio:.9g}")
    material["density"] = material.get("density") or None  # with 0 or none, the same equations are solved
    groups = {"material": material, "specimen": {**config["specimen"], "mesh_sha256": None}}
    groups["solver"] = {key: solver.get(key) for key in ("kind", "steps")}
    numbers, labels = {}, {}
    for key, value in dotted(groups).items():
        if isinstance(value, int | float) and not key.endswith(_LABELS):
            numbers[key] = float(value)
        elif value is not None:
            labels[key] = value if isinstance(value, str) else json.dumps(value)
    return numbers, labels


def check_one_family(records: Sequence[Record]) -> None:
    """Refuse cases that differ in anything but numbers."""
    first_numbers, first_labels = split_config(records[0].config)
    for record in records[1:]:
        numbers, labels = split_config(record.config)
        if (difference := first_difference(first_labels, labels)) is None:
            for key in sorted(first_numbers.keys() ^ numbers.keys()):
                difference = key, str(first_numbers.get(key, "none")), str(numbers.get(key, "none"))
        if difference is not None:
            key, one, other = difference
            raise InputError(
                f"the dataset mixes {key}={one} (case {records[0].id}) and {key}={other} (case {record.id}), "
                "which a surrogate cannot tell apart: select one kind with `dielast export`"
            )


def first_difference(a: Mapping[str, str], b: Mapping[str, str]) -> tuple[str, str, str] | None:
    """The most telling key in which two sets of labels differ, with its two values."""
    for key in sorted({*a, *b}, key=lambda key: (key != "specimen.kind", key)):
        if a.get(key) != b.get(key):
            return key, a.get(key, "none"), b.get(key, "none")
    return None


def physical_difference(a: Mapping[str, str], b: Mapping[str, str]) -> tuple[str, str, str] | None:
    """As `first_difference`, apart from the discretisation."""
    ours, theirs = ({key: each[key] for key in each if key not in DISCRETISATION} for each in (a, b))
    return first_difference(ours, theirs)
