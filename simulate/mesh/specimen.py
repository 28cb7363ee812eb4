"""`specimen=mesh`, and the checks that it poses a problem with one solution."""

from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, InstanceOf, StringConstraints, computed_field, model_validator

from dielast.simulate.errors import InputError
from dielast.simulate.material import Material
from dielast.simulate.mesh.conditions import HELD_KINDS, VOLUME_KINDS, Condition
from dielast.simulate.mesh.files import read_geometry
from dielast.simulate.mesh.geometry import Geometry, Group
from dielast.simulate.spec import Positive, Real, Spec

# These become part of the names of curves, in every format of export.
_Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,39}$")]


class Mesh(Spec):
    """A user's mesh with conditions on its physical groups; make one with `Mesh.from_file`.

    `scale` is the file's unit of length in mm. `materials` gives, for volume groups, the parameters that
    differ from the case's material. `probes` are points of the undeformed body, in mm.
    """

    kind: Literal["mesh"] = "mesh"
    # The content travels with the case, because a worker may not see the file.
    geometry: InstanceOf[Geometry] = Field(exclude=True, repr=False)
    scale: Positive = 1.0
    conditions: dict[_Name, Condition] = Field(default_factory=dict)
    materials: dict[str, dict[str, Real | None]] = Field(default_factory=dict)
    probes: dict[_Name, tuple[Real, Real, Real]] = Field(default_factory=dict)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def sha256(self) -> str:
        return self.geometry.sha256

    @classmethod
    def from_file(cls, file: str | Path, *, facet_file: str | Path | None = None, **settings: Any) -> "Mesh":
        """From a `.msh` or `.xdmf` file and the keys `scale`, `conditions`, `materials` and `probes`."""
        geometry = read_geometry(Path(file), None if facet_file is None else Path(facet_file))
        if isinstance(settings.get("materials"), Mapping):
            settings["materials"] = {str(group): values for group, values in settings["materials"].items()}
        return cls.parse({**settings, "geometry": geometry}, "specimen")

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
        """Dimension and tag of the groups at whose faces the stress may jump, if these lie inside the body.

        They follow the setup and not its numbers, so the cases of a sweep share their stored mesh.
        """
        groups = [self.volume(key) for key in self.materials]
        groups += [self.group(c) for c in self.conditions.values() if c.kind not in VOLUME_KINDS]
        return frozenset((group.dimension, group.tag) for group in groups)

    def held_vertices(self, component: int) -> NDArray[np.int64]:
        """The vertices at which a displacement component (0 to 2) or the potential (3) is prescribed."""
        held = [c for c in self.conditions.values() if c.kind in HELD_KINDS and component in c.components]
        return np.concatenate(
            [np.empty(0, np.int64), *(self.geometry.vertices_of(self.group(c)) for c in held)]
        )

    def check_earthing(self) -> None:
        """Refuse a body whose potential nothing fixes."""
        electrodes = self.held_vertices(3)
        for body in self.geometry.bodies:
            if not np.isin(body, electrodes).any():
                raise InputError(
                    f"the potential of {self._describe(body)} floats: give it a condition of kind potential"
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
        held = [(name, c) for name, c in self.conditions.items() if c.kind in HELD_KINDS]
        for (a, first), (b, second) in combinations(held, 2):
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
        rows = []  # what each held component does under three translations and three rotations
        for axis, direction in enumerate(np.eye(3)):
            arms = (points[np.intersect1d(body, self.held_vertices(axis))] - centre) / size
            rows.append(np.hstack([np.broadcast_to(direction, arms.shape), np.cross(arms, direction)]))
        restraint = np.vstack(rows)
        stiffness, motions = np.linalg.eigh(restraint.T @ restraint)
        if stiffness[0] <= 1e-13 * max(stiffness[-1], 1.0):
            loose = [axis for axis, held in zip("xyz", rows, strict=True) if not len(held)]
            motion = (
                f"move along {', '.join(loose)}"
                if loose
                else f"rotate about {'xyz'[abs(motions[3:, 0]).argmax()]}"
            )
            raise ValueError(
                f"{self._describe(body)} can {motion} as a rigid body: hold it with a displacement"
            )
