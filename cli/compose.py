"""Compose a verb's configuration with Hydra, and turn its errors into one message each."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from dielast.cli import usage
from dielast.cli.overrides import with_text_paths
from dielast.cli.user_folder import UserFolder
from dielast.simulate.errors import InputError


@contextmanager
def hydra_for(verb: str, folders: Sequence[Path]) -> Iterator[Hydra]:
    """Hydra, searching the packaged configuration and then the user's `folders`.

    `hydra.main` is not used: it reads `sys.argv`, makes an output folder and exits by itself.
    """
    version.setbase("1.3")
    search_path = create_config_search_path("pkg://dielast.conf")
    Plugins.instance().register(UserFolder)
    for folder in folders:
        if not folder.expanduser().is_dir():
            raise InputError(f"--config-dir {folder}: no such folder")
        source = f"{UserFolder.scheme()}://{folder.expanduser().resolve()}"
        search_path.prepend("command-line", source, anchor=SearchPathQuery(provider="schema"))
    try:
        yield Hydra.create_main_hydra2(verb, search_path)
    finally:
        GlobalHydra.instance().clear()


@contextmanager
def explained(verb: str, overrides: Sequence[str]) -> Iterator[None]:
    """Raise what Hydra or OmegaConf refuses as an `InputError`."""
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_explain(error, verb, overrides)) from None


def plain(config: DictConfig, verb: str) -> dict[str, Any]:
    """One job's configuration as resolved containers, without Hydra's own settings."""
    job = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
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


def compose(hydra: Hydra, name: str, overrides: Sequence[str]) -> DictConfig:
    """The configuration of a single run."""
    return hydra.compose_config(name, list(overrides), RunMode.RUN, with_log_configuration=False)


def _explain(error: Exception, verb: str, overrides: Sequence[str]) -> str:
    text = str(error).strip()
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} is missing: give {error.full_key}=… (see dielast {verb} --help)"
    if isinstance(error, MissingConfigException):
        group, _, choice = (error.missing_cfg_file or "").rpartition("/")
        if error.options:
            return f"{group}={choice}: choose from {', '.join(error.options)}"
        return f"no configuration file {error.missing_cfg_file}.yaml was found; --config-dir adds a folder"
    if match := re.match(r"Could not override '(.+?)'", text):
        return _unknown_key(match[1], verb, overrides)
    if match := re.match(r"(?:Ambiguous value for argument|Sweep parameters) '(.+)'", text):
        return f"{match[1]} has several values: add -m to sweep over them, or write a list as [a,b]"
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
    if name and owners:
        hint = f" It belongs to {group}={' or '.join(owners)}."
    elif key.count(".") > 1 and not hint:
        hint = f" To add it, write +{key}=…"
    return f"{key} is not a known key.{hint} (see dielast {verb} --help)"
