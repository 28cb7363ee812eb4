"""The base class of all settings, which are typed, frozen and validated, and the markers on their keys."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import PydanticCustomError

from dielast.simulate.errors import InputError

# Validation is strict, so that `true` or `"3"` never passes for a number. An int is still a valid float.
Real = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NonNegative = Annotated[float, Field(strict=True, ge=0)]
Count = Annotated[int, Field(strict=True, ge=1)]


@dataclass(frozen=True)
class Unit:
    """The unit of a key, as datasets state it: `width: Annotated[Positive, Unit("mm")]`."""

    symbol: str


def added(default: Any) -> Any:
    """The default of a key that joins a released class.

    A key at this default is left out of `model_dump()`. Case ids, stored designs and training jobs are
    hashes of such dumps, so they stay as they were for everyone who does not use the key.
    """
    return Field(default=default, exclude_if=lambda value: value == default)


def spelled(pattern: str, rule: str) -> AfterValidator:
    """Text that matches `pattern`. Other text is refused with the `rule`, which says the same in words."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise PydanticCustomError("spelling", rule)
        return text

    return AfterValidator(check)


# Such a name becomes that of a curve, or a part of one, in every format of export.
Name = Annotated[
    str,
    spelled(
        "[A-Za-z][A-Za-z0-9_]{0,39}",
        "a name has up to 40 letters, digits and underscores, and begins with a letter",
    ),
]


def by_kind(union: Any) -> dict[str, Any]:
    """The classes of a union of settings, by their key `kind`."""
    return {member.model_fields["kind"].default: member for member in get_args(union)}


_NO_KEYS = ("", "[number]", "[rows]", "[wave]")  # the last three tag the members of a union


def _is_quoted_number(value: Any) -> bool:
    return isinstance(value, str) and re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", value) is not None


class Settings(BaseModel):
    """Settings that refuse unknown keys, NaN and infinity, and cannot change once made."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(cls, values: Mapping[str, Any], where: str = "") -> Self:
        """Validate `values`, or raise one `InputError` that names the first bad key below `where`."""
        try:
            return cls.model_validate(dict(values))
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(str(part) for part in (where, *first["loc"]) if part not in _NO_KEYS)
            if first["type"] == "extra_forbidden":
                raise InputError(f"{key} is not a known key") from None
            if first["type"] == "missing":
                raise InputError(f"{key} is missing") from None
            if first["type"] == "value_error":
                cause = str(first["ctx"]["error"])
                raise InputError(f"{key}: {cause}" if key else cause) from None
            cause = first["msg"].removeprefix("Input ")
            if first["type"] in ("float_type", "int_type") and _is_quoted_number(first["input"]):
                cause = "should be a number, so remove the quotes"
            elif first["type"] == "float_type" and (unit := cls._stated_unit(first["loc"])):
                cause = f"should be a number of {unit}, written without its unit"
            if key.endswith(".[key]"):
                raise InputError(f"{key.removesuffix('.[key]')}: {cause}") from None
            raise InputError(f"{key}={first['input']!r}: {cause}") from None

    @classmethod
    def _stated_unit(cls, place: tuple[int | str, ...]) -> str | None:
        unit = cls.unit_of(str(place[0])) if place and place[0] in cls.model_fields else "1"
        return None if unit == "1" else unit

    @classmethod
    def marker[Marker](cls, key: str, kind: type[Marker]) -> Marker | None:
        """The annotation of this `kind` on `key`, if it has one."""
        return next((each for each in cls.model_fields[key].metadata if isinstance(each, kind)), None)

    @classmethod
    def unit_of(cls, key: str) -> str:
        """The unit of `key`, which is "1" if it is dimensionless."""
        return (cls.marker(key, Unit) or Unit("1")).symbol

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some values changed."""
        return self.parse({**dict(self), **changes})
