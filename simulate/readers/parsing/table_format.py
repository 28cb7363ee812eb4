"""The options by which a user describes a table."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, field_validator

from dielast.simulate.settings import Count, NonNegative, Positive, Real, Settings

# YAML turns a unit of 1 or a sheet called 2024 into a number.
Text = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) in (int, float) else value)]


class TableFormat(Settings):
    """What a table's file does not say about itself; docs/tables.md explains each key."""

    columns: tuple[str | None, ...] | dict[str, Text | None] | None = None
    units: dict[str, Text] | None = None
    select: dict[Text, Text] | None = None
    decimal: Literal["point", "comma"] | None = None
    worksheet: Text | None = None
    length: Positive | None = None
    rows: tuple[Count | None, Count | None] | None = None
    tare: tuple[str, ...] | None = None
    negate: tuple[str, ...] | None = None
    scale: dict[str, Real] | None = None
    interval: Positive | None = None
    smooth: NonNegative | None = None

    @field_validator("scale")
    @classmethod
    def _check_gains(cls, gains: dict[str, float] | None) -> Any:
        for name, gain in (gains or {}).items():
            if not gain:
                raise ValueError(f"a gain of 0 would erase the {name}")
        return gains

    @field_validator(
        "tare", "negate", "offset", mode="before", check_fields=False
    )  # a device's log adds the last
    @classmethod
    def _listed(cls, given: Any) -> Any:
        if not isinstance(given, str | list | tuple | None):
            raise ValueError("name the columns, as in [force] or [force, displacement]")
        return cls._check_quantities([given] if isinstance(given, str) else given or None)

    @field_validator("columns", "units", "scale", mode="before")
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
            if names.count(name) > 1:
                raise ValueError(f"{name} is given twice")
        return given
