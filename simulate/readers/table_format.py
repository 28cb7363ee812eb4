"""The options by which a user describes a table."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, field_validator

from dielast.simulate.readers.quantities import UNITS, Quantity
from dielast.simulate.settings import Count, Positive, Settings

# YAML turns a unit of 1 or a sheet called 2024 into a number.
Text = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) in (int, float) else value)]


class TableFormat(Settings):
    """What a table's file does not say about itself; docs/calibration.md explains each key."""

    columns: tuple[Quantity | None, ...] | dict[Quantity, Text | None] | None = None
    units: dict[Quantity, Text] | None = None
    select: dict[Text, Text] | None = None
    decimal: Literal["point", "comma"] | None = None
    worksheet: Text | None = None
    length: Positive | None = None
    rows: tuple[Count | None, Count | None] | None = None
    tare: tuple[Quantity, ...] | None = None
    negate: tuple[Quantity, ...] | None = None

    @field_validator("tare", "negate", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        if isinstance(given, bool):
            raise ValueError("name the columns, as in [force] or [force, displacement]")
        return [given] if isinstance(given, str) else given

    @field_validator("columns", "units", mode="before")
    @classmethod
    def _check_quantities(cls, given: Any) -> Any:
        if not isinstance(given, list | tuple | Mapping):
            if given is None:
                return None
            raise ValueError(
                f"expected a list such as [time, stretch] or pairs such as {{time: s}}: {given!r}"
            )
        names = [name for name in given if name is not None]
        if not names and not isinstance(given, Mapping):
            raise ValueError("the list names no column")
        for name in names:
            if name not in list(UNITS):
                raise ValueError(f"{name!r} is not one of {', '.join(UNITS)}")
            if names.count(name) > 1:
                raise ValueError(f"{name} is given twice")
        return given
