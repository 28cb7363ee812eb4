"""The settings of a dask cluster."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dielast.simulate.settings import Count, Positive, Settings

LOOPBACK = "127.0.0.1"

# These go into a job script unquoted, so they may hold nothing that a shell or sbatch would act on.
_Word = Annotated[str, Field(pattern=r"^\w[\w.,:@+-]*$")]
_Line = Annotated[str, Field(pattern=r"^[^\r\n]+$")]
_SLURM_KEYS = ("interface", "jobs", "cores", "memory", "walltime", "queue", "account", "python")
_KEYS_OF_KIND = {
    "local": {"workers", "dashboard"},
    "scheduler": {"address"},
    "slurm": {*_SLURM_KEYS, "prologue", "directives", "dashboard", "scheduler_interface"},
}


class Cluster(Settings):
    """A dask cluster. The files under `conf/cluster/` explain the keys of each `kind`."""

    kind: Literal["local", "scheduler", "slurm"] = "local"
    wait: Positive = 120.0
    workers: Annotated[Count, Field(le=1024)] | None = None
    dashboard: Annotated[int, Field(strict=True, ge=1, le=65535)] | None = None
    address: Annotated[str, Field(pattern=r"^(\w+://)?[^\s/]+:\d+$")] | None = None
    interface: _Word | None = None
    scheduler_interface: _Word | None = None
    jobs: Count = 1
    cores: Count | None = None
    memory: Annotated[str, Field(pattern=r"^\d+(\.\d+)? ?[MGT](i?B)?$")] | None = None
    walltime: Annotated[str, Field(pattern=r"^(\d+-)?\d+(:\d\d){0,2}$")] | None = None
    queue: _Word | None = None
    account: _Word | None = None
    python: _Line | None = None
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
