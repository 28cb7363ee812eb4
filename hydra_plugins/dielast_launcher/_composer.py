"""Compose the jobs of a multirun quickly, and all at the same `${now:…}`."""

import copy
import itertools
import os
import re
from collections.abc import Sequence
from functools import cache

from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict


def grid(loader: ConfigLoader, config: DictConfig, arguments: Sequence[str]) -> list[tuple[str, ...]]:
    """The overrides of each combination of the values in `hydra.sweeper.params` and `arguments`."""
    axes = {}
    for override in OverridesParser.create(loader).parse_overrides([*parameters_of(config), *arguments]):
        key = override.get_key_element()
        if not override.is_sweep_override():
            axes[key.removeprefix("++")] = [f"{key}={override.get_value_element_as_str()}"]
        elif override.is_discrete_sweep():
            axes[key.removeprefix("++")] = [f"{key}={value}" for value in override.sweep_string_iterator()]
        else:
            raise HydraException(f"{override.input_line} needs a sweeper that searches, such as Optuna's")
    if not all(axes.values()):
        raise HydraException("the sweep is empty: one of its ranges holds no value")
    return list(itertools.product(*axes.values()))


def parameters_of(config: DictConfig) -> list[str]:
    """`hydra.sweeper.params`, as overrides."""
    return [f"{key}={values}" for key, values in (config.hydra.sweeper.get("params") or {}).items()]


class Composer:
    """Makes the jobs' configurations from a multirun's `master` configuration."""

    def __init__(self, loader: ConfigLoader, master: DictConfig) -> None:
        self._loader, self._master = loader, master
        self._bases: dict[tuple[str, ...], DictConfig] = {}
        self._parse, self._choices_of = cache(self._parse_once), cache(loader.get_group_options)

    def whole(self, overrides: Sequence[str], number: int) -> DictConfig:
        """A job's configuration with Hydra's own settings, as Hydra's `run_job` takes it."""
        str(self._master.hydra.sweep.dir)  # so that every job finds its time in the cache
        config = self._loader.load_sweep_config(self._master, list(overrides))
        with open_dict(config):
            config.hydra.job.id = config.hydra.job.num = number
        HydraConfig.instance().set_config(config)
        folder = os.path.join(str(config.hydra.sweep.dir), str(config.hydra.sweep.subdir))
        OmegaConf.set_readonly(config.hydra, False)
        config.hydra.runtime.output_dir = os.path.abspath(folder)
        HydraConfig.instance().set_config(config)
        self._share_time(config)
        return config

    def brief(self, overrides: Sequence[str], number: int) -> DictConfig:
        """A job's own keys. A composition takes 0.1 s, so jobs that differ only in plain values share one."""
        parsed = [self._parse(text) for text in overrides]
        kind = tuple(
            each.get_key_element() if is_plain else text
            for text, (each, is_plain) in zip(overrides, parsed, strict=True)
        )
        if kind not in self._bases:
            self._bases[kind] = self._loader.load_sweep_config(self._master, list(overrides))
            with open_dict(self._bases[kind]):
                del self._bases[kind]["hydra"]
        config = copy.deepcopy(self._bases[kind])
        for override, is_plain in parsed:
            if is_plain:
                OmegaConf.update(config, override.key_or_group, override.value(), force_add=True)
        written = str(OmegaConf.to_container(config))
        if "${hydra" in written:
            return self.whole(overrides, number)
        if "${now" in written:
            self._share_time(config)
        return config

    def _share_time(self, config: DictConfig) -> None:
        # Hydra's `now` is cached in each configuration, which would give each job a dataset of its own.
        OmegaConf.copy_cache(self._master, config)
        for pattern in re.findall(r"\$\{now:[^${}]*\}", str(OmegaConf.to_container(config))):
            with open_dict(config):
                config["_now"] = pattern
                str(config["_now"])
                del config["_now"]
        OmegaConf.copy_cache(config, self._master)

    def _parse_once(self, text: str) -> tuple[Override, bool]:
        """The override, and whether it only sets one key to one value."""
        (override,) = OverridesParser.create().parse_overrides([text])
        is_group = override.package is not None or self._choices_of(override.key_or_group)
        return override, not (is_group or override.is_delete() or isinstance(override.value(), dict | list))
