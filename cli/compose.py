"""Turn a composed configuration into plain values, and Hydra's errors into one message each."""

import copy
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import (
    ConfigAttributeError,
    ConfigKeyError,
    MissingMandatoryValue,
    OmegaConfBaseException,
)

from dielast.cli import usage
from dielast.cli.overrides import with_text_paths
from dielast.simulate.errors import InputError


@contextmanager
def explained(verb: str, overrides: Sequence[str]) -> Iterator[None]:
    """Raise what Hydra or OmegaConf refuses as an `InputError`."""
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_explain(error, verb, overrides)) from None


def plain(config: DictConfig, verb: str) -> dict[str, Any]:
    """One job's configuration as resolved containers, without Hydra's own settings."""
    job = config
    if "hydra" in config:
        job = copy.deepcopy(config)
        with open_dict(job):
            del job["hydra"]
    values = OmegaConf.to_container(job, resolve=True, throw_on_missing=True)
    assert isinstance(values, dict)
    for key in values.keys() - _keys_of(verb):
        # Nothing would read it, unless it is the user's variable in an interpolation.
        if not re.search(rf"\$\{{{re.escape(str(key))}\b", str(OmegaConf.to_container(job))):
            raise InputError(_unknown_key(str(key), verb, []))
    for key in sorted(_needed_by(verb) - values.keys()):
        raise InputError(f"{key} is missing; a file of your own can start from `defaults: [{verb}, _self_]`")
    return with_text_paths(values)


@cache
def _keys_of(verb: str) -> frozenset[str]:
    return frozenset(key.partition(".")[0] for key in usage.keys_of(verb))


@cache
def _needed_by(verb: str) -> frozenset[str]:
    return frozenset(key.partition(".")[0] for key in usage.keys_with_defaults(verb))


def _explain(error: Exception, verb: str, overrides: Sequence[str]) -> str:
    text = str(error).strip()
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} is missing: give {error.full_key}=… (see dielast {verb} --help)"
    if isinstance(error, MissingConfigException):
        group, _, choice = (error.missing_cfg_file or "").rpartition("/")
        if error.options:
            return f"{group}={choice}: choose from {', '.join(error.options)}"
        return f"no configuration file {error.missing_cfg_file}.yaml was found; --config-dir adds a folder"
    keys = [override.partition("=")[0] for override in overrides]
    if isinstance(cause := error.__cause__, ConfigAttributeError | ConfigKeyError):
        given = (key for key in keys if f"{key}.".startswith(f"{cause.full_key}."))
        return _unknown_key(next(given, str(cause.full_key)), verb, overrides)
    for key in keys:
        if usage.choices_of(key) and key not in _keys_of(verb):
            return _unknown_key(key, verb, overrides)
    if isinstance(error, OmegaConfBaseException):
        return f"{error.full_key}: {text.splitlines()[0]}" if error.full_key else text.splitlines()[0]
    if not text and isinstance(error.__cause__, Exception):
        return _explain(error.__cause__, verb, overrides)
    return " ".join(text.split())


def _unknown_key(key: str, verb: str, overrides: Sequence[str]) -> str:
    hint = usage.suggestion(key, usage.keys_of(verb, overrides))
    group, _, name = key.partition(".")
    owners = [
        choice for choice in usage.choices_of(group) if key in usage.keys_of(verb, [f"{group}={choice}"])
    ]
    if key.startswith("hydra."):
        return f"{key} is not a known key of Hydra's: dielast {verb} --cfg hydra shows them"
    if group == "loading" and "design" in _keys_of(verb):
        cure = "design.voltage=[a,b] in kV, with design.relative_voltage=null for an actuator's design"
        cure = (
            cure if name.startswith("voltage") else "its ranges as design.KEY, or +design.channels.NAME=[a,b]"
        )
        hint = f" The design draws the loading: give {cure}."
    elif name and owners:
        hint = f" It belongs to {group}={' or '.join(owners)}."
    elif key.count(".") > 1 and not hint:
        hint = f" To add it, write +{key}=…"
    return f"{key} is not a known key.{hint} (see dielast {verb} --help)"
