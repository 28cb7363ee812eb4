"""The Dirichlet conditions and the loads that a user can put on a physical group."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from dielast.simulate.cases.loading import separate_repeats
from dielast.simulate.settings import Real, Settings

DIRICHLET_KINDS = ("displacement", "potential")
SCALAR_KINDS = ("potential", "surface_charge", "space_charge")
VOLUME_KINDS = ("body_force", "space_charge")
MECHANICAL_KINDS = ("displacement", "traction", "body_force")
DRIVERS = ("stretch", "voltage", "constant")
UNITS = {
    "displacement": "mm",
    "traction": "kPa",
    "body_force": "mN mm-3",
    "outside_field": "kV mm-1",
    "potential": "kV",
    "surface_charge": "nC mm-2",
    "space_charge": "nC mm-3",
}


class Condition(Settings):
    """A value on a group, times the history that it `follows`.

    kind            keys      unit
    displacement    x, y, z   mm; a component that is left out is free
    traction        x, y, z   kPa, per undeformed area
    body_force      x, y, z   mN/mm³
    outside_field   x, y, z   kV/mm, Lagrangian, in the air beyond a surface
    potential       value     kV
    surface_charge  value     nC/mm²
    space_charge    value     nC/mm³

    `follows` is "stretch" (the loading's stretch minus 1), "voltage" (the loading's, in kV), "constant",
    or rows of time (s) and factor. Left out, a potential follows the voltage and the rest are constant.
    """

    kind: Literal[
        "displacement",
        "traction",
        "body_force",
        "outside_field",
        "potential",
        "surface_charge",
        "space_charge",
    ]
    group: str
    dimension: Annotated[int, Field(strict=True, ge=0, le=3)] | None = None
    x: Real | None = None
    y: Real | None = None
    z: Real | None = None
    value: Real | None = None
    follows: str | tuple[tuple[Real, Real], ...] = ""

    @model_validator(mode="before")
    @classmethod
    def _fill(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        follows = values.get("follows")
        if follows is None:
            follows = "voltage" if values.get("kind") == "potential" else "constant"
        is_table = isinstance(follows, list | tuple) and len(follows) > 1
        if follows not in DRIVERS and not is_table:
            raise ValueError(f"follows={follows!r} must be {', '.join(DRIVERS)}, or rows of [time, factor]")
        return {**values, "follows": follows}

    @field_validator("group", mode="before")
    @classmethod
    def _number_as_text(cls, group: Any) -> Any:
        return str(group) if type(group) is int else group

    @model_validator(mode="after")
    def _check(self) -> Self:
        is_scalar, has_component = (
            self.kind in SCALAR_KINDS,
            any(c is not None for c in (self.x, self.y, self.z)),
        )
        if is_scalar == has_component or is_scalar == (self.value is None):
            raise ValueError(f"a {self.kind} takes {'a value only' if is_scalar else 'x, y or z only'}")
        if self.dimension is not None and self.kind not in DIRICHLET_KINDS:
            raise ValueError("only a displacement or a potential takes a dimension")
        if not isinstance(self.follows, str):
            steps = np.diff(np.array(self.follows)[:, 0])
            if (steps < 0).any() or not steps.any():
                raise ValueError("in follows, time runs backwards or stands still")
        return self

    @property
    def dimensions(self) -> tuple[int, ...]:
        """The topological dimensions in which the group is looked for, in order."""
        if self.kind in DIRICHLET_KINDS:
            return (2, 3, 1, 0) if self.dimension is None else (self.dimension,)
        return (3,) if self.kind in VOLUME_KINDS else (2,)

    @property
    def components(self) -> dict[int, float]:
        """The values that are given, by component: 0 to 2 for x to z, and 3 for a scalar."""
        return {i: value for i, value in enumerate((self.x, self.y, self.z, self.value)) if value is not None}

    @property
    def is_electric(self) -> bool:
        """Whether it causes an electric field."""
        return self.kind not in MECHANICAL_KINDS and any(self.components.values())

    def own_history(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Times (n,) in s and factors (n,) of its own rows; none if it follows the loading."""
        if isinstance(self.follows, str):
            return np.empty(0), np.empty(0)
        time, factor = np.array(self.follows, float).T
        return separate_repeats(time), factor
