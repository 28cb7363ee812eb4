"""Look at a command's configuration before Hydra runs it, to refuse it or to choose what it leaves open."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction
from importlib.resources import files
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from ruamel.yaml import YAML

from dielast.simulate.errors import InputError
from dielast.simulate.paths import local_path
from hydra_plugins.dielast_launcher import parameters_of

MAX_JOBS = 100_000  # of a grid; Hydra composes about a hundred a second
_SCORED_VERBS = ("train", "calibrate")
_NAMES_A_FOLDER = re.compile(r"\$\{hydra[:.](runtime\.output_dir|run\.dir|sweep\.)")
_OF_THE_WHOLE_SWEEP = ("sweeper", "launcher")


def is_multirun_by_file(loader: ConfigLoader, name: str, given: Sequence[str]) -> bool:
    """Whether the configuration sets `hydra.mode` to MULTIRUN."""
    choices = [
        each
        for each in OverridesParser.create(loader).parse_overrides(list(given))
        if _is_choice(loader, each)
    ]
    return loader.load_configuration(name, _texts(choices), RunMode.MULTIRUN).hydra.mode == RunMode.MULTIRUN


class Preview:
    """What a command will be: `is_multirun`, with output folders if it `has_folders`, under `overrides`."""

    def __init__(
        self, loader: ConfigLoader, verb: str, name: str, given: Sequence[str], multirun: bool
    ) -> None:
        self._loader, self._verb, self._name = loader, verb, name
        parsed = self._parse(given)
        # Values come later, since they may belong to a choice that is swept.
        choices = [each for each in parsed if _is_choice(loader, each)]
        values = [each for each in parsed if not _is_choice(loader, each)]
        self._master = self._compose(_texts(choices), RunMode.MULTIRUN)
        self.is_multirun = multirun or self._master.hydra.mode == RunMode.MULTIRUN
        self._written = [*given, _as_written(self._master)]
        self.overrides = list(given)
        if self.is_multirun:
            self._allow_swept_choices(parsed, values)
        else:
            for each in parsed:
                if each.is_sweep_override():
                    raise InputError(
                        f"{each.input_line} has several values: add -m to sweep over them, or write a list as [a,b]"
                    )
        chosen = {each.key_or_group for each in choices}
        self.sweeper, self.launcher = (self._plugin(kind, chosen) for kind in _OF_THE_WHOLE_SWEEP)
        self._check_plugins()
        if self.is_multirun and self.sweeper in ("grid", "basic"):
            self._check_size(parsed)
        for kind in ("run", "sweep"):
            local_path(str(_raw(self._master.hydra[kind])["dir"]), f"hydra.{kind}.dir")
        self.has_callbacks = bool(self._master.hydra.callbacks)
        self.has_folders = self._asks_for_folders()
        self.overrides = [*self._defaults(chosen), *self.overrides]

    def _parse(self, texts: Sequence[str]) -> list[Override]:
        return OverridesParser.create(self._loader).parse_overrides(list(texts))

    def _compose(self, overrides: Sequence[str], mode: RunMode) -> DictConfig:
        return self._loader.load_configuration(self._name, list(overrides), mode)

    def _allow_swept_choices(self, parsed: list[Override], values: list[Override]) -> None:
        """Check the keys against each swept choice. Hydra would check them against the group's default."""
        latest = {
            each.get_key_element(): each for each in [*self._parse(parameters_of(self._master)), *parsed]
        }
        swept = {
            key: [f"{key}={choice}" for choice in each.sweep_string_iterator()]
            for key, each in latest.items()
            if each.is_sweep_override() and each.is_discrete_sweep() and _is_choice(self._loader, each)
        }
        fixed = _texts([each for each in parsed if not each.is_sweep_override()])
        for key, choices in swept.items():
            others = [each[0] for other, each in swept.items() if other != key and each]
            for choice in choices:
                config = self._compose([*others, choice, *fixed], RunMode.RUN)
                self._written.append(_as_written(config))
                for kind in _OF_THE_WHOLE_SWEEP:
                    if _raw(config.hydra[kind]) != _raw(self._master.hydra[kind]):
                        raise InputError(
                            f"{choice} sets hydra.{kind}, which Hydra reads once, before it sweeps over "
                            f"{key.lstrip('+')}: run each choice as a command of its own"
                        )
        for each in values if swept else ():
            is_plain = each.get_key_element() == each.key_or_group and not each.is_sweep_override()
            if is_plain and not _has(_raw(self._master), each.key_or_group):
                self.overrides[self.overrides.index(str(each.input_line))] = f"++{each.input_line}"

    def _plugin(self, kind: str, chosen: set[str]) -> str:
        choice = str(self._master.hydra.runtime.choices[f"hydra/{kind}"])
        if choice != "basic" or f"hydra/{kind}" in chosen:
            return choice
        return "grid" if kind == "sweeper" else "dask" if self._verb == "simulate" else "serial"

    def _check_plugins(self) -> None:
        if self.is_multirun and self.launcher == "dask" and self._verb != "simulate":
            raise InputError("hydra/launcher=dask runs only `dielast simulate`")
        if self.is_multirun and "direction" in self._master.hydra.sweeper and self._verb not in _SCORED_VERBS:
            raise InputError(
                f"hydra/sweeper={self.sweeper} needs an error to minimise, "
                f"which only {' and '.join(_SCORED_VERBS)} return"
            )

    def _check_size(self, parsed: list[Override]) -> None:
        axes = {each.key_or_group: each for each in [*self._parse(parameters_of(self._master)), *parsed]}
        if (jobs := math.prod(map(_length, axes.values()))) > MAX_JOBS:
            raise InputError(
                f"the grid has {jobs:,} jobs, and the limit is {MAX_JOBS:,}: split it into several commands, "
                "or sample the ranges with `dielast generate`"
            )

    def _asks_for_folders(self) -> bool:
        key = "sweep" if self.is_multirun else "run"
        writes_there = self.sweeper != "grid" or self.launcher not in ("dask", "serial")
        return bool(
            _raw(self._master.hydra[key]) != _of_hydra("output")[key]
            or self._master.hydra.job.chdir
            or (self.is_multirun and writes_there)
            or any(map(_NAMES_A_FOLDER.search, self._written))
        )

    def _defaults(self, chosen: set[str]) -> list[str]:
        settings = self._master.hydra
        defaults = {"hydra/sweeper": self.sweeper, "hydra/launcher": self.launcher}
        if settings.job.name == self._verb:
            defaults["hydra.job.name"] = self._verb
        if not self.has_folders:
            defaults |= dict.fromkeys(("hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir"), ".")
            defaults["hydra.output_subdir"] = "null"
            for log in ("job_logging", "hydra_logging"):
                if _raw(settings[log]) == _of_hydra(log):
                    defaults[f"hydra/{log}"] = (
                        "stdout" if settings.verbose and log == "job_logging" else "none"
                    )
        return [f"{key}={value}" for key, value in defaults.items() if key not in chosen]


def _is_choice(loader: ConfigLoader, override: Override) -> bool:
    """Whether an override chooses from a group or sets one of Hydra's keys, and not one of the job's."""
    is_mapping = not override.is_sweep_override() and isinstance(override.value(), dict)
    return override.is_hydra_override() or (
        not is_mapping and bool(loader.get_group_options(override.key_or_group))
    )


def _length(override: Override) -> int:
    """The number of its values, without listing a range."""
    if not (override.is_sweep_override() and override.is_discrete_sweep()):
        return 1
    if not override.is_range_sweep():
        return sum(1 for _ in override.sweep_string_iterator())
    span: Any = override.value()
    if not span.step or not all(map(math.isfinite, (span.start, span.stop, span.step))):
        raise InputError(f"{override.input_line}: a range needs finite ends, and a step other than 0")
    start, stop, step = (Fraction(str(each)) for each in (span.start, span.stop, span.step))
    return max(0, math.ceil((stop - start) / step))


def _texts(overrides: Sequence[Override]) -> list[str]:
    return [str(each.input_line) for each in overrides]


def _raw(config: DictConfig) -> Any:
    return OmegaConf.to_container(config)


def _as_written(config: DictConfig) -> str:
    """The job's keys and the callbacks, with their interpolations."""
    values = _raw(config)
    return str({**values, "hydra": values["hydra"]["callbacks"]})


def _has(values: Any, key: str) -> bool:
    for part in key.split("."):
        if isinstance(values, dict) and part not in values:
            return False
        values = values[part] if isinstance(values, dict) else None
    return True


def _of_hydra(group: str) -> Any:
    """Hydra's default choice in one of its own groups."""
    return YAML(typ="safe").load((files("hydra.conf") / "hydra" / group / "default.yaml").read_text())
