"""A loading that is given row by row."""

import hashlib
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, computed_field

from dielast.simulate.cases.history import Array, History, separate_repeats
from dielast.simulate.cases.loading.base import BaseLoading
from dielast.simulate.errors import InputError
from dielast.simulate.settings import Name, added


class Table(BaseLoading):
    """A history given row by row; make one with `Table.from_arrays`. Results come at its times."""

    kind: Literal["table"] = "table"
    # The content travels with the case, because a worker may not see the file.
    rows: bytes = Field(exclude=True, repr=False)
    further: tuple[Name, ...] = added(())  # the channels after its time, its stretch and its voltage

    @computed_field  # type: ignore[prop-decorator]
    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.rows).hexdigest()

    @classmethod
    def from_arrays(
        cls, time: ArrayLike, stretch: ArrayLike = 1.0, voltage: ArrayLike = 0.0, **channels: ArrayLike
    ) -> "Table":
        """From columns (n,): time in s, stretch, voltage in kV and further `channels`. A repeated time is a jump."""
        further = sorted(channels)
        columns = time, stretch, voltage, *(channels[name] for name in further)
        try:
            table = np.column_stack(np.broadcast_arrays(*columns)).astype("<f8") + 0.0
        except (TypeError, ValueError):
            raise InputError("the time and the loads must be numbers of equal length") from None
        if table.shape[1] != len(columns) or len(table) < 2:
            raise InputError("a loading table needs one-dimensional columns of at least two rows")
        for bad, cause in (
            (~np.isfinite(table).all(axis=1), "a value is not a finite number"),
            (np.append(False, np.diff(table[:, 0]) < 0), "time runs backwards"),
            (table[:, 1] <= 0, "the stretch must be positive"),
        ):
            if bad.any():
                raise InputError(f"row {bad.argmax() + 1} of the loading table: {cause}")
        if table[-1, 0] == table[0, 0]:
            raise InputError("the loading table takes no time")
        return cls.parse({"rows": table.tobytes(), "further": further})

    @property
    def own_loads(self) -> tuple[str, ...]:
        return *super().own_loads, *self.further

    @property
    def values(self) -> Array:
        """(row, column): the time in s, and then `own_loads`."""
        return np.frombuffer(self.rows, dtype="<f8").reshape(-1, 1 + len(self.own_loads))

    def own_history(self) -> History:
        time, *loads = self.values.T.copy()
        return History(separate_repeats(time), dict(zip(self.own_loads, loads, strict=True)))
