"""Reading a dataset, whether a sweep's store, an export of it, or several of those."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from dielast.datasets.reading.source import Source, read_checked
from dielast.datasets.reading.union import open_source, paths_of
from dielast.datasets.storage.arrays import FIELD_ARRAYS, ON_THE_MESH, unpack
from dielast.datasets.storage.record import Record
from dielast.simulate.cases.case import Case
from dielast.simulate.cases.config import solved_case
from dielast.simulate.cases.loading import LOADINGS, Loading
from dielast.simulate.errors import InputError
from dielast.simulate.result import UNPOWERED, Result


class Dataset:
    """Stored cases, from `open_dataset`. It may be pickled, and used in forked or spawned processes.

    `path` is that of the dataset, or the first of several.
    """

    def __init__(self, paths: Sequence[Path], source: Source) -> None:
        self.path, self._paths, self._source = paths[0], [str(path) for path in paths], source

    def __repr__(self) -> str:
        return f"Dataset({self._paths if len(self._paths) > 1 else self._paths[0]!r})"

    def __str__(self) -> str:
        return " + ".join(self._paths)

    @cached_property
    def records(self) -> tuple[Record, ...]:
        """Every case's record, sorted by id, as of first use. Raises `DamagedData` if one is unreadable."""
        return tuple(self._source.record(name) for name in self._source.names())

    def load(self, id: str, fields: bool = True) -> Result:
        """The result of a case, without padding. Raises `DamagedData` if a checksum does not hold.

        Of an export with only some variables it has those curves, and the fields if the displacement, the
        potential, the pressure and the stress are all there.
        """
        record = self._record(id)
        has_fields = fields and all(name in record.arrays for name in FIELD_ARRAYS)
        arrays = [name for name in ON_THE_MESH if has_fields and name in record.arrays]
        return unpack(record, read_checked(self._source, record, arrays))

    def loading(self, id: str) -> Loading:
        """The whole loading of a case, even if it stopped early. `.history()` gives its rows."""
        record = self._record(id)
        keys = {key: value for key, value in record.config["loading"].items() if key != "sha256"}
        if "table" in record.arrays:
            keys["rows"] = read_checked(self._source, record, ["table"]).arrays["table"].tobytes()
        return LOADINGS[keys["kind"]].parse(keys, "loading")

    def case(self, id: str, mesh: str | Path | None = None) -> Case:
        """The case that was solved, to solve again or to `replace` parts of.

        A user's mesh is stored only as its checksum, so `mesh` names its file, its script or its setup.
        """
        record = self._record(id)
        case = solved_case(record.config, self.loading(id), mesh)
        is_unpowered = any(name.startswith(UNPOWERED) for name in record.curves)
        return case.replace(solver=case.solver.replace(unpowered=is_unpowered))

    def _record(self, id: str) -> Record:
        if not id.isalnum() or id not in self._source:
            raise InputError(f"{self} has no case {id}")
        return self._source.record(id)


def open_dataset(path: str | Path | Sequence[str | Path]) -> Dataset:
    """Open a sweep's store, a `.zarr`, `.zarr.zip` or `.nc` export, or a list of them with one case of each id."""
    return Dataset(paths_of(path), open_source(path))
