"""Training a surrogate on a dataset."""

import hashlib
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import torch

from dielast.conf import VERSION
from dielast.datasets.errors import DamagedData
from dielast.datasets.reading.dataset import Dataset, open_dataset
from dielast.datasets.reading.union import Paths
from dielast.datasets.staging import recover
from dielast.simulate.errors import InputError
from dielast.simulate.paths import local_path
from dielast.surrogates import storage
from dielast.surrogates.data.examples import Example, is_learnable
from dielast.surrogates.data.resonance import MOST_PERIODS, has_inertia
from dielast.surrogates.data.twins import twins_among
from dielast.surrogates.model import Surrogate, load_model
from dielast.surrogates.networks.fields import FieldNetwork
from dielast.surrogates.networks.network import CurveNetwork, NetworkSettings
from dielast.surrogates.training import descent
from dielast.surrogates.training.error_bounds import calibrate
from dielast.surrogates.training.field_objective import FieldObjective
from dielast.surrogates.training.fitting import domain_of
from dielast.surrogates.training.inheritance import Ancestor
from dielast.surrogates.training.objectives import CurveObjective
from dielast.surrogates.training.roles import all_have_fields, assign_roles, has_learned_from, identity


class FolderTaken(InputError):
    """Training would replace something, and `overwrite` is not set."""


def train(
    dataset: Paths,
    model: str | Path,
    settings: NetworkSettings,
    *,
    device: str = "cpu",
    threads: int = 1,
    overwrite: bool = False,
    start: str | Path | None = None,
) -> Surrogate:
    """Train on the cases of `dataset` into the folder `model`, from random weights or from those of the model `start`.

    The same call resumes after a kill, and returns at once if it is done. A folder that holds another
    model is refused unless `overwrite` is set. With equal `threads`, training repeats to the last bit.
    """
    folder, source, place = local_path(model, "model"), open_dataset(dataset), device_named(device)
    ancestor = None if start is None else Ancestor(start, settings)
    if settings.steps == 0 and ancestor is None:
        raise InputError("surrogate.steps=0 keeps the weights that training starts from: give start=MODEL")
    roles = ancestor.roles(assign_roles(source)) if ancestor else assign_roles(source)
    had_fields = ancestor is not None and ancestor.description.has_fields
    has_fields = (
        settings.can_learn_fields and all_have_fields(source, roles["train"] + roles["tuning"])
        if roles["train"]
        else had_fields
    )
    data = ancestor.identity(identity(roles, has_fields)) if ancestor else identity(roles, has_fields)
    job = hashlib.sha256((settings.model_dump_json() + data.sha256 + (data.start or "")).encode()).hexdigest()

    def is_this_model(found: storage.Description) -> bool:
        return (found.settings, found.data.start) == (settings, data.start) and has_learned_from(
            found, roles, has_fields
        )

    if _is_done(folder, is_this_model, job, overwrite):
        return load_model(folder)
    examples = {role: [Example.load(source, record) for record in records] for role, records in roles.items()}
    # The error on a twin of a training case says nothing about a new one.
    twins = twins_among(examples["calibration"], examples["train"])
    calibration = [example for example in examples["calibration"] if example.record.id not in twins]
    fitted = examples["train"] or examples["tuning"] + calibration
    domain = ancestor.domain(fitted) if ancestor else domain_of(fitted)
    if domain.resonance is None and any(map(has_inertia, fitted)):
        print(
            f"{source} has cases with inertia, but this network will not ring: either they do not, or their "
            f"histories last over {MOST_PERIODS} of their periods",
            file=sys.stderr,
        )
    chosen, reason = settings.network_for(domain)
    if reason and not ancestor:
        print(f"Training the {chosen.name}, since {reason}", file=sys.stderr)
    with torch.random.fork_rng(devices=[]), _threads(threads):
        torch.manual_seed(settings.seed)
        network = storage.build(settings, domain).to(place)
        if ancestor:
            network.load_state_dict(ancestor.network.state_dict())
        else:
            network.prepare(fitted)
        if ancestor and ancestor.is_kept:
            summary, log = ancestor.description.training, ancestor.log()
        else:
            training, tuning = (
                _objectives(network, source, examples[role], has_fields, role == "train" and not had_fields)
                for role in ("train", "tuning")
            )
            folder.mkdir(parents=True, exist_ok=True)
            summary, log = descent.descend(
                network, training, tuning, settings, folder, job, ancestor is not None
            )
        bounds = calibrate(network.cpu().eval(), examples["tuning"], calibration)
    description = storage.Description(
        settings=settings,
        domain=network.domain,
        has_fields=has_fields,
        **bounds,
        training=summary
        | {"threads": threads, "unfinished_cases": sum(not is_learnable(r) for r in source.records)},
        versions={"dielast": VERSION} | {name: version(name) for name in ("torch", "torchdiffeq")},
        data=data,
    )
    storage.save(folder, description, network, log, descent.FILES)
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


def _is_done(
    folder: Path, is_this_model: Callable[[storage.Description], bool], job: str, overwrite: bool
) -> bool:
    """Whether `folder` holds this very model. Raises if training there would lose something."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"model={folder} is a file, not a folder")
    recover(folder)
    content, saved_job = None, descent.job_of(folder)
    if (folder / storage.DESCRIPTION).exists():
        try:
            if is_this_model(storage.load(folder)[0]):
                return True
            content = "a model with other settings or data"
        except (InputError, DamagedData) as error:
            content = f"a model that cannot be read ({error})"
    elif saved_job is None:
        content = next(
            (f"a {name}" for name in (storage.WEIGHTS, storage.LOG) if (folder / name).exists()), None
        )
    elif saved_job != job:
        content = "an unfinished model with other settings or data"
    if content and not overwrite:
        raise FolderTaken(f"{folder} holds {content}: choose another folder, or add overwrite=true")
    return False


def _objectives(
    network: CurveNetwork, dataset: Dataset, examples: Sequence[Example], has_fields: bool, fits_scales: bool
) -> descent.Objectives:
    curves = CurveObjective(network, examples)
    if not (has_fields and isinstance(network, FieldNetwork)):
        return (curves,)
    return curves, FieldObjective(network, dataset, examples, fits_scales)
