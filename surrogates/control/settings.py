"""The keys of `dielast control`."""

from typing import Annotated

from pydantic import Field

from dielast.simulate.settings import Name, Positive, Real, Settings


class ControlSettings(Settings):
    """`conf/control.yaml` gives the meanings."""

    curve: str | None = None
    voltages: tuple[Name, ...] | None = None
    start: Real | None = None
    voltage_limit: Positive | None = None
    slew_limit: Positive | None = None
    return_time: Positive | None = None
    margin: Annotated[Real, Field(ge=0, lt=0.8)] = 0.03
    tolerance: Positive = 0.02
    corrections: Annotated[int, Field(strict=True, ge=0, le=20)] = 3
