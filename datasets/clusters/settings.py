"""The settings of a dask cluster."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dielast.simulate.settings import Count, Positive, Settings, spelled

LOOPBACK = "127.0.0.1"

# These go into a job script unquoted, so they may hold nothing that a shell or sbatch would act on.
_Word = Annotated[str, spelled(r"\w[\w.,:@+-]*", "should be one word, with no signs but . , : @ + - and _")]
_Line = Annotated[str, spelled(r"[^\r\n]+", "should be one line of text")]
_Address = Annotated[
    str, spelled(r"(\w+://)?[^\s/]+:\d+", "should be a host and a port, as in tcp://127.0.0.1:8786")
]
_Memory = Annotated[str, spelled(r"\d+(\.\d+)? ?[MGT](i?B)?", "should be a size with its unit, as in 16GB")]
_Walltime = Annotated[
    str, spelled(r"(\d+-)?\d+(:\d\d){0,2}", "should be a time as SLURM takes it, as in 04:00:00")
]
_SLURM_KEYS = ("interface", "jobs", "cores", "memory", "walltime", "queue", "account", "python")
_KEYS_OF_KIND = {
    "local": {"workers", "dashboard"},
    "scheduler": {"address"},
    "slurm": {*_SLURM_KEYS, "prologue", "directives", "dashboard", "scheduler_interface", "shared_folder"},
}


class Cluster(Settings):
    """A dask cluster. The files under `conf/cluster/` explain the keys of each `kind`."""

    kind: Literal["local", "scheduler", "slurm"] = "local"
    wait: Positive = 120.0
    workers: Annotated[Count, Field(le=1024)] | None = None
    dashboard: Annotated[int, Field(strict=True, ge=1, le=65535)] | None = None
    address: _Address | None = None
    interface: _Word | None = None
    scheduler_interface: _Word | None = None
    jobs: Count = 1
    cores: Count | None = None
    memory: _Memory | None = None
    walltime: _Walltime | None = None
    queue: _Word | None = None
    account: _Word | None = None
    python: _Line | None = None
    shared_folder: _Line | None = None
    prologue: tuple[_Line, ...] = ()
    directives: tuple[_Line, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, value in self:
            is_read = key in ("kind", "wait") or key in _KEYS_OF_KIND[self.kind]
            if not is_read and value != type(self).model_fields[key].default:
                raise ValueError(f"{key} does not apply to cluster={self.kind}")
        if self.kind == "scheduler" and self.address is None:
            raise ValueError("cluster=scheduler needs cluster.address")
        return self
