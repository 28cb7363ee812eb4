"""A model on disk: `model.json` and `weights.safetensors` in one folder. Nothing is pickled."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import safetensors.torch
from pydantic import SerializeAsAny
from safetensors import SafetensorError
from torch import Tensor

from dielast.datasets.errors import DamagedData
from dielast.datasets.staging import recover, replacing_files
from dielast.simulate.errors import InputError
from dielast.simulate.paths import local_path
from dielast.simulate.settings import Settings, added
from dielast.surrogates.data.domain import Domain
from dielast.surrogates.data.measures import SCALED
from dielast.surrogates.networks import settings_of
from dielast.surrogates.networks.network import CurveNetwork, NetworkSettings

FORMAT = 4
DESCRIPTION, WEIGHTS, LOG = "model.json", "weights.safetensors", "log.csv"
SHIPPED = (
    "vhb4910-node",
    "vhb4910-deeponet",
    "circular-node",
    "cone-node",
    "diaphragm-node",
    "silicone-cone-node",
)


class Data(Settings):
    """The identity of what a model has seen: physics ids by their use, and a hash of their results."""

    sha256: str
    train: tuple[str, ...]
    tuning: tuple[str, ...]
    calibration: tuple[str, ...]
    design: dict[str, Any] | None
    start: str | None = added(None)  # a hash of the weights that training started from
    earlier: tuple[str, ...] = added(())  # the further cases that those had seen

    @property
    def seen(self) -> set[str]:
        return {*self.train, *self.tuning, *self.calibration, *self.earlier}


class Description(Settings):
    """The content of `model.json`, apart from its checksum."""

    format_version: int = FORMAT
    settings: SerializeAsAny[NetworkSettings]
    domain: Domain
    has_fields: bool
    half_widths: dict[str, float | None]  # of the intervals, in multiples of `intervals.spread`
    widenings: dict[str, float] = added({})  # the powers of `intervals.nearness` that multiply them
    critical_factor: float | None = added(None)  # on the criticality, for its upper bound
    training: dict[str, float]
    versions: dict[str, str]
    data: Data


def build(settings: NetworkSettings, domain: Domain) -> CurveNetwork:
    return settings.network_for(domain)[0](domain, settings)


def serialise(tensors: Mapping[str, Tensor], metadata: dict[str, str] | None = None) -> bytes:
    return safetensors.torch.save(
        {name: t.detach().cpu().contiguous() for name, t in tensors.items()}, metadata
    )


def _checksum(values: Mapping[str, Any], weights: bytes) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode() + weights).hexdigest()


def save(
    folder: Path,
    description: Description,
    network: CurveNetwork,
    log: str | None = None,
    obsolete: Iterable[str] = (),
) -> None:
    """Replace the model in `folder` with its `log` of training, and remove the `obsolete` files, all at once."""
    weights, values = serialise(network.state_dict()), description.model_dump(mode="json")
    sealed = {**values, "sha256": _checksum(values, weights)}
    with replacing_files(folder, obsolete) as draft:
        (draft / WEIGHTS).write_bytes(weights)
        (draft / DESCRIPTION).write_text(json.dumps(sealed, indent=1))
        if log is not None:
            (draft / LOG).write_text(log)


def folder_of(model: str | Path) -> Path:
    """The folder `model`, or else that of the shipped model of that name."""
    folder = local_path(model, "model")
    recover(folder)
    if str(model) in SHIPPED and not (folder / DESCRIPTION).exists():
        return Path(str(files("dielast.surrogates") / "shipped" / str(model)))
    return folder


def load(model: str | Path, key: str = "model") -> tuple[Description, CurveNetwork]:
    """Read the folder `model`, or the shipped model of that name. Errors name it as `key`."""
    folder = folder_of(model)
    for name in (DESCRIPTION, WEIGHTS):
        if not (folder / name).is_file():
            raise InputError(
                f"{key}={model}: no {name} there; give a folder from `dielast train`, or one of {', '.join(SHIPPED)}"
            )
    try:
        values, weights = json.loads((folder / DESCRIPTION).read_bytes()), (folder / WEIGHTS).read_bytes()
        version, checksum = values["format_version"], values.pop("sha256", None)
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{folder / DESCRIPTION} does not describe a dielast model") from None
    if version not in range(1, FORMAT + 1):
        raise InputError(
            f"{folder} has format version {version}, and this dielast reads up to {FORMAT}: upgrade dielast"
        )
    if checksum != _checksum(values, weights):
        raise DamagedData(f"model {folder}: its files are cut or altered")
    settings = settings_of(values.get("settings", {}), f"{DESCRIPTION}.settings")
    if version < 4:
        values["domain"] = _with_channels(values["domain"])
    description = Description.parse(values | {"settings": settings}, DESCRIPTION)
    network = build(settings, description.domain)
    try:
        network.load_state_dict(safetensors.torch.load(weights))
    except (SafetensorError, RuntimeError):
        raise DamagedData(f"model {folder}: its weights do not fit its description") from None
    return description, network.requires_grad_(False).eval()


def _with_channels(domain: Mapping[str, Any]) -> dict[str, Any]:
    """A domain of the formats 1 to 3, whose loads are the stretch and the voltage, as one of format 4."""
    stored, outputs = domain["history_ranges"], domain["outputs"]
    peak = stored["voltage"][1]
    ranges = dict.fromkeys(("lowest voltage", "highest voltage"), (-peak, peak))
    if domain.get("field_length") is not None:  # the scale leaves the highest voltage as it is
        ranges |= {SCALED + name: stored[name] for name in ("voltage", "voltage rate")}
    moving = {
        name: each
        for name, each in outputs.items()
        if each["scale"] and each["unit"] not in ("nC", "kV", "nA")
    }
    sizes = {
        name: (each["unit"] == "mm", each.get("effect") or each["scale"]) for name, each in moving.items()
    }
    first = next(iter(outputs))
    lead = first if first in moving else max(sizes, key=sizes.__getitem__, default="charge")
    return {**domain, "history_ranges": ranges | stored, "lead": lead}
