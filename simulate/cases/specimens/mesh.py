"""`specimen=mesh`: a user's own geometry, with conditions on its groups."""

import warnings
from collections.abc import Iterator, Mapping
from itertools import combinations
from numbers import Real as Number
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, InstanceOf, computed_field, field_validator, model_validator

from dielast.simulate.cases.files import mesh_settings, volume_changes
from dielast.simulate.cases.history import History, columns_of
from dielast.simulate.cases.interfaces.curves import Symmetries
from dielast.simulate.cases.interfaces.networks import HasLengths, Numbers
from dielast.simulate.cases.specimens.conditions import AnyCondition, condition_of
from dielast.simulate.cases.specimens.field_reach import cells_with_field
from dielast.simulate.cases.specimens.mesh_channels import channels_on, symmetries_under
from dielast.simulate.cases.specimens.specimen import Specimen, Wrinkling
from dielast.simulate.cases.specimens.well_posed import Placed, Setup
from dielast.simulate.channels import COMMON_LOADS, Channels
from dielast.simulate.constitutive.material import Material
from dielast.simulate.constitutive.terms import MaxwellBranches
from dielast.simulate.errors import InputError, InputWarning
from dielast.simulate.mesh.files import read_geometry
from dielast.simulate.mesh.geometry import Geometry, Group
from dielast.simulate.mesh.node_sets import stray_nodes
from dielast.simulate.mesh.scripts.geo import Script
from dielast.simulate.mesh.selection import Place, Selection, in_space, with_selections
from dielast.simulate.result import Result
from dielast.simulate.settings import Name, Positive, Real, Settings, Unit, added

# The lengths in mm between which a unit is not doubted. Below them lie devices that are drawn in metres.
_USUAL_SIZES = 0.5, 2000.0


class _Parameters(Settings):
    parameters: dict[Name, Real]


def extent_of(geometry: Geometry, scale: float = 1.0) -> str:
    """The lengths along the axes, in words."""
    lengths = scale * np.ptp(geometry.points[:, : geometry.dimension], axis=0)
    return f"{' × '.join(f'{length:.4g}' for length in lengths)} mm"


def _doubt_the_unit(file: str | Path, geometry: Geometry) -> None:
    size, (least, most) = np.ptp(geometry.points, axis=0).max(), _USUAL_SIZES
    if not least <= size <= most:
        unit, scale = ("metres", 1000) if size < least else ("µm", 0.001)
        warnings.warn(
            f"{file}: the body measures {extent_of(geometry)}. If it is drawn in {unit}, give specimen.scale={scale}; "
            "specimen.scale=1 confirms mm.",
            InputWarning,
            stacklevel=3,
        )


class Mesh(Specimen, HasLengths):
    """A user's mesh with conditions on its physical groups; make one with `Mesh.from_file`.

    `scale` is the file's unit of length in mm. `materials` gives, for groups of cells, the parameters that
    differ from the case's material, and `prestretch` the stretch under which they have relaxed into the shape of
    the mesh. `probes` are points of the mesh in mm, or names of groups of one point. `groups` chooses further
    groups by coordinates. A 2-D mesh needs `kinematics`, and a `.geo` script takes `parameters`.
    With `wrinkling="ignore"` a solve goes on when a film has lost its tension.
    """

    fe_problem = "mesh"

    kind: Literal["mesh"] = "mesh"
    # The content travels with the case, because a worker may not see the file.
    geometry: InstanceOf[Geometry] = Field(exclude=True, repr=False)
    script: InstanceOf[Script] | None = Field(None, exclude=True, repr=False)
    scale: Annotated[Positive, Unit("mm")] = 1.0
    conditions: dict[Name, AnyCondition] = Field(default_factory=dict)
    materials: dict[str, dict[str, Any]] = Field(default_factory=dict)
    probes: Annotated[dict[Name, Place | str], Unit("mm")] = Field(default_factory=dict)
    groups: Annotated[dict[Name, Selection], Unit("mm")] = added({})
    prestretch: dict[str, Positive | tuple[Positive, Positive, Positive]] = added({})
    kinematics: Literal["axisymmetric", "plane_strain"] | None = added(None)
    parameters: dict[Name, Real] = added({})
    wrinkling: Wrinkling = added("stop")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def sha256(self) -> str:
        return self.geometry.sha256

    @classmethod
    def from_file(cls, file: str | Path, *, facet_file: str | Path | None = None, **settings: Any) -> Self:
        """From a mesh file, a `.geo` script or a CAD file, and the other keys of the class."""
        parameters = _Parameters.parse(
            {"parameters": settings.get("parameters") or {}}, "specimen"
        ).parameters
        geometry, script = read_geometry(
            Path(file), None if facet_file is None else Path(facet_file), parameters
        )
        if "scale" not in settings and not (script and script.states_its_unit):
            _doubt_the_unit(file, geometry)
        if isinstance(settings.get("materials"), Mapping):
            given = settings["materials"].items()
            settings["materials"] = {str(group): volume_changes(group, values) for group, values in given}
        if isinstance(settings.get("prestretch"), Mapping):
            settings["prestretch"] = {str(group): value for group, value in settings["prestretch"].items()}
        mesh = cls.parse({**settings, "geometry": geometry, "script": script}, "specimen")
        for doubt in mesh._inexact_groups():
            warnings.warn(f"{file}: {doubt}.", InputWarning, stacklevel=2)
        return mesh

    def _inexact_groups(self) -> Iterator[str]:
        """Where a group that is in use differs from the nodes or the coordinates that name it."""
        geometry, placed = self.grouped, self.setup().conditions.values()
        used = [*(each.group for each in placed), *map(self.volume, (*self.materials, *self.prestretch))]
        for group in {(each.dimension, each.tag): each for each in used}.values():
            if group.name in self.groups:
                if count := self.groups[group.name].cuts(geometry, self.scale, group):
                    yield (
                        f"groups.{group.name} cuts through {count} of the mesh's cells or faces, and a group has only "
                        "whole ones, so its shape is not the one that you gave. Mesh along its edge"
                    )
            elif count := len(stray_nodes(geometry, group)):
                yield f"the set {group.name} stands for its whole faces, which leaves out {count} of its nodes"

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some values changed. Other `parameters` run the script again."""
        if self.script is None or changes.get("parameters", self.parameters) == self.parameters:
            return super().replace(**changes)
        return self.from_file(self.script.path, **dict(self) | changes)

    @classmethod
    def from_config(cls, values: Mapping[str, Any]) -> Self:
        return cls.from_file(**mesh_settings(values))

    @field_validator("materials")
    @classmethod
    def _in_canonical_form(cls, materials: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        """Equal materials must give equal ids. The values are checked together with the case's material."""

        def canonical(group: str, key: str, value: Any) -> Any:
            if key == "branches":
                return MaxwellBranches.parse({key: value}, group).model_dump().get(key, {})
            return float(value) if isinstance(value, Number) and not isinstance(value, bool) else value

        return {g: {k: canonical(g, k, v) for k, v in changes.items()} for g, changes in materials.items()}

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_kinematics()
        channels_on(self.conditions, self.probes)
        if self.parameters and self.script is None:
            raise ValueError("parameters needs a .geo script, and this is a finished mesh")
        if self.scale != 1 and self.script and self.script.states_its_unit:
            raise ValueError(
                "a STEP file states its unit, and is converted to mm, so leave out scale. To resize it, give as "
                'file a .geo script with the line Merge "FILE"; and keep scale'
            )
        self.setup().check()
        for key, named in (("materials", self.materials), ("prestretch", self.prestretch)):
            for (a, first), (b, second) in combinations(((name, self.volume(name)) for name in named), 2):
                if np.isin(first.members, second.members).any():
                    raise ValueError(f"{key}.{a} and {key}.{b} are given for the same cells")
        for name in self.materials:
            self.volume(name)
        self.prestretches()
        for name, point in self.probe_points().items():
            is_in_plane = self.geometry.dimension == 3 or not point[2]
            if not (is_in_plane and self.geometry.contains(point / self.scale)):
                raise ValueError(f"probes.{name}={point.tolist()} mm is outside the mesh")
        return self

    def _check_kinematics(self) -> None:
        if self.geometry.dimension == 2 and self.kinematics is None:
            raise ValueError(
                "this is a 2-D mesh: give kinematics: axisymmetric (x is the radius) or plane_strain. If it should "
                "be a solid, its volume is in no physical group"
            )
        if self.geometry.dimension == 3 and self.kinematics is not None:
            raise ValueError("kinematics is for a 2-D mesh, and this one is a solid")
        radii = self.geometry.points[:, 0]
        if self.is_axisymmetric and radii.min() < -1e-9 * np.ptp(radii):
            raise ValueError("x is the radius of an axisymmetric mesh, so it must not be negative")

    @property
    def is_axisymmetric(self) -> bool:
        return self.kinematics == "axisymmetric"

    @property
    def grouped(self) -> Geometry:
        """The geometry, with the groups that `groups` chooses, and on the curves of its script."""
        straight = with_selections(self.geometry, tuple(sorted(self.groups.items())), self.scale)
        return self.script.curved.with_groups_of(straight) if self.script and self.script.curved else straight

    def on_cells(self, finer: Geometry | None) -> Self:
        """The same body on a `finer` version of `grouped`, if there is one."""
        return (
            self
            if finer is None
            else self.model_copy(update={"geometry": finer, "groups": {}, "script": None})
        )

    def setup(self) -> Setup:
        """The conditions on their groups, in the order of their names."""
        placed, geometry = {}, self.grouped
        for name, condition in sorted(self.conditions.items()):
            try:
                group = geometry.group(condition.group, condition.dimensions(geometry.dimension))
            except InputError as error:
                raise InputError(f"conditions.{name}: {error}") from None
            axis = dict(condition).get("axis") or ("y" if self.is_axisymmetric else "z")
            placed[name] = Placed(condition, group, "xyz".index(axis))
        return Setup(geometry, self.scale, placed, self.is_axisymmetric)

    def check_loading(self, history: History) -> None:
        if self.has_field(history):
            self.setup().check_earthing()

    def beyond_the_paper(self) -> str | None:
        if self.kinematics:
            return "2-D meshes"
        if self.prestretch or any(each.relaxed for each in self.conditions.values()):
            return "pre-stretch or relaxed loads"
        return next(filter(None, (each.beyond_the_paper for each in self.conditions.values())), None)

    def check_material(self, material: Material, history: History) -> None:
        materials, index = self.volume_materials(material)
        limits, I1 = (
            np.array([each.jm or np.inf for each in materials])[index],
            (self.prestretches() ** 2).sum(axis=1),
        )
        if (is_beyond := limits <= I1 - 3).any():
            cell = is_beyond.argmax()
            raise ValueError(
                f"the pre-stretch prescribes I1 - 3 = {I1[cell] - 3:.4g}, which Gent's limit jm={limits[cell]:.4g} "
                "forbids: lower it, or raise jm"
            )
        lacks_permittivity = ~np.array([each.is_dielectric for each in materials])[index]
        if not (lacks_permittivity.any() and self.has_field(history)):
            return
        conditions = [(group, condition) for condition, group, _ in self.setup().conditions.values()]
        if not (exposed := lacks_permittivity & cells_with_field(self.grouped, conditions, history)).any():
            return
        for key in self.materials:
            if exposed[self.volume(key).members].any():
                raise ValueError(
                    f"a field can reach the volume {key}, which has no permittivity: give "
                    f"specimen.materials.{key}.eps_eq, or shield it with an electrode"
                )
        named = [
            str(g)
            for g in self.grouped.groups
            if g.dimension == self.geometry.dimension and exposed[g.members].any()
        ]
        raise ValueError(
            f"a field can reach {' and '.join(named) or 'the mesh'}, whose material has no permittivity: "
            "give material.eps_eq"
        )

    def config(self, material: Material) -> dict[str, Any]:
        """A key that a later release added is left out of a volume, if it and the case are at its default."""
        config, stated = super().config(material), material.model_dump()
        config["materials"] = {
            group: {key: value for key, value in changes.items() if key in stated or value not in (None, {})}
            for group, changes in config["materials"].items()
        }
        if self.script is not None:
            # The script names the family of meshes, over which a surrogate can learn the parameters.
            config |= {"sha256": self.script.sha256, "mesh_sha256": self.sha256}
        return config

    def has_field(self, history: History) -> bool:
        return bool(history.voltage.any()) or any(each.is_live(history) for each in self.conditions.values())

    @property
    def has_own_dynamics(self) -> bool:
        return any(each.has_dynamics for each in self.conditions.values())

    def own_load_times(self) -> NDArray[np.float64]:
        own = (each.follows for each in self.conditions.values() if not isinstance(each.follows, str))
        return np.concatenate([np.empty(0), *(columns_of(pairs)[0] for pairs in own)])

    def form_signature(self) -> tuple[Any, ...]:
        return self.geometry.shape, self.grouped.cells.shape[1]

    def notes(self, history: History, result: Result) -> dict[str, str]:
        unused = [
            each.name for each in COMMON_LOADS if each not in self.channels.loads and history.applies(each)
        ]
        if result.status != "ok" or not unused:
            return {}
        return {
            "unused_load": f"No condition follows the loading's {' or '.join(unused)}, so it has no effect."
        }

    @classmethod
    def channels_of(cls, config: Mapping[str, Any]) -> Channels:
        return channels_on(
            {name: condition_of(each) for name, each in config["conditions"].items()}, config["probes"]
        )

    @classmethod
    def symmetries(cls, config: Mapping[str, Any]) -> Symmetries:
        return symmetries_under(map(condition_of, config["conditions"].values()), "prestretch" in config)

    @classmethod
    def lengths(cls, number: Numbers) -> tuple[Any, Any, Any]:
        return (number("scale"),) * 3

    def volume(self, key: str) -> Group:
        """The group of cells with this name or number."""
        return self.grouped.group(key, (self.geometry.dimension,))

    def prestretches(self) -> NDArray[np.float64]:
        """The stretches (cell, 3) along the axes that take each cell from rest to its shape in the mesh."""
        stretches = np.ones((len(self.geometry.cells), 3))
        for key, given in self.prestretch.items():
            if not isinstance(given, tuple):  # equibiaxial, with the thickness along the mesh's last axis
                given = (
                    (given, given, given**-2) if self.geometry.dimension == 3 else (given, given**-2, given)
                )
            volume = np.prod(given)
            if abs(volume - 1) > 0.01:
                raise InputError(
                    f"prestretch.{key}={list(given)} must keep the volume, so its product must be 1"
                )
            stretches[self.volume(key).members] = np.array(given) / np.cbrt(volume)
        return stretches

    def probe_points(self) -> dict[str, NDArray[np.float64]]:
        """The place (3,) in mm of each probe, in the order of their names."""
        points = {}
        for name, place in sorted(self.probes.items()):
            if not isinstance(place, str):
                points[name] = in_space(place)
                continue
            vertices = self.grouped.group(place, (0,)).members
            if vertices.size != 1 or vertices.min() < 0:
                raise InputError(f"probes.{name}: the group {place} must be one vertex of the mesh")
            points[name] = self.scale * self.geometry.points[vertices.item()]
        return points

    def volume_materials(self, default: Material) -> tuple[list[Material], NDArray[np.int64]]:
        """The materials in use, and the index (cell,) of each cell's own."""
        materials, index = [default], np.zeros(len(self.geometry.cells), np.int64)
        for key, changes in self.materials.items():
            index[self.volume(key).members] = len(materials)
            # Networks were learned for one rubber, so a volume with parameters of its own does not inherit them.
            changes = {"learned": None, **changes} if changes else changes
            materials.append(Material.parse({**dict(default), **changes}, f"specimen.materials.{key}"))
        used, index = np.unique(index, return_inverse=True)
        return [materials[i] for i in used], index

    def materials_in(self, default: Material) -> list[Material]:
        return self.volume_materials(default)[0]

    def interfaces(self) -> frozenset[tuple[int, int]]:
        """The dimension and the tag of each group across whose inner faces the stress may jump.

        They depend on the setup and not on its numbers, so the cases of a sweep share their stored mesh.
        """
        groups = [self.volume(key) for key in (*self.materials, *self.prestretch)]
        groups += [group for each, group, _ in self.setup().conditions.values() if not each.is_on_cells]
        return frozenset((group.dimension, group.tag) for group in groups)
