"""The curve that is wanted, from a user's table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.loading.from_file import read_response
from dielast.simulate.channels import STRETCH, Channel
from dielast.simulate.errors import InputError
from dielast.surrogates.data.domain import Domain


@dataclass(frozen=True)
class Target:
    """`values` (n,) of the curve `name` at `time` (n,) in s, under the prescribed `stretch` (n,).

    All are linear between rows. The values count from the time `start` to the time `end`.
    """

    name: str
    unit: str
    time: NDArray[np.float64]
    values: NDArray[np.float64]
    stretch: NDArray[np.float64]
    start: float
    end: float

    def at(self, time: NDArray[np.float64]) -> "Target":
        """The same target on other rows."""
        values, stretch = (np.interp(time, self.time, each) for each in (self.values, self.stretch))
        return replace(self, time=time, values=values, stretch=stretch)

    def prolonged(self, span: float) -> "Target":
        """The same target with one more row, `span` (s) after its end."""
        return self.at(np.append(self.time, self.end + span))

    @property
    def counts(self) -> NDArray[np.bool_]:
        """(n,), the rows at which the curve must follow it."""
        return (self.start <= self.time) & (self.time <= self.end)


def read_target(
    path: Path, domain: Domain, name: str | None, start: float | None, options: Mapping[str, Any]
) -> Target:
    """The column of the curve `name`, or of the first curve that the table has. `options` are of `TableFormat`."""
    names = [each for each, output in domain.outputs.items() if output.scale]
    if name is not None and name not in names:
        raise InputError(f"curve={name}: the model has {', '.join(names)}")
    responses = [Channel(each, domain.outputs[each].unit, domain.outputs[each].rest) for each in names]
    loads = [STRETCH] if "stretch" in domain.regime.loads else []
    output, curves = read_response(
        path, options, [each for each in responses if name in (None, each.name)], loads
    )
    name, time, values = output.name, curves["time"], curves[output.name]
    if start is not None and start >= time[-1]:
        raise InputError(f"start={start:g} is not before the end of the target, at {time[-1]:g} s")
    stretch = curves["stretch"] if loads else np.ones_like(time)
    start = time[0] if start is None else max(start, time[0])
    return Target(name, output.unit, time, values, stretch, start, time[-1])
