"""What a dataset says about one case, apart from its numbers."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cache
from pathlib import Path
from typing import Any, Literal, NotRequired, TypedDict

from pydantic_core import from_json

from dielast.datasets.errors import DamagedData
from dielast.simulate.cases.specimens import SPECIMENS
from dielast.simulate.channels import Channel, Channels
from dielast.simulate.endings import UNDECIDED, notes_of
from dielast.simulate.errors import InputError
from dielast.simulate.result import CURVE_UNITS, FIELD_UNITS, Status
from dielast.simulate.run import SOLVER_REVISION

FORMAT = 3
# Failures that are the solver's considered answer: the case is outside what it solves, however often it tries.
REFUSALS = ("mesh_too_coarse", "needs_inertia", "self_contact")
Split = Literal["train", "validation", "test"]
SPLITS: tuple[Split, ...] = ("train", "validation", "test")
STATUSES: tuple[Status, ...] = ("ok", "unstable", "failed")
_IN_MESSAGES = {"compressed": "of the sheet is under compression", "unused_load": "no condition follows the"}
_shared_channel = cache(Channel)  # the records of a dataset have the same few
_canonical_json = json.JSONEncoder(sort_keys=True, check_circular=False).encode


class StoredVariable(TypedDict):
    """One stored variable. `sha256` is that of its little-endian values in row-major order."""

    shape: list[int]
    units: str
    sha256: str
    names: NotRequired[list[str]]  # of the values from 1, in an array of labels


class Audit(TypedDict):
    """How a case ended on finer cells and in shorter steps, and how far the stored result lies from that one."""

    solver_revision: int
    status: Status
    reason: str
    errors: dict[str, float]  # shares, by curve and by field, and of the `critical_voltage`


@dataclass(frozen=True)
class Record:
    """One case: what was solved, how it ended, and which variables are stored.

    `config` is `Case.config()`. `design` is `Design.settings()` if a design drew the case, else None.
    `curves` and `arrays` (mesh, fields and loading table) give each variable's shape, units and checksum.
    `channels`, `notes` and `peaks` are those of the `Result`. A case of format 1 or 2 has no `peaks`, so ask its
    result's `peak`. A case that failed at once, or a narrow export, may lack the curve of a channel.
    `audit` is what `dielast audit` found, and `left_out` names the variables that an export has dropped.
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
    channels: Channels = field(repr=False)
    notes: Mapping[str, str] = field(repr=False)
    peaks: Mapping[str, float] = field(default_factory=dict, repr=False)
    audit: Audit | None = field(default=None, repr=False)
    left_out: Sequence[str] = field(default_factory=list, repr=False)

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


def is_answer(status: Status, reason: str) -> bool:
    """Whether a solve that ended so would end so again, and was not cut short by a fault or a limit."""
    return status != "failed" or reason in REFUSALS


def is_outdated(record: Record) -> bool:
    """Whether finite elements solved the case before a correction that can change its values or its verdict."""
    later = range(record.solver_revision + 1, SOLVER_REVISION + 1)
    return has_mesh(record) and any(_CAN_CHANGE[revision](record) for revision in later)


def _changed_by_revision_3(record: Record) -> bool:
    """It corrects bending, which only a user's mesh has, and the verdicts that rested on pivots."""
    is_proven = record.status == "ok" or (record.reason == "loss_of_tension" and record.rows > 0)
    return record.config["specimen"]["kind"] == "mesh" or not is_proven


def _changed_by_revision_4(record: Record) -> bool:
    """It controls the mesh's error, refuses what needs inertia, and follows ringing and currents more closely."""
    specimen = record.config["specimen"]
    return bool(
        specimen["kind"] == "mesh"
        or record.statistics.get("neglected_inertia", 0.0) > 0.05
        or record.config["material"].get("density")
        or any(specimen.get(key) for key in ("mass", "damping", "resistance", "leakage"))
        or "charge_gathers_at" in record.statistics
        or (specimen["kind"] in ("sheet", "circular") and record.reason in ("pull_in", "limit_load"))
    )


_CAN_CHANGE: dict[int, Callable[[Record], bool]] = {
    2: lambda record: True,
    3: _changed_by_revision_3,
    4: _changed_by_revision_4,
}


def is_partial(record: Record) -> bool:
    """Whether the case has passed through an export that left out some of its results."""
    responses, is_finished = (each.name for each in record.channels.responses), record.status == "ok"
    had_fields = is_finished and has_mesh(record) and record.config["solver"]["frames"] > 0
    expected = {*CURVE_UNITS, *(responses if is_finished else ()), *(FIELD_UNITS if had_fields else ())}
    # Formats 1 and 2 do not say what was left out.
    return bool(record.left_out) or not expected <= {*record.curves, *record.arrays}


def supersedes(new: Record, standing: Record) -> bool:
    """Whether a `new` result of a case takes the place of the `standing` one."""
    has_answered = [is_answer(record.status, record.reason) for record in (new, standing)]
    if all(has_answered):
        return _worth(new) > _worth(standing)
    if not any(has_answered):
        return new.solver_revision >= standing.solver_revision
    if has_answered[0]:
        return not supersedes(standing, new)
    # A verdict that the solver now finds no evidence for must not stay.
    is_later = is_outdated(standing) and new.solver_revision > standing.solver_revision
    return is_later and standing.status == "unstable" and new.reason in UNDECIDED


def _worth(record: Record) -> tuple[Any, ...]:
    variables, audit = len(record.curves) + len(record.arrays), record.audit
    audited = (is_answer(audit["status"], audit["reason"]), audit["solver_revision"]) if audit else ()
    return not is_outdated(record), not is_partial(record), record.solver_revision, variables, audited


def split_of(physics_id: str) -> Split:
    """The split of a case: 70% train, 15% validation and 15% test. It depends on no other case."""
    percentile = int(physics_id, 16) % 100
    return "train" if percentile < 70 else "validation" if percentile < 85 else "test"


def sealed(record: Record) -> dict[str, Any]:
    """The record as JSON types, with a `sha256` of all the rest."""
    channels = {role: list(map(_declared, each)) for role, each in record.channels._asdict().items()}
    values = vars(record) | {"channels": channels}
    return {**values, "sha256": _digest(values)}


@cache
def _declared(channel: Channel) -> dict[str, Any]:
    """Its name, its unit, and what else is not at the default."""
    return {
        each.name: value for each in fields(channel) if (value := getattr(channel, each.name)) != each.default
    }


def unsealed(text: str | bytes, name: str, *, within: str | None = None) -> Record:
    """The record of case `name` from its JSON, or from the member `within` of it, if its checksum holds."""
    try:
        values = from_json(text)[within] if within else from_json(text)  # faster than json.loads
        if values.pop("sha256") == _digest(values):
            if "notes" not in values:  # formats 1 and 2
                values["notes"] = _earlier_notes(values)
            return Record(**values | {"channels": _channels_in(values)})
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise DamagedData(f"case {name}: its description is cut or altered")


def _channels_in(values: Mapping[str, Any]) -> Channels:
    """The stored channels, or for format 1 or 2 those of the specimen."""
    if stored := values.get("channels"):
        return Channels(
            *(tuple(_shared_channel(**each) for each in stored[role]) for role in Channels._fields)
        )
    specimen, had = values["config"]["specimen"], {*values["curves"], *values.get("left_out", ())}
    loads, responses = SPECIMENS[specimen["kind"]].channels_of(specimen)
    # Not every release gave all the curves of parts and circuits. Any other that is missing was left out by an export.
    return Channels(
        loads, tuple(each for each in responses if each.name in had or not (each.is_local or each.lags))
    )


def _earlier_notes(values: Mapping[str, Any]) -> dict[str, str]:
    """The notes of a case of format 1 or 2: those of its statistics, and those that only its message has."""
    notes = notes_of(values["statistics"], values["status"], values["reason"])
    for clause in values["message"].split("; "):
        notes |= {name: f"{clause.capitalize()}." for name, words in _IN_MESSAGES.items() if words in clause}
    return notes


def check_format(attributes: Mapping[str, Any], path: Path) -> None:
    """Refuse a dataset that a later release wrote."""
    found = attributes["format_version"]
    if found not in range(1, FORMAT + 1):
        raise InputError(
            f"{path} has format version {found}, and this dielast reads up to {FORMAT}: upgrade dielast"
        )


def _digest(values: Mapping[str, Any]) -> str:
    return hashlib.sha256(_canonical_json(values).encode()).hexdigest()
