"""A user's configuration folders as Hydra sources, read as tolerantly as their other YAML files."""

import builtins
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import ClassVar

from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigLoadError, ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import OmegaConf

from dielast.simulate.errors import InputError
from dielast.simulate.paths import local_path
from dielast.simulate.readers.text_file import decode, read_bytes
from dielast.simulate.readers.yaml_file import MAX_MEGABYTES, read_yaml


@contextmanager
def searching(first: Path | None, others: Sequence[Path]) -> Iterator[None]:
    """Let Hydra search `first` before the packaged configuration, and `others` after it."""
    Plugins.instance().register(UserFolder)
    Plugins.instance().register(_UserFolders)
    _UserFolders.first = _source(first, "--config-path") if first else None
    _UserFolders.others = [_source(folder, "--config-dir") for folder in others]
    try:
        yield
    finally:
        _UserFolders.first, _UserFolders.others = None, []


def _source(folder: Path, option: str) -> str:
    path = local_path(folder, option)
    if not path.is_dir():
        raise InputError(f"{option} {folder}: no such folder")
    return f"{UserFolder.scheme()}://{path.resolve()}"


class _UserFolders(SearchPathPlugin):
    first: ClassVar[str | None] = None
    others: ClassVar[list[str]] = []

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        if self.first:
            search_path.prepend("command-line", self.first, anchor=SearchPathQuery(provider="main"))
        for source in self.others:
            search_path.append("command-line", source)


class UserFolder(ConfigSource):
    """Hydra's own source takes only UTF-8, and misses a `# @package` line behind a byte order mark."""

    @staticmethod
    def scheme() -> str:
        return "user"

    def available(self) -> bool:
        return self.is_group("")

    def is_group(self, config_path: str) -> bool:
        return os.path.isdir(Path(self.path, config_path))

    def is_config(self, config_path: str) -> bool:
        return os.path.isfile(Path(self.path, self._normalize_file_name(config_path)))

    def list(self, config_path: str, results_filter: ObjectType | None) -> builtins.list[str]:
        names: list[str] = []
        for name in os.listdir(Path(self.path, config_path)):
            self._list_add_result(names, os.path.join(config_path, name), name, results_filter)
        return sorted(set(names))

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, self._normalize_file_name(config_path))
        if not path.exists():
            raise ConfigLoadError(f"Config not found: {path}")
        return ConfigResult(
            config=OmegaConf.create(read_yaml(path)),
            path=self.full_path(),
            provider=self.provider,
            header=self._get_header_dict(decode(read_bytes(path, MAX_MEGABYTES), path)),
        )
