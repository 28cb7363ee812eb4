"""Which cases of a dataset train, tune and calibrate a model, and the hash by which a model knows them."""

import hashlib
import json
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain

from dielast.datasets.reading.dataset import Dataset
from dielast.datasets.storage.arrays import FIELD_ARRAYS
from dielast.datasets.storage.record import SPLITS, Record, has_mesh, is_outdated, split_of
from dielast.datasets.storage.tally import Tally, count_of, describe_outdated
from dielast.datasets.sweeps.design import Design
from dielast.simulate.errors import InputError
from dielast.simulate.result import UNPOWERED
from dielast.surrogates import storage
from dielast.surrogates.data.examples import is_learnable, output_names
from dielast.surrogates.data.inputs import check_one_family
from dielast.surrogates.training.fitting import main_design

MIN_CASES = 4
_LOOKAHEAD = 500  # cases beyond a design's own, among which enough are sought
_PRESENT_MESHES = 2  # the revision of the solver that last changed its meshes
Roles = dict[str, list[Record]]


def assign_roles(dataset: Dataset) -> Roles:
    """The cases to learn from, by their role. A third of the validation split tunes, and the rest calibrates."""
    finished = [record for record in dataset.records if is_learnable(record)]
    roles: Roles = {"train": [], "tuning": [], "calibration": []}
    for record in finished:
        if record.split != "test":
            tunes = int(record.physics_id, 16) // 100 % 3 == 0
            roles["train" if record.split == "train" else "tuning" if tunes else "calibration"].append(record)
    if not roles["tuning"] and roles["calibration"]:
        first = roles["calibration"][0].physics_id
        roles["tuning"] = [record for record in roles["calibration"] if record.physics_id == first]
        roles["calibration"] = [record for record in roles["calibration"] if record.physics_id != first]
    if finished:
        check_one_family(finished)
    if len(roles["train"]) < MIN_CASES or not roles["tuning"]:
        raise InputError(
            f"{dataset} has {len(roles['train'])} finished cases in its train split and {len(roles['tuning'])} "
            f"in its validation split; training needs at least {MIN_CASES} and 1, so solve more cases"
        )
    if unfinished := Counter(record.reason for record in dataset.records if not is_learnable(record)):
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in unfinished.most_common())
        print(
            f"Leaving out {unfinished.total():,} cases that failed, or were unstable from the start: {reasons}",
            file=sys.stderr,
        )
    learned = list(chain.from_iterable(roles.values()))
    if findings := Tally(learned).describe_findings():
        print(f"Among the {len(learned):,} cases to learn from:", *findings, sep="\n  ", file=sys.stderr)
    if broken := sum(record.reason == "breakdown" for record in learned):
        print(
            f"With {count_of(broken, 'case')} of breakdown, any limit that the model learns is the first of an "
            "instability and a breakdown, and holds only for the trained material.breakdown",
            file=sys.stderr,
        )
    if outdated := sum(map(is_outdated, dataset.records)):
        print(f"{dataset} has {describe_outdated(outdated)}", file=sys.stderr)
    return roles


def check_splits(design: Design, stored: Iterable[Record]) -> None:
    """Refuse a design that, with the `stored` cases, leaves too few in some split to train on and to score."""
    least = {"train": MIN_CASES, "validation": 1, "test": 1}
    ids, lost = set[str](), set[str]()
    for record in stored:
        (ids if is_learnable(record) else lost).add(record.physics_id)
    counts = at_end = Counter(map(split_of, ids))
    for number, case in enumerate(design.model_copy(update={"cases": design.cases + _LOOKAHEAD}).sample(), 1):
        if (name := case.physics_id) not in ids and name not in lost:
            ids.add(name)
            counts = counts + Counter([split_of(name)])
        at_end = counts if number <= design.cases else at_end
        if is_enough := all(counts[split] >= least[split] for split in SPLITS):
            break
    if number > design.cases:
        found = ", ".join(f"{at_end[split]} {split}" for split in SPLITS)
        needed = ", ".join(str(least[split]) for split in SPLITS)
        cure = f"give design.cases={number} or more" if is_enough else "widen the design's ranges"
        raise InputError(
            f"design.cases={design.cases} gives {found} cases to use, and training and scoring need {needed}: {cure}"
        )


def all_have_fields(dataset: Dataset, records: Sequence[Record]) -> bool:
    stored = {all(name in record.arrays for name in FIELD_ARRAYS) for record in records}
    if len(stored) > 1:
        raise InputError(f"{dataset} has fields for only some cases; a DeepONet needs all or none")
    if stored == {False} and has_mesh(records[0]):
        print(f"{dataset} lacks fields, so the DeepONet learns only curves", file=sys.stderr)
    if stored == {True} and len({record.config["specimen"].get("mesh_sha256") for record in records}) > 1:
        print(f"The mesh varies in {dataset}, so the DeepONet learns only curves", file=sys.stderr)
        return False
    if stored == {True} and len({record.solver_revision < _PRESENT_MESHES for record in records}) > 1:
        raise InputError(
            f"{dataset} has fields from several revisions of the solver, whose meshes differ; "
            "a DeepONet needs one mesh, so repeat the sweep with refresh=true"
        )
    return stored == {True}


def _digest(roles: Roles, curves: Sequence[str], arrays: Sequence[str] = ()) -> str:
    """A hash of the cases' ids and of the checksums of these variables."""
    results = []
    for record in chain.from_iterable(roles.values()):
        names = [*curves, *(UNPOWERED + name for name in curves if UNPOWERED + name in record.curves)]
        entries = [record.curves[name] for name in names] + [
            record.arrays[name] for name in arrays if name in record.arrays
        ]
        results.append([record.id, *(entry["sha256"] for entry in entries)])
    return hashlib.sha256(json.dumps(results).encode()).hexdigest()


def _first(roles: Roles) -> Record:
    return next(chain.from_iterable(roles.values()))


def identity(roles: Roles, has_fields: bool) -> storage.Data:
    ids = {role: sorted({record.physics_id for record in records}) for role, records in roles.items()}
    digest = _digest(roles, output_names(_first(roles)), FIELD_ARRAYS if has_fields else ())
    return storage.Data.parse({**ids, "sha256": digest, "design": main_design(roles["train"])})


def has_learned_from(found: storage.Description, roles: Roles, has_fields: bool) -> bool:
    """Whether a stored model has learned just these data. Format 1 left out the unstable cases, and at first
    hashed only the force.
    """
    if found.format_version == 1:
        roles = {
            role: [record for record in records if record.status == "ok"] for role, records in roles.items()
        }
        if not roles["train"]:
            return False
    has_same_outputs = list(found.domain.outputs) == output_names(_first(roles))
    digests = [identity(roles, has_fields).sha256]
    if all(record.solver_revision == 1 for record in chain.from_iterable(roles.values())):
        digests.append(_digest(roles, ["force"]))
    return has_same_outputs and found.has_fields == has_fields and found.data.sha256 in digests
