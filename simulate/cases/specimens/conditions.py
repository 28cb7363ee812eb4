"""The supports, electrodes and loads that a user can put on a physical group. Each kind is a class."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BeforeValidator,
    Field,
    SerializeAsAny,
    StrictBool,
    TypeAdapter,
    field_validator,
    model_serializer,
    model_validator,
)

from dielast.simulate.cases.history import History, Pairs
from dielast.simulate.channels import COMMON_LOADS, VOLTAGE, Channel
from dielast.simulate.mesh.selection import Axis, Place, in_space
from dielast.simulate.settings import Name, NonNegative, Positive, Real, Settings, Unit, added, by_kind

type Array = NDArray[np.float64]
CONSTANT = "constant"
POTENTIAL = 3  # its component, after those of the displacement
_Dimension = Annotated[Annotated[int, Field(strict=True, ge=0, le=3)] | None, Unit("1")]
_IN_EVERY_ID = dict.fromkeys(("dimension", "x", "y", "z", "value"))


class Condition(Settings):
    """A size on a group, times the history that it `follows`.

    That is "constant", rows of time (s) and factor, or the name of a channel. "stretch" stands for the stretch
    minus 1. A name other than it and "voltage" declares a channel in the condition's `unit`, which the loading must
    give. A constant mechanical condition that is `relaxed` has acted long before t = 0.
    """

    unit: ClassVar[str]
    is_electric: ClassVar[bool] = False
    is_on_cells: ClassVar[bool] = False  # or else on faces
    needs_outside: ClassVar[bool] = False  # whether its faces must lie on the surface
    if TYPE_CHECKING:
        kind: str

    group: str
    follows: str | Pairs = CONSTANT
    relaxed: Annotated[StrictBool, Unit("1")] = added(False)

    @field_validator("group", mode="before")
    @classmethod
    def _number_as_text(cls, group: Any) -> Any:
        return str(group) if type(group) is int else group

    @field_validator("follows", mode="plain")
    @classmethod
    def _name_or_rows(cls, follows: Any) -> Any:
        return (_NAME if isinstance(follows, str) else _PAIRS).validate_python(follows)

    @model_validator(mode="after")
    def _check_history(self) -> Self:
        if self.relaxed and (self.follows != CONSTANT or self.is_electric):
            raise ValueError("only a mechanical condition that is constant can be relaxed")
        if self.channel not in (None, *COMMON_LOADS) and not self.has_size:
            raise ValueError(
                f"it follows {self.follows}, but has no size for that to multiply: give it one of 1"
            )
        return self

    @model_serializer(mode="wrap")
    def _with_the_keys_of_every_id(self, dump: Any) -> Any:
        return _IN_EVERY_ID | dump(self)

    @classmethod
    def unit_of(cls, key: str) -> str:
        marked = cls.marker(key, Unit) if key in cls.model_fields else None
        return marked.symbol if marked else cls.unit

    @property
    def channel(self) -> Channel | None:
        """The load that it follows, if it follows one."""
        if not isinstance(self.follows, str) or self.follows == CONSTANT:
            return None
        own = Channel(self.follows, self.unit, is_odd=self.is_electric)
        return next((each for each in COMMON_LOADS if each.name == self.follows), own)

    @property
    def components(self) -> dict[int, float]:
        """The sizes that are given, by component: 0 to 2 for x to z, and then `POTENTIAL`."""
        return {}

    @property
    def has_size(self) -> bool:
        return any(self.components.values())

    def is_live(self, history: History) -> bool:
        """Whether it causes an electric field at some time."""
        return self.is_electric and self.has_size and (self.channel is None or history.applies(self.channel))

    @property
    def has_dynamics(self) -> bool:
        """Whether it has a mass, a damper or a circuit."""
        return False

    @property
    def beyond_the_paper(self) -> str | None:
        """What keeps `solver=paper` from solving it, if anything does."""
        return None

    def dimensions(self, top: int) -> tuple[int, ...]:
        """The topological dimensions in which the group is looked for, in order, in a mesh of dimension `top`."""
        return (top,) if self.is_on_cells else (top - 1,)

    def prescribed(self, points: Array, axis: int) -> dict[int, Array]:
        """Its Dirichlet values (point,) at `points` (point, 3) in mm, by component. `axis` is its own axis."""
        return {}

    def responses(self, name: str) -> dict[object, Channel]:
        """The curves that it gives under this `name`, by the component or the quantity that each measures."""
        return {}


_NAME, _PAIRS = (
    TypeAdapter[Any](each, config={"defer_build": True, "allow_inf_nan": False}) for each in (Name, Pairs)
)


def _reaction(name: str, direction: str) -> Channel:
    return Channel(f"force_{name}_{direction}", "mN", is_local=True)


class _OnAnyGroup(Condition):
    """It takes cells, edges or points too. A `dimension` chooses among groups of one name."""

    dimension: _Dimension = None

    def dimensions(self, top: int) -> tuple[int, ...]:
        return (top - 1, top, *range(top - 2, -1, -1)) if self.dimension is None else (self.dimension,)


class _Vector(Condition):
    x: Real | None = None
    y: Real | None = None
    z: Real | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.components:
            raise ValueError(f"a {self.kind} needs x, y or z")
        return self

    @property
    def components(self) -> dict[int, float]:
        return {i: value for i, value in enumerate((self.x, self.y, self.z)) if value is not None}


class _Scalar(Condition):
    value: Real

    @property
    def components(self) -> dict[int, float]:
        return {POTENTIAL: self.value}


class Displacement(_Vector, _OnAnyGroup):
    """A component that is left out is free. A `radial` one points away from the `axis` (z) through `centre`."""

    unit = "mm"

    kind: Literal["displacement"] = "displacement"
    radial: Real | None = added(None)
    axis: Axis | None = added(None)
    centre: Place | None = added(None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.radial is None and not self.components:
            raise ValueError("a displacement needs x, y, z, radial or normal")
        if self.radial is None and (self.axis or self.centre):
            raise ValueError("axis and centre belong to a radial displacement")
        return self

    @property
    def has_size(self) -> bool:
        return super().has_size or bool(self.radial)

    def outwards(self, points: Array, axis: int) -> Array:
        """The radial unit vectors (point, 3) at `points` in mm. They vanish on the `axis`."""
        arms = (points - in_space(self.centre or (0.0, 0.0))) * (np.arange(3) != axis)
        lengths = np.linalg.norm(arms, axis=1, keepdims=True)
        return np.divide(
            arms, lengths, out=np.zeros_like(arms), where=lengths > 1e-9 * lengths.max(initial=0.0)
        )

    def prescribed(self, points: Array, axis: int) -> dict[int, Array]:
        values = {i: np.full(len(points), value) for i, value in self.components.items()}
        if self.radial is not None:
            values |= {i: self.radial * self.outwards(points, axis)[:, i] for i in range(3) if i != axis}
        return values

    def responses(self, name: str) -> dict[object, Channel]:
        along: dict[object, Channel] = {i: _reaction(name, "xyz"[i]) for i in self.components}
        return along if self.radial is None else along | {"radial": _reaction(name, "radial")}


class NormalDisplacement(Condition):
    """Along the outward normal of the mesh. The surface may slide."""

    unit, needs_outside = "mm", True

    kind: Literal["displacement"] = "displacement"
    normal: Real

    @property
    def has_size(self) -> bool:
        return bool(self.normal)

    @property
    def beyond_the_paper(self) -> str:
        return "normal displacements"

    def responses(self, name: str) -> dict[object, Channel]:
        return {"normal": _reaction(name, "normal")}


class Rigid(Condition):
    """It moves as one along its `axis`, under a `force` less `spring` times its travel. Its `mass` adds no weight."""

    unit = "mN"

    kind: Literal["rigid"] = "rigid"
    axis: Axis
    force: Real | None = added(None)
    spring: Annotated[Real | None, Unit("mN mm-1")] = added(None)
    mass: Annotated[NonNegative | None, Unit("g")] = added(None)
    damping: Annotated[NonNegative | None, Unit("mN s mm-1")] = added(None)

    @property
    def has_size(self) -> bool:
        return bool(self.force)

    @property
    def has_dynamics(self) -> bool:
        return bool(self.mass or self.damping)

    @property
    def beyond_the_paper(self) -> str:
        return "rigid parts"

    def prescribed(self, points: Array, axis: int) -> dict[int, Array]:
        return {i: np.zeros(len(points)) for i in range(3) if i != axis}

    def responses(self, name: str) -> dict[object, Channel]:
        return {"travel": Channel(f"travel_{name}", "mm", is_motion=True, is_local=True)}


class GasPressure(_Scalar):
    """It pushes on the deformed surface."""

    unit, needs_outside = "kPa", True

    kind: Literal["pressure"] = "pressure"

    @property
    def beyond_the_paper(self) -> str:
        return "follower pressure"


class Traction(_Vector):
    """Per undeformed area."""

    unit = "kPa"

    kind: Literal["traction"] = "traction"


class BodyForce(_Vector):
    unit, is_on_cells = "mN mm-3", True

    kind: Literal["body_force"] = "body_force"


class FieldOutside(_Vector):
    """The Lagrangian field in the air beyond a surface."""

    unit, is_electric, needs_outside = "kV mm-1", True, True

    kind: Literal["outside_field"] = "outside_field"


class SurfaceCharge(_Scalar):
    unit, is_electric = "nC mm-2", True

    kind: Literal["surface_charge"] = "surface_charge"


class SpaceCharge(_Scalar):
    unit, is_electric, is_on_cells = "nC mm-3", True, True

    kind: Literal["space_charge"] = "space_charge"


class Electrode(_Scalar, _OnAnyGroup):
    """A conductor."""

    is_electric = True

    @property
    def has_unknown_potential(self) -> bool:
        return True

    @property
    def beyond_the_paper(self) -> str | None:
        return "circuits or conductors of a given charge" if self.has_unknown_potential else None

    def responses(self, name: str) -> dict[object, Channel]:
        charge = Channel(f"charge_{name}", "nC", is_odd=True, is_local=True, lags=self.has_dynamics)
        curves: dict[object, Channel] = {POTENTIAL: charge}
        if self.has_unknown_potential:
            curves["potential"] = replace(charge, name=f"potential_{name}", unit="kV")
        if self.has_dynamics:
            curves["current"] = replace(charge, name=f"current_{name}", unit="nA")
        return curves


class Potential(Electrode):
    """Its source may lie behind a `resistance`, and it may have a `leakage` to earth."""

    unit = "kV"

    kind: Literal["potential"] = "potential"
    follows: str | Pairs = VOLTAGE.name
    resistance: Annotated[NonNegative | None, Unit("Mohm")] = added(None)
    leakage: Annotated[Positive | None, Unit("Mohm")] = added(None)

    @property
    def has_dynamics(self) -> bool:
        return bool(self.resistance or self.leakage)

    @property
    def has_unknown_potential(self) -> bool:
        return self.has_dynamics

    def prescribed(self, points: Array, axis: int) -> dict[int, Array]:
        return {POTENTIAL: np.full(len(points), self.value)}


class Charge(Electrode):
    """The `value` is that on the whole conductor. With 0 it floats."""

    unit = "nC"

    kind: Literal["charge"] = "charge"


CONDITIONS: dict[str, type[Condition]] = by_kind(
    Displacement | Rigid | GasPressure | Traction | BodyForce | FieldOutside
    | Potential | Charge | SurfaceCharge | SpaceCharge
)  # fmt: skip


def class_of(values: Mapping[str, Any]) -> type[Condition]:
    """That of the condition with these keys."""
    kind = values.get("kind")
    if kind == "spring":
        raise ValueError(
            "a spring belongs to a rigid part: {kind: rigid, group: NAME, axis: z, spring: mN/mm}"
        )
    if not isinstance(kind, str) or kind not in CONDITIONS:
        raise ValueError(f"kind={kind!r}: choose from {', '.join(CONDITIONS)}")
    return (
        NormalDisplacement
        if kind == "displacement" and values.get("normal") is not None
        else CONDITIONS[kind]
    )


def condition_of(values: Any) -> Any:
    """The condition with these keys, of which a null one counts as left out."""
    if not isinstance(values, Mapping):
        return values
    cls, given = class_of(values), {key: value for key, value in values.items() if value is not None}
    if "group" not in given:
        raise ValueError(
            "group is missing: name one of the mesh, or one that `groups` chooses by coordinates"
        )
    for key in sorted(map(str, given.keys() - cls.model_fields.keys())):
        if cls is NormalDisplacement:
            raise ValueError(f"a normal displacement is given alone; add a second condition for `{key}`")
        keys = ", ".join(each for each in cls.model_fields if each != "kind")
        raise ValueError(f"a {given['kind']} takes no `{key}`; its keys are {keys}")
    return cls.model_validate(given)


AnyCondition = Annotated[SerializeAsAny[Condition], BeforeValidator(condition_of)]
