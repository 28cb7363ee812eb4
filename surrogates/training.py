"""Training a surrogate on a dataset."""

import hashlib
import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from itertools import chain
from pathlib import Path

import numpy as np
import torch

from dielast.datasets.dataset import Dataset, open_dataset
from dielast.datasets.errors import DamagedData
from dielast.datasets.payload import FIELD_ARRAYS
from dielast.datasets.record import Record, is_outdated
from dielast.datasets.summary import describe_outdated
from dielast.simulate.errors import InputError
from dielast.surrogates import descent, intervals, storage
from dielast.surrogates.deeponet import DeepONet
from dielast.surrogates.domain import Domain, Example, main_design, output_names
from dielast.surrogates.inputs import check_one_family
from dielast.surrogates.model import Surrogate, curves_of, load_model
from dielast.surrogates.network import Network
from dielast.surrogates.objectives import CurveObjective, FieldObjective
from dielast.surrogates.settings import DeepONetSettings, Settings
from dielast.surrogates.twins import twins_among

MIN_CASES = 4
_Roles = dict[str, list[Record]]


def train(
    dataset: str | Path,
    model: str | Path,
    settings: Settings,
    *,
    device: str = "cpu",
    threads: int = 1,
    overwrite: bool = False,
) -> Surrogate:
    """Train on the finished cases of `dataset` into the folder `model`.

    The same call resumes after a kill, and returns at once if it is done. A folder that holds another
    model is refused unless `overwrite` is set. With equal `threads`, training repeats to the last bit.
    """
    folder, source, place = Path(model).expanduser(), open_dataset(dataset), device_named(device)
    roles = _roles(source)
    has_fields = isinstance(settings, DeepONetSettings) and _has_fields(
        source, roles["train"] + roles["tuning"]
    )
    data = _identity(roles, has_fields)
    job = hashlib.sha256((settings.model_dump_json() + data.sha256).encode()).hexdigest()
    if _is_done(folder, settings, roles, has_fields, job, overwrite):
        return load_model(folder)
    examples = {role: [Example.load(source, record) for record in records] for role, records in roles.items()}
    # The error on a twin of a training case says nothing about a new one.
    twins = twins_among(examples["calibration"], examples["train"])
    calibration = [example for example in examples["calibration"] if example.record.id not in twins]
    with torch.random.fork_rng(devices=[]), _threads(threads):
        torch.manual_seed(settings.seed)
        network = storage.build(settings, Domain.fit(examples["train"])).to(place)
        training, tuning = (
            _objectives(network, source, examples[role], has_fields, role) for role in ("train", "tuning")
        )
        folder.mkdir(parents=True, exist_ok=True)
        summary = descent.descend(network, training, tuning, settings, folder, job)
        half_widths = _calibrate(network.cpu(), calibration)
    description = storage.Description(
        settings=settings,
        domain=network.domain,
        has_fields=has_fields,
        half_widths=half_widths,
        training=summary
        | {"threads": threads, "unfinished_cases": sum(r.status != "ok" for r in source.records)},
        versions={name: version(name) for name in ("dielast", "torch", "torchdiffeq")},
        data=data,
    )
    storage.save(folder, description, network)
    (folder / descent.CHECKPOINT).unlink()
    return load_model(folder)


def device_named(name: str) -> torch.device:
    """The device of this name, if it works."""
    try:
        return torch.zeros(1, dtype=torch.float64, device=str(name)).cpu().to(name).device
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise InputError(f"device={name} cannot be used: {str(error).splitlines()[0]}") from None


@contextmanager
def _threads(count: int) -> Iterator[None]:
    if type(count) is not int or not 1 <= count <= 1024:
        raise InputError(f"threads={count!r}: should be a whole number from 1 to 1024")
    theirs = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(theirs)


def _roles(dataset: Dataset) -> _Roles:
    """The validation split is shared out: a third stops the training, and the rest calibrates the intervals."""
    finished = [record for record in dataset.records if record.status == "ok"]
    roles: _Roles = {"train": [], "tuning": [], "calibration": []}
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
            f"{dataset.path} has {len(roles['train'])} finished cases in its train split and {len(roles['tuning'])} "
            f"in its validation split; training needs at least {MIN_CASES} and 1"
        )
    if unfinished := len(dataset.records) - len(finished):
        print(f"Leaving out {unfinished:,} unstable or failed cases", file=sys.stderr)
    if outdated := sum(map(is_outdated, dataset.records)):
        print(f"{dataset.path} has {describe_outdated(outdated)}", file=sys.stderr)
    return roles


def _has_fields(dataset: Dataset, records: Sequence[Record]) -> bool:
    stored = {all(name in record.arrays for name in FIELD_ARRAYS) for record in records}
    if len(stored) > 1:
        raise InputError(f"{dataset.path} has fields for only some cases; a DeepONet needs all or none")
    if stored == {False} and records[0].config["specimen"]["kind"] != "point":
        print(f"{dataset.path} lacks fields, so the DeepONet learns only curves", file=sys.stderr)
    if stored == {True} and len({record.solver_revision for record in records}) > 1:
        raise InputError(
            f"{dataset.path} has fields from several revisions of the solver, whose meshes differ; "
            "a DeepONet needs one, so repeat the sweep with refresh=true"
        )
    return stored == {True}


def _digest(roles: _Roles, curves: Sequence[str], arrays: Sequence[str] = ()) -> str:
    """A hash of the cases' ids and of the checksums of these variables."""
    results = []
    for record in chain.from_iterable(roles.values()):
        entries = [record.curves[name] for name in curves] + [
            record.arrays[name] for name in arrays if name in record.arrays
        ]
        results.append([record.id, *(entry["sha256"] for entry in entries)])
    return hashlib.sha256(json.dumps(results).encode()).hexdigest()


def _identity(roles: _Roles, has_fields: bool) -> storage.Data:
    ids = {role: sorted({record.physics_id for record in records}) for role, records in roles.items()}
    digest = _digest(roles, output_names(roles["train"][0]), FIELD_ARRAYS if has_fields else ())
    return storage.Data.parse({**ids, "sha256": digest, "design": main_design(roles["train"])})


def _learned_from(found: storage.Description, roles: _Roles, has_fields: bool) -> bool:
    """Whether a stored model has learned just these data. The first release hashed only the force."""
    has_same_outputs = list(found.domain.outputs) == output_names(roles["train"][0])
    digests = [_identity(roles, has_fields).sha256]
    if all(record.solver_revision == 1 for record in chain.from_iterable(roles.values())):
        digests.append(_digest(roles, ["force"]))
    return has_same_outputs and found.has_fields == has_fields and found.data.sha256 in digests


def _is_done(
    folder: Path, settings: Settings, roles: _Roles, has_fields: bool, job: str, overwrite: bool
) -> bool:
    """Whether `folder` holds this very model. Raises if training there would lose something."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"model={folder} is a file, not a folder")
    saved_job = descent.job_of(folder)
    if saved_job == job or (saved_job is None and not (folder / storage.DESCRIPTION).exists()):
        return False
    if saved_job is None:
        with suppress(*([InputError, DamagedData] if overwrite else [])):
            found, _ = storage.load(folder)
            if found.settings == settings and _learned_from(found, roles, has_fields):
                return True
    if not overwrite:
        raise InputError(
            f"{folder} holds a model with other settings or data: choose another folder, or add overwrite=true"
        )
    return False


def _objectives(
    network: Network, dataset: Dataset, examples: Sequence[Example], has_fields: bool, role: str
) -> descent.Objectives:
    curves = CurveObjective(network, examples)
    if not (has_fields and isinstance(network, DeepONet)):
        return (curves,)
    return curves, FieldObjective(network, dataset, examples, fits_scales=role == "train")


def _calibrate(network: Network, examples: Sequence[Example]) -> dict[str, float | None]:
    times = [example.result.time for example in examples]
    predicted = curves_of(network, [e.history for e in examples], [e.parameters for e in examples], times)
    half_widths = {}
    for column, (name, output) in enumerate(network.domain.outputs.items()):
        scores = [
            np.abs(curves[:, column].numpy() - example.result.curves[name])
            / np.maximum(intervals.spread(curves[:, column], output).numpy(), 1e-30)
            for curves, example in zip(predicted, examples, strict=True)
        ]
        half_widths[name] = intervals.half_width(times, scores)
    return half_widths
