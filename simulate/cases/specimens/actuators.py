"""Ready-made actuators: pre-stretched films on a rigid ring. Each is an axisymmetric `Mesh` with conditions."""

from abc import abstractmethod
from collections.abc import Mapping
from math import sqrt
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from dielast.simulate.cases.history import History
from dielast.simulate.cases.interfaces.curves import Symmetries
from dielast.simulate.cases.interfaces.networks import HasFieldLength, HasUnitCoordinates, Numbers
from dielast.simulate.cases.interfaces.sweeps import HasVoltageScale
from dielast.simulate.cases.specimens.mesh import Mesh
from dielast.simulate.cases.specimens.specimen import Specimen, Wrinkling, check_thickness
from dielast.simulate.channels import CHARGE, CURRENT, FILM_VOLTAGE, VOLTAGE, Channel, Channels
from dielast.simulate.constitutive.material import Material
from dielast.simulate.constitutive.reference import equilibrium_modulus, modulus_in_I2
from dielast.simulate.constitutive.terms import EPSILON_0
from dielast.simulate.mesh.geometry import assemble
from dielast.simulate.mesh.shapes import CellBlock
from dielast.simulate.settings import Count, NonNegative, Positive, Real, Unit, added

_Length = Annotated[Positive, Unit("mm")]
_Cells = tuple[Annotated[Count, Field(ge=3, le=2000)], Annotated[Count, Field(le=50)]]
_LAYER = 1.0  # in mounted thicknesses; cells grow in proportion to their distance from an edge, plus this
_BODY = 0.5  # in radii; far from the edges, cells are as large as they would be at this distance


def _graded(
    start: float, end: float, count: int, edges: list[float], layer: float, body: float
) -> NDArray[np.float64]:
    """count + 1 radii, which crowd towards `edges` on the scale `layer`, and are uniform on the scale `body`."""
    offsets = (end - start) * np.geomspace(1e-6, 1, 400)
    radii = np.unique(
        np.concatenate([start + offsets, end - offsets, np.linspace(start, end, 200)]).clip(start, end)
    )
    place = radii / body + sum(
        np.sign(radii - edge) * np.log1p(np.abs(radii - edge) / layer) for edge in edges
    )
    return np.interp(np.linspace(place[0], place[-1], count + 1), place, radii)


class Actuator(Specimen, HasVoltageScale, HasFieldLength, HasUnitCoordinates):
    """A film of this `thickness` at rest, stretched equibiaxially and clamped by a ring of inner `radius` (mm).

    Radii are as mounted. Before t = 0 the film has relaxed under its pre-stretch and its bias. Its section is meshed
    with `cells` quadrilaterals along the radius and through the thickness. The source drives it through a
    `resistance`, and it may have a `leakage` across its electrodes, both in MΩ. With `wrinkling="ignore"` a
    solve goes on when the film has lost its tension.
    """

    fe_problem = "actuator"
    mesh_keys = ("cells",)
    resamples_early_end = True
    motion: ClassVar[Channel] = Channel("deflection", "mm", is_motion=True)
    mesh_curve: ClassVar[str]  # the curve of `as_mesh()` from which `curve` comes
    held_by: ClassVar[str] = "pre-stretch"  # its load before t = 0, in words
    first_share: ClassVar[float] = 1.0  # of that load, which the first stage tries; a flat film is far softer

    thickness: _Length = 1.0
    prestretch: Annotated[Real, Field(ge=1, le=10)] = 3.0
    radius: _Length = 25.0
    cells: _Cells = (18, 1)
    resistance: Annotated[NonNegative, Unit("Mohm")] = added(0.0)
    leakage: Annotated[Positive | None, Unit("Mohm")] = added(None)
    wrinkling: Wrinkling = added("stop")

    @model_validator(mode="after")
    def _check_thickness(self) -> Self:
        check_thickness(self.thickness, self.radius / 5)
        return self

    @property
    def curve(self) -> str:
        """The name of its `motion`."""
        return self.motion.name

    def describe_load(self) -> str:
        """`held_by`, with the key that sets it."""
        key = self.held_by.replace("-", "")
        unit = f" {self.unit_of(key)}".removesuffix(" 1")
        return f"{self.held_by} (specimen.{key}={getattr(self, key):g}{unit})"

    @property
    def mounted_thickness(self) -> float:
        return self.thickness / self.prestretch**2

    @property
    def edges(self) -> list[float]:
        """The radii in mm at which a clamp or the end of an electrode disturbs the membrane state."""
        return [self.radius]

    @property
    def reference_length(self) -> float | None:
        """The length in mm of which `curve` is the stretch, or None if `curve` is a displacement."""
        return None

    @abstractmethod
    def as_mesh(self) -> Mesh:
        """The same actuator as a user would pose it. x is the radius, and y = 0 is the plane of the ring."""

    def _radii(self, start: float, end: float, count: int) -> NDArray[np.float64]:
        return _graded(start, end, count, self.edges, _LAYER * self.mounted_thickness, _BODY * self.radius)

    def _mesh(
        self, radii: NDArray[np.float64], electrode: float, conditions: Mapping[str, Any], **probes: Any
    ) -> Mesh:
        """The film between `radii`, with electrodes out to the radius `electrode`, and further `conditions`."""
        half = self.mounted_thickness / 2
        heights = np.linspace(-half, half, self.cells[1] + 1)
        points = np.stack(np.meshgrid(radii, heights, indexing="ij"), axis=-1).reshape(-1, 2)
        origins = np.arange(len(points)).reshape(len(radii), len(heights))[:-1, :-1].ravel()
        cells = origins[:, None] + np.array([0, len(heights), len(heights) + 1, 1])
        geometry = assemble(points, [CellBlock("quadrilateral", cells, 1)], {(2, 1): "film"}, oriented=False)
        groups: dict[str, Any] = {"ring": {"x": self.radius}, "inner": {"x": float(radii[0])}}
        groups |= {
            name: {"x": (0.0, electrode), "y": side * half} for name, side in (("lower", -1), ("upper", 1))
        }
        common = {
            "clamp": {"kind": "displacement", "group": "ring", "x": 0, "y": 0},
            "earth": {"kind": "potential", "group": "lower", "value": 0},
            "live": {
                "kind": "potential",
                "group": "upper",
                "value": 1,
                "resistance": self.resistance or None,
                "leakage": self.leakage,
            },
        }
        settings = {
            "geometry": geometry,
            "kinematics": "axisymmetric",
            "prestretch": {"film": self.prestretch},
        }
        return Mesh.parse(
            settings | {"groups": groups, "conditions": common | dict(conditions), "probes": probes}
        )

    def _check_span(self, key: str) -> None:
        """An inner edge must leave a film on both sides, which is a few thicknesses wide."""
        inner, least = getattr(self, key), max(4 * self.mounted_thickness, 1e-3 * self.radius)
        if least / 4 > self.radius - least:
            raise ValueError(
                f"thickness={self.thickness:g} leaves no room for a film inside radius={self.radius:g}; both are in mm"
            )
        if not least / 4 <= inner <= self.radius - least:
            raise ValueError(
                f"{key}={inner:g} must be between {least / 4:.3g} and {self.radius - least:.4g}, inside the ring"
            )

    @property
    def has_own_dynamics(self) -> bool:
        return bool(self.resistance or self.leakage)

    def check_loading(self, history: History) -> None:
        if (history.stretch != 1).any():
            raise ValueError(
                f"specimen={self.kind} is driven by its voltage alone, so the loading must keep the stretch at 1 "
                "(try loading=pulses, or loading=sine)"
            )

    def beyond_the_paper(self) -> str:
        return "axisymmetric actuators"

    def prescribed_I1(self, history: History) -> float:
        return 2 * self.prestretch**2 + self.prestretch**-4

    @classmethod
    def channels_of(cls, config: Mapping[str, Any]) -> Channels:
        circuit = (FILM_VOLTAGE, CURRENT) if config.get("resistance") or config.get("leakage") else ()
        return Channels((VOLTAGE,), (cls.motion, CHARGE, *circuit))

    @classmethod
    def symmetries(cls, config: Mapping[str, Any]) -> Symmetries:
        return Symmetries(rests_at_zero=False, is_settled=True)

    def voltage_scale(self, material: Material) -> float:
        area = self.prestretch**2
        modulus = equilibrium_modulus(material, 2 * area + self.prestretch**-4)
        modulus += area * modulus_in_I2(material, area**2 + 2 / area)
        return (
            self.thickness
            / self.prestretch
            * sqrt(modulus / (EPSILON_0 * (material.m_k or material.eps_eq or 1.0)))
        )

    @classmethod
    def field_length(cls, number: Numbers) -> Any:
        return number("thickness") / number("prestretch")

    @classmethod
    def unit_coordinates(
        cls, xp: Any, number: Numbers, position: tuple[Any, Any, Any]
    ) -> tuple[Any, Any, Any]:
        """Along the radius, through the thickness, and across the layer at an edge, which scales with the thickness."""
        thickness = number("thickness") / number("prestretch") ** 2
        along, distance = cls._along_radius(xp, number, position[0])
        return along, position[1] / thickness + 0.5, (1 + xp.tanh(distance / (2 * thickness))) / 2

    @classmethod
    def _along_radius(cls, xp: Any, number: Numbers, radius: Any) -> tuple[Any, Any]:
        """The coordinate of `radius` from 0 to 1, and its signed distance in mm from the edge that matters."""
        return radius / number("radius"), number("radius") - radius


class Circular(Actuator):
    """A flat film with a central disc of electrodes, whose radius is `electrode` (mm).

    Its curve `actuation` is the radius of the electrodes over that before the voltage comes on.
    """

    motion = Channel("actuation", "1", rest=1.0, is_motion=True)
    mesh_curve = "probe_edge_x"

    kind: Literal["circular"] = "circular"
    electrode: _Length = 12.5
    cells: _Cells = (28, 1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_span("electrode")
        return self

    @property
    def edges(self) -> list[float]:
        return [self.electrode, self.radius]

    @property
    def reference_length(self) -> float:
        return self.electrode

    def as_mesh(self) -> Mesh:
        active = round(0.42 * self.cells[0])
        inner = self._radii(0.0, self.electrode, active)
        radii = np.append(inner, self._radii(self.electrode, self.radius, self.cells[0] - active)[1:])
        return self._mesh(radii, self.electrode, {}, edge=(self.electrode, 0.0))

    @classmethod
    def _along_radius(cls, xp: Any, number: Numbers, radius: Any) -> tuple[Any, Any]:
        edge = number("electrode")
        return (
            1 + (radius - edge) / xp.where(radius < edge, edge, number("radius") - edge)
        ) / 2, radius - edge


class Cone(Actuator):
    """An annulus with electrodes all over, around a rigid disc whose radius is `hub` (mm).

    The hub is pulled along the axis by `bias` (mN) less `spring` (mN/mm) times its `deflection` (mm), which is the
    curve. A negative spring stands for a bistable bias. The hub has a `mass` (g), which adds no weight, and a
    `damping` (mN s/mm).
    """

    mesh_curve, held_by, first_share = "travel_hub", "bias", 0.3

    kind: Literal["cone"] = "cone"
    hub: _Length = 10.0
    bias: Annotated[Real, Unit("mN")] = 500.0
    spring: Annotated[Real, Unit("mN mm-1")] = 0.0
    mass: Annotated[NonNegative, Unit("g")] = added(0.0)
    damping: Annotated[NonNegative, Unit("mN s mm-1")] = added(0.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_span("hub")
        return self

    @property
    def edges(self) -> list[float]:
        return [self.hub, self.radius]

    @property
    def has_own_dynamics(self) -> bool:
        return super().has_own_dynamics or bool(self.mass or self.damping)

    def as_mesh(self) -> Mesh:
        hub = {"kind": "rigid", "group": "inner", "axis": "y", "force": self.bias, "spring": self.spring}
        hub |= {"mass": self.mass or None, "damping": self.damping or None}
        radii = self._radii(self.hub, self.radius, self.cells[0])
        return self._mesh(radii, self.radius, {"hub": hub | {"relaxed": True}})

    @classmethod
    def _along_radius(cls, xp: Any, number: Numbers, radius: Any) -> tuple[Any, Any]:
        hub, ring = number("hub"), number("radius")
        # A membrane under a central load has a logarithmic profile.
        return xp.log(xp.maximum(radius, hub / 2) / hub) / xp.log(ring / hub), xp.minimum(
            radius - hub, ring - radius
        )


class Diaphragm(Actuator):
    """A film with electrodes all over, which a constant `pressure` (kPa) inflates.

    Its curve `deflection` is the height of its centre above the plane of the ring, in mm.
    """

    mesh_curve, held_by, first_share = "probe_centre_y", "pressure", 0.5

    kind: Literal["diaphragm"] = "diaphragm"
    pressure: Annotated[Real, Unit("kPa")] = 0.4

    def as_mesh(self) -> Mesh:
        gas = {"kind": "pressure", "group": "lower", "value": self.pressure, "relaxed": True}
        return self._mesh(
            self._radii(0.0, self.radius, self.cells[0]), self.radius, {"gas": gas}, centre=(0.0, 0.0)
        )
