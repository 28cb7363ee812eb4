"""What a dataset says about one case, apart from its numbers."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NotRequired, TypedDict

from pydantic_core import from_json

from dielast.datasets.errors import DamagedData
from dielast.simulate.cases.specimens import SPECIMENS
from dielast.simulate.endings import UNDECIDED
from dielast.simulate.errors import InputError
from dielast.simulate.result import CURVE_UNITS, FIELD_UNITS, Status
from dielast.simulate.run import SOLVER_REVISION

FORMAT = 2  # the newest; a dataset states the oldest that has all its arrays
Split = Literal["train", "validation", "test"]
SPLITS: tuple[Split, ...] = ("train", "validation", "test")
STATUSES: tuple[Status, ...] = ("ok", "unstable", "failed")
_canonical_json = json.JSONEncoder(sort_keys=True, check_circular=False).encode


class StoredVariable(TypedDict):
    """One stored variable. `sha256` is that of its little-endian values in row-major order."""

    shape: list[int]
    units: str
    sha256: str
    names: NotRequired[list[str]]  # of the values from 1, in an array of labels


@dataclass(frozen=True)
class Record:
    """One case: what was solved, how it ended, and which variables are stored.

    `config` is `Case.config()`. `design` is `Design.settings()` if a design drew the case, else None.
    `curves` and `arrays` (mesh, fields and loading table) give each variable's shape, units and checksum.
    """

    id: str
    physics_id: str
    split: Split
    status: Status
    reason: str
    message: str
    critical_voltage: float | None  # kV
    config: Mapping[str, Any] = field(repr=False)
    statistics: Mapping[str, float] = field(repr=False)
    versions: Mapping[str, str] = field(repr=False)
    design: Mapping[str, Any] | None = field(repr=False)
    curves: Mapping[str, StoredVariable] = field(repr=False)
    arrays: Mapping[str, StoredVariable] = field(repr=False)

    def __hash__(self) -> int:
        return hash(self.id)

    @property
    def rows(self) -> int:
        """The length of the curves."""
        return self.curves["time"]["shape"][0]

    @property
    def solver_revision(self) -> int:
        """The revision of the solver that made it."""
        return int(self.versions.get("solver_revision", 1))


def has_mesh(record: Record) -> bool:
    """Whether finite elements solved the case. A kind of specimen from a later release is taken to need them."""
    specimen = SPECIMENS.get(record.config["specimen"]["kind"])
    return specimen is None or specimen.fe_problem is not None


def is_outdated(record: Record) -> bool:
    """Whether finite elements solved the case before a correction that can change its values or its verdict."""
    if record.solver_revision >= SOLVER_REVISION or not has_mesh(record):
        return False
    # Revision 3 corrects bending, which only a user's mesh has, and the verdicts that rested on pivots.
    is_proven = record.status == "ok" or (record.reason == "loss_of_tension" and record.rows > 0)
    return record.solver_revision < 2 or record.config["specimen"]["kind"] == "mesh" or not is_proven


def is_partial(record: Record) -> bool:
    """Whether the case has passed through an export that left out some of its results."""
    specimen = record.config["specimen"]
    outputs = SPECIMENS[specimen["kind"]].outputs(specimen, ()) if specimen["kind"] in SPECIMENS else []
    is_finished = record.status == "ok"
    had_fields = is_finished and has_mesh(record) and record.config["solver"]["frames"] > 0
    expected = {*CURVE_UNITS, *(outputs if is_finished else ()), *(FIELD_UNITS if had_fields else ())}
    return not expected <= {*record.curves, *record.arrays}


def supersedes(new: Record, standing: Record) -> bool:
    """Whether a `new` result of a case takes the place of the `standing` one."""
    if new.status == standing.status == "failed":
        return new.solver_revision >= standing.solver_revision
    if standing.status == "failed":
        return not supersedes(standing, new)
    if new.status == "failed":
        # A verdict that the solver now finds no evidence for must not stay.
        is_later = is_outdated(standing) and new.solver_revision > standing.solver_revision
        return is_later and standing.status == "unstable" and new.reason in UNDECIDED
    return _worth(new) > _worth(standing)


def _worth(record: Record) -> tuple[bool, bool, int, int]:
    variables = len(record.curves) + len(record.arrays)
    return not is_outdated(record), not is_partial(record), record.solver_revision, variables


def split_of(physics_id: str) -> Split:
    """The split of a case: 70% train, 15% validation and 15% test. It depends on no other case."""
    percentile = int(physics_id, 16) % 100
    return "train" if percentile < 70 else "validation" if percentile < 85 else "test"


def sealed(record: Record) -> dict[str, Any]:
    """The record as JSON types, with a `sha256` of all the rest."""
    return {**vars(record), "sha256": _digest(vars(record))}


def unsealed(text: str | bytes, name: str, *, within: str | None = None) -> Record:
    """The record of case `name` from its JSON, or from the member `within` of it, if its checksum holds."""
    try:
        values = from_json(text)[within] if within else from_json(text)  # faster than json.loads
        if values.pop("sha256") == _digest(values):
            return Record(**values)
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise DamagedData(f"case {name}: its description is cut or altered")


def check_format(attributes: Mapping[str, Any], path: Path) -> None:
    """Refuse a dataset that a later release wrote."""
    found = attributes["format_version"]
    if found not in range(1, FORMAT + 1):
        raise InputError(
            f"{path} has format version {found}, and this dielast reads up to {FORMAT}: upgrade dielast"
        )


def _digest(values: Mapping[str, Any]) -> str:
    return hashlib.sha256(_canonical_json(values).encode()).hexdigest()
