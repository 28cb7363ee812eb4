"""A user's configuration folder as a Hydra source, read as tolerantly as their other YAML files."""

from pathlib import Path

from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra.plugins.config_source import ConfigLoadError, ConfigResult
from omegaconf import OmegaConf

from dielast.simulate.readers.text_file import decode, read_bytes
from dielast.simulate.readers.yaml_file import MAX_MEGABYTES, read_yaml


class UserFolder(FileConfigSource):
    """Hydra's own source takes only UTF-8, and misses a `# @package` line behind a byte order mark."""

    @staticmethod
    def scheme() -> str:
        return "user"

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
