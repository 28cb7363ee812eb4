"""`specimen=mesh`, and the checks that it poses a problem with one solution."""

from collections.abc import Collection, Mapping
from itertools import combinations
from numbers import Real as Number
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, InstanceOf, StringConstraints, computed_field, field_validator, model_validator

from dielast.simulate.cases.files import mesh_settings, volume_changes
from dielast.simulate.cases.loading import History
from dielast.simulate.cases.specimens.conditions import (
    DIRICHLET_KINDS,
    MECHANICAL_KINDS,
    VOLUME_KINDS,
    Condition,
)
from dielast.simulate.cases.specimens.field_reach import cells_with_field
from dielast.simulate.cases.specimens.specimen import Numbers, Specimen, Symmetries
from dielast.simulate.constitutive.material import Material
from dielast.simulate.constitutive.terms import MaxwellBranches
from dielast.simulate.errors import InputError
from dielast.simulate.mesh.files import read_geometry
from dielast.simulate.mesh.geometry import Geometry, Group
from dielast.simulate.result import Result
from dielast.simulate.settings import Positive, Real, Unit

# These become part of the names of curves, in every format of export.
_Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,39}$")]


class Mesh(Specimen):
    """A user's mesh with conditions on its physical groups; make one with `Mesh.from_file`.

    `scale` is the file's unit of length in mm. `materials` gives, for volume groups, the parameters that
    differ from the case's material. `probes` are points of the undeformed body, in mm.
    """

    fe_problem = "mesh"

    kind: Literal["mesh"] = "mesh"
    # The content travels with the case, because a worker may not see the file.
    geometry: InstanceOf[Geometry] = Field(exclude=True, repr=False)
    scale: Annotated[Positive, Unit("mm")] = 1.0
    conditions: dict[_Name, Condition] = Field(default_factory=dict)
    materials: dict[str, dict[str, Any]] = Field(default_factory=dict)
    probes: Annotated[dict[_Name, tuple[Real, Real, Real]], Unit("mm")] = Field(default_factory=dict)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def sha256(self) -> str:
        return self.geometry.sha256

    @classmethod
    def from_file(cls, file: str | Path, *, facet_file: str | Path | None = None, **settings: Any) -> Self:
        """From a `.msh` or `.xdmf` file and the keys `scale`, `conditions`, `materials` and `probes`."""
        geometry = read_geometry(Path(file), None if facet_file is None else Path(facet_file))
        if isinstance(settings.get("materials"), Mapping):
            given = settings["materials"].items()
            settings["materials"] = {str(group): volume_changes(group, values) for group, values in given}
        return cls.parse({**settings, "geometry": geometry}, "specimen")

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
        for name, condition in self.conditions.items():
            try:
                self._check_group(condition)
            except InputError as error:
                raise ValueError(f"conditions.{name}: {error}") from None
        for (a, first), (b, second) in combinations(((key, self.volume(key)) for key in self.materials), 2):
            if np.isin(first.members, second.members).any():
                raise ValueError(f"materials.{a} and materials.{b} are given for the same cells")
        for key in self.materials:
            self.volume(key)
        for name, point in self.probes.items():
            if not self.geometry.contains(np.array(point) / self.scale):
                raise ValueError(f"probes.{name}={list(point)} mm is outside the mesh")
        self._check_conflicts()
        for body in self.geometry.bodies:
            self._check_support(body)
        return self

    def check_loading(self, history: History) -> None:
        if not (self.has_own_field or history.voltage.any()):
            return
        electrodes = self.dirichlet_vertices(3)
        for body in self.geometry.bodies:
            if not np.isin(body, electrodes).any():
                raise InputError(
                    f"the potential of {self._describe(body)} floats: give it a condition of kind potential"
                )

    def check_material(self, material: Material, history: History) -> None:
        materials, index = self.volume_materials(material)
        lacks_permittivity = ~np.array([each.is_dielectric for each in materials])[index]
        if not (lacks_permittivity.any() and (self.has_own_field or history.voltage.any())):
            return
        conditions = [(self.group(each), each) for each in self.conditions.values()]
        if not (exposed := lacks_permittivity & cells_with_field(self.geometry, conditions, history)).any():
            return
        for key in self.materials:
            if exposed[self.volume(key).members].any():
                raise ValueError(
                    f"a field can reach the volume {key}, which has no permittivity: give "
                    f"specimen.materials.{key}.eps_eq, or shield it with an electrode"
                )
        named = [str(g) for g in self.geometry.groups if g.dimension == 3 and exposed[g.members].any()]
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
        return config

    @property
    def has_own_field(self) -> bool:
        return any(each.is_electric and each.follows != "voltage" for each in self.conditions.values())

    def own_load_times(self) -> NDArray[np.float64]:
        return np.concatenate([np.empty(0), *(each.own_history()[0] for each in self.conditions.values())])

    def form_signature(self) -> tuple[Any, ...]:
        return self.geometry.cells.shape[1], *sorted(each.kind for each in self.conditions.values())

    def remarks(self, history: History, result: Result) -> list[str]:
        followed = {each.follows for each in self.conditions.values()}
        applied = {"stretch": (history.stretch != 1).any(), "voltage": history.voltage.any()}
        unused = [name for name in applied if applied[name] and name not in followed]
        if result.status != "ok" or not unused:
            return []
        return [f"no condition follows the loading's {' or '.join(unused)}, so it has no effect"]

    @classmethod
    def outputs(cls, config: Mapping[str, Any], curves: Collection[str]) -> list[str]:
        return [
            "force",
            "charge",
            *sorted(c for c in curves if c.startswith(("force_", "charge_", "probe_"))),
        ]

    @classmethod
    def symmetries(cls, config: Mapping[str, Any]) -> Symmetries:
        loads = [c for c in config["conditions"].values() if any(c[key] for key in ("x", "y", "z", "value"))]
        return Symmetries(
            is_symmetric=all((c["follows"] == "voltage") != (c["kind"] in MECHANICAL_KINDS) for c in loads),
            rests_at_zero=all(c["follows"] in ("stretch", "voltage") for c in loads),
            is_autonomous=all(isinstance(c["follows"], str) for c in loads),
        )

    @classmethod
    def lengths(cls, number: Numbers) -> tuple[Any, Any, Any]:
        return (number("scale"),) * 3

    def group(self, condition: Condition) -> Group:
        return self.geometry.group(condition.group, condition.dimensions)

    def volume(self, key: str) -> Group:
        return self.geometry.group(key, (3,))

    def volume_materials(self, default: Material) -> tuple[list[Material], NDArray[np.int64]]:
        """The materials in use, and the index (cell,) of each cell's own."""
        materials, index = [default], np.zeros(len(self.geometry.cells), np.int64)
        for key, changes in self.materials.items():
            index[self.volume(key).members] = len(materials)
            materials.append(Material.parse({**dict(default), **changes}, f"specimen.materials.{key}"))
        used, index = np.unique(index, return_inverse=True)
        return [materials[i] for i in used], index

    def interfaces(self) -> frozenset[tuple[int, int]]:
        """The dimension and the tag of each group across whose inner faces the stress may jump.

        They depend on the setup and not on its numbers, so the cases of a sweep share their stored mesh.
        """
        groups = [self.volume(key) for key in self.materials]
        groups += [self.group(c) for c in self.conditions.values() if c.kind not in VOLUME_KINDS]
        return frozenset((group.dimension, group.tag) for group in groups)

    def dirichlet_vertices(self, component: int) -> NDArray[np.int64]:
        """The vertices at which a displacement component (0 to 2) or the potential (3) is prescribed."""
        prescribed = [
            c for c in self.conditions.values() if c.kind in DIRICHLET_KINDS and component in c.components
        ]
        return np.concatenate(
            [np.empty(0, np.int64), *(self.geometry.vertices_of(self.group(c)) for c in prescribed)]
        )

    def _describe(self, body: NDArray[np.int64]) -> str:
        centre = ", ".join(f"{x:.5g}" for x in self.scale * self.geometry.points[body].mean(axis=0))
        return "the mesh" if len(self.geometry.bodies) == 1 else f"the separate body around ({centre}) mm"

    def _check_group(self, condition: Condition) -> None:
        group, geometry = self.group(condition), self.geometry
        is_face = group.dimension != 2 or group.members.shape[1] == (
            3 if geometry.vertices.shape[1] == 4 else 4
        )
        if (
            not is_face
            or group.members.min() < 0
            or (group.dimension == 2 and not geometry.neighbours(group).all())
        ):
            raise InputError(f"{group} does not lie on the cells of the mesh; embed it in the volume")
        if condition.kind == "outside_field" and (geometry.neighbours(group) > 1).any():
            raise InputError(f"{group} lies inside the body, where there is no outside field")

    def _check_conflicts(self) -> None:
        prescribed = [(name, c) for name, c in self.conditions.items() if c.kind in DIRICHLET_KINDS]
        for (a, first), (b, second) in combinations(prescribed, 2):
            values = [
                (first.components[i], second.components[i])
                for i in first.components.keys() & second.components
            ]
            agree = all(x == y and (x == 0 or first.follows == second.follows) for x, y in values)
            these, those = (self.geometry.vertices_of(self.group(condition)) for condition in (first, second))
            if not agree and np.isin(these, those).any():
                raise ValueError(
                    f"conditions.{a} and conditions.{b} give different values where their groups touch"
                )

    def _check_support(self, body: NDArray[np.int64]) -> None:
        points = self.geometry.points
        centre, size = points[body].mean(axis=0), np.ptp(points[body], axis=0).max()
        rows = []  # how each prescribed component moves under three translations and three rotations
        for axis, direction in enumerate(np.eye(3)):
            arms = (points[np.intersect1d(body, self.dirichlet_vertices(axis))] - centre) / size
            rows.append(np.hstack([np.broadcast_to(direction, arms.shape), np.cross(arms, direction)]))
        restraint = np.vstack(rows)
        stiffness, motions = np.linalg.eigh(restraint.T @ restraint)
        if stiffness[0] <= 1e-13 * max(stiffness[-1], 1.0):
            loose = [axis for axis, prescribed in zip("xyz", rows, strict=True) if not len(prescribed)]
            motion = (
                f"move along {', '.join(loose)}"
                if loose
                else f"rotate about {'xyz'[abs(motions[3:, 0]).argmax()]}"
            )
            raise ValueError(
                f"{self._describe(body)} can {motion} as a rigid body: hold it with a displacement"
            )
