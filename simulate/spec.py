"""The base of every typed, frozen, validated setting."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from dielast.simulate.errors import InputError

# Strict, so that `true` or `"3"` never passes for a number. An int is still a valid float.
Real = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NonNegative = Annotated[float, Field(strict=True, ge=0)]
Count = Annotated[int, Field(strict=True, ge=1)]


class Spec(BaseModel):
    """Settings that refuse unknown keys, NaN and infinity, and cannot change once made."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(cls, values: Mapping[str, Any], where: str = "") -> Self:
        """Validate `values`, or raise one `InputError` that names the first bad key below `where`."""
        try:
            return cls.model_validate(dict(values))
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(str(part) for part in (where, *first["loc"]) if part != "")
            if first["type"] == "extra_forbidden":
                raise InputError(f"{key} is not a known key") from None
            if first["type"] == "missing":
                raise InputError(f"{key} is missing") from None
            if first["type"] == "value_error":
                cause = str(first["ctx"]["error"])
                raise InputError(f"{key}: {cause}" if key else cause) from None
            cause = first["msg"].removeprefix("Input ")
            raise InputError(f"{key}={first['input']!r}: {cause}") from None

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some values changed."""
        return self.parse({**dict(self), **changes})
