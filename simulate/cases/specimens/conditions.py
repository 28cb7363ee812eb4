"""The Dirichlet conditions and the loads that a user can put on a physical group."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, StrictBool, field_validator, model_validator

from dielast.simulate.cases.loading import separate_repeats
from dielast.simulate.mesh.selection import Axis, Place, in_space
from dielast.simulate.settings import NonNegative, Positive, Real, Settings, added

DIRICHLET_KINDS = ("displacement", "potential")
CONDUCTOR_KINDS = ("potential", "charge")
_ON_ANY_GROUP = (*DIRICHLET_KINDS, "charge")
SCALAR_KINDS = (*CONDUCTOR_KINDS, "surface_charge", "space_charge", "pressure")
VOLUME_KINDS = ("body_force", "space_charge")
MECHANICAL_KINDS = ("displacement", "traction", "body_force", "pressure", "rigid")
DRIVERS = ("stretch", "voltage", "constant")
UNITS = {
    "displacement": "mm",
    "traction": "kPa",
    "pressure": "kPa",
    "body_force": "mN mm-3",
    "outside_field": "kV mm-1",
    "potential": "kV",
    "charge": "nC",
    "surface_charge": "nC mm-2",
    "space_charge": "nC mm-3",
}
KEY_UNITS = {
    "dimension": "1",
    "centre": "mm",
    "force": "mN",
    "spring": "mN mm-1",
    "relaxed": "1",
    "mass": "g",
    "damping": "mN s mm-1",
    "resistance": "Mohm",
    "leakage": "Mohm",
}
_KEYS_OF_KIND = {
    "displacement": {"normal", "radial", "axis", "centre"},
    "rigid": {"axis", "force", "spring", "mass", "damping"},
    "potential": {"resistance", "leakage"},
}


class Condition(Settings):
    """A value on a group, times the history that it `follows`.

    kind            keys      unit
    displacement    x, y, z   mm; a component that is left out is free
                    radial    mm, away from the `axis` (z) through `centre`, with no turning about it
                    normal    mm, along the outward normal of the mesh; the surface may slide
    rigid           force     mN along `axis`, less `spring` (mN/mm) times the travel; it moves only that way
                    mass      g, which adds no weight; `damping` is in mN s/mm
    pressure        value     kPa, which pushes on the deformed surface
    traction        x, y, z   kPa, per undeformed area
    body_force      x, y, z   mN/mm³
    outside_field   x, y, z   kV/mm, Lagrangian, in the air beyond a surface
    potential       value     kV; behind a `resistance`, with a `leakage` to earth, both in MΩ
    charge          value     nC on a conductor in all; with 0 it floats
    surface_charge  value     nC/mm²
    space_charge    value     nC/mm³

    `follows` is "stretch" (the loading's stretch minus 1), "voltage" (the loading's, in kV), "constant",
    or rows of time (s) and factor. Left out, a potential follows the voltage and the rest are constant.
    A constant mechanical condition that is `relaxed` has acted long before t = 0.
    """

    kind: Literal[
        "displacement",
        "traction",
        "body_force",
        "outside_field",
        "potential",
        "surface_charge",
        "space_charge",
        "pressure",
        "rigid",
        "charge",
    ]
    group: str
    dimension: Annotated[int, Field(strict=True, ge=0, le=3)] | None = None
    x: Real | None = None
    y: Real | None = None
    z: Real | None = None
    value: Real | None = None
    follows: str | tuple[tuple[Real, Real], ...] = ""
    relaxed: StrictBool = added(False)
    normal: Real | None = added(None)
    radial: Real | None = added(None)
    axis: Axis | None = added(None)
    centre: Place | None = added(None)
    force: Real | None = added(None)
    spring: Real | None = added(None)
    mass: NonNegative | None = added(None)
    damping: NonNegative | None = added(None)
    resistance: NonNegative | None = added(None)
    leakage: Positive | None = added(None)

    @model_validator(mode="before")
    @classmethod
    def _fill(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        if values.get("kind") == "spring":
            raise ValueError(
                "a spring belongs to a rigid part: {kind: rigid, group: NAME, axis: z, spring: mN/mm}"
            )
        if "group" not in values:
            raise ValueError(
                "group is missing: name one of the mesh, or one that `groups` chooses by coordinates"
            )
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
        for key in sorted(set().union(*_KEYS_OF_KIND.values()) - _KEYS_OF_KIND.get(self.kind, set())):
            if getattr(self, key) is not None:
                raise ValueError(f"a {self.kind} takes no `{key}`")
        is_scalar, has_direction = self.kind in SCALAR_KINDS, any(i < 3 for i in self.components)
        if self.kind == "rigid":
            if self.components or self.axis is None:
                raise ValueError(
                    "a rigid part needs the axis, and takes only force, spring, mass and damping beside it"
                )
        elif self.normal is not None:
            if (
                self.components
                or self.radial is not None
                or self.axis
                or self.centre
                or self.dimension is not None
            ):
                raise ValueError("a normal displacement is given alone; add a second condition for the rest")
        elif is_scalar == (has_direction or self.radial is not None) or is_scalar == (self.value is None):
            raise ValueError(f"a {self.kind} takes {'a value only' if is_scalar else 'x, y or z only'}")
        elif self.kind == "displacement" and self.radial is None and (self.axis or self.centre):
            raise ValueError("axis and centre belong to a radial displacement")
        if self.relaxed and (self.follows != "constant" or self.kind not in MECHANICAL_KINDS):
            raise ValueError("only a mechanical condition that is constant can be relaxed")
        if self.dimension is not None and self.kind not in _ON_ANY_GROUP:
            raise ValueError("only a displacement, a potential or a charge takes a dimension")
        if not isinstance(self.follows, str):
            steps = np.diff(np.array(self.follows)[:, 0])
            if (steps < 0).any() or not steps.any():
                raise ValueError("in follows, time runs backwards or stands still")
        return self

    def dimensions(self, top: int) -> tuple[int, ...]:
        """The topological dimensions in which the group is looked for, in order, in a mesh of dimension `top`."""
        if self.kind in _ON_ANY_GROUP and self.normal is None:
            return (top - 1, top, *range(top - 2, -1, -1)) if self.dimension is None else (self.dimension,)
        return (top,) if self.kind in VOLUME_KINDS else (top - 1,)

    def outwards(self, points: NDArray[np.float64], axis: int) -> NDArray[np.float64]:
        """The unit vectors (point, 3) of a radial displacement at `points` in mm. They vanish on the `axis`."""
        arms = (points - in_space(self.centre or (0.0, 0.0))) * (np.arange(3) != axis)
        lengths = np.linalg.norm(arms, axis=1, keepdims=True)
        return np.divide(
            arms, lengths, out=np.zeros_like(arms), where=lengths > 1e-9 * lengths.max(initial=0.0)
        )

    def prescribed(self, points: NDArray[np.float64], axis: int) -> dict[int, NDArray[np.float64]]:
        """Its Dirichlet values (point,) at `points` (point, 3) in mm, by component. `axis` is its own axis."""
        others = [i for i in range(3) if i != axis]
        if self.kind == "rigid":
            return {i: np.zeros(len(points)) for i in others}
        if self.kind not in DIRICHLET_KINDS:
            return {}
        values = {i: np.full(len(points), value) for i, value in self.components.items()}
        if self.radial is not None:
            values |= {i: self.radial * self.outwards(points, axis)[:, i] for i in others}
        return values

    @property
    def components(self) -> dict[int, float]:
        """The values that are given, by component: 0 to 2 for x to z, and 3 for a scalar."""
        return {i: value for i, value in enumerate((self.x, self.y, self.z, self.value)) if value is not None}

    @property
    def is_electric(self) -> bool:
        """Whether it causes an electric field."""
        return self.kind not in MECHANICAL_KINDS and any(self.components.values())

    @property
    def has_circuit(self) -> bool:
        return bool(self.resistance or self.leakage)

    @property
    def has_unknown_potential(self) -> bool:
        """Whether it is a conductor whose potential is a result."""
        return self.kind == "charge" or self.has_circuit

    def own_history(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Times (n,) in s and factors (n,) of its own rows; none if it follows the loading."""
        if isinstance(self.follows, str):
            return np.empty(0), np.empty(0)
        time, factor = np.array(self.follows, float).T
        return separate_repeats(time), factor
