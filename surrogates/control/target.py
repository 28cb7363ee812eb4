"""The curve that is wanted, from a user's table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.loading.from_file import read_response
from dielast.simulate.channels import VOLTAGE, Channel, Channels
from dielast.simulate.errors import InputError
from dielast.surrogates.control.settings import ControlSettings
from dielast.surrogates.data.domain import Domain


@dataclass(frozen=True)
class Target:
    """`values` (n,) of the curve `name` at `time` (n,) in s, under the given `loads` (n,) and some `voltages`.

    All are linear between rows. The values count from the time `start` to the time `end`.
    """

    name: str
    unit: str
    time: NDArray[np.float64]
    values: NDArray[np.float64]
    loads: Mapping[str, NDArray[np.float64]]
    start: float
    end: float
    voltages: tuple[str, ...] = (VOLTAGE.name,)  # the channels that are to be found

    def at(self, time: NDArray[np.float64]) -> "Target":
        """The same target on other rows."""
        loads = {name: np.interp(time, self.time, each) for name, each in self.loads.items()}
        return replace(self, time=time, values=np.interp(time, self.time, self.values), loads=loads)

    def prolonged(self, span: float) -> "Target":
        """The same target with one more row, `span` (s) after its end."""
        return self.at(np.append(self.time, self.end + span))

    @property
    def counts(self) -> NDArray[np.bool_]:
        """(n,), the rows at which the curve must follow it."""
        return (self.start <= self.time) & (self.time <= self.end)


def read_target(path: Path, domain: Domain, settings: ControlSettings, options: Mapping[str, Any]) -> Target:
    """The wanted curve, and the loads that are not to be found. `options` are of `TableFormat`."""
    responses = {
        name: Channel(name, each.unit, each.rest) for name, each in domain.outputs.items() if each.scale
    }
    if settings.curve not in (None, *responses):
        raise InputError(f"curve={settings.curve}: the model has {', '.join(responses)}")
    trained = tuple(each.name for each in Channels(domain.applied).voltages)
    if not trained:
        raise InputError("the model was trained without a voltage")
    voltages = tuple(dict.fromkeys(settings.voltages or trained))
    for name in sorted({*voltages} - {*trained}):
        raise InputError(f"voltages has {name}, but the model's voltages are {', '.join(trained)}")
    others = [each for each in domain.loads if each.name not in (*voltages, *domain.outputs)]
    # A stretch that the specimen could take is read too, so that a model without one can refuse it.
    read = [each for each in others if each in domain.applied or (each.rest and not domain.regime.is_settled)]
    wanted = [each for name, each in responses.items() if settings.curve in (None, name)]
    output, curves = read_response(path, options, wanted, read)
    time, start = curves["time"], settings.start
    if start is not None and start >= time[-1]:
        raise InputError(f"start={start:g} is not before the end of the target, at {time[-1]:g} s")
    loads = {each.name: curves.get(each.name, np.full_like(time, each.rest)) for each in others}
    start = time[0] if start is None else max(start, time[0])
    return Target(output.name, output.unit, time, curves[output.name], loads, start, time[-1], voltages)
