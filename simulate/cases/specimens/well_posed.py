"""The checks that a mesh and its conditions pose a problem with one solution."""

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.specimens.conditions import (
    POTENTIAL,
    Condition,
    Displacement,
    Electrode,
    NormalDisplacement,
    Rigid,
)
from dielast.simulate.cases.specimens.unjoined import meeting_point
from dielast.simulate.errors import InputError
from dielast.simulate.mesh.geometry import Geometry, Group
from dielast.simulate.mesh.node_sets import has_stray_facets
from dielast.simulate.mesh.shapes import SHAPES


class Placed(NamedTuple):
    """A condition with the group on which it acts, and its axis (0 to 2)."""

    condition: Condition
    group: Group
    axis: int


class Setup(NamedTuple):
    """A mesh, whose unit of length is `scale` mm, with its conditions by name."""

    geometry: Geometry
    scale: float
    conditions: Mapping[str, Placed]
    is_axisymmetric: bool

    def check(self) -> None:
        """Raise `InputError` unless every condition fits its group, none conflict, and every body is supported."""
        if (point := meeting_point(self.geometry)) is not None:
            where = ", ".join(f"{x:.5g}" for x in self.scale * point)
            raise InputError(
                f"two bodies of the mesh lie face to face or overlap at ({where}) mm, but share no nodes there, so "
                "nothing holds them together. Join them: in a Gmsh script, add Coherence; or BooleanFragments "
                "after the shapes. If they are meant to be apart, leave a gap"
            )
        for name, placed in self.conditions.items():
            try:
                self._check_group(placed)
            except InputError as error:
                raise InputError(f"conditions.{name}: {error}") from None
        self._check_conflicts()
        self._check_supports()

    def check_earthing(self) -> None:
        """Refuse a body whose potential nothing fixes."""
        electrodes = self._dirichlet_vertices(POTENTIAL)
        for body in self.geometry.bodies:
            if not np.isin(body, electrodes).any():
                raise InputError(
                    f"the potential of {self._describe(body)} floats: give it a condition of kind potential"
                )

    def _values(self, placed: Placed, vertices: NDArray[np.int64]) -> dict[int, NDArray[np.float64]]:
        return placed.condition.prescribed(self.scale * self.geometry.points[vertices], placed.axis)

    def _dirichlet_vertices(self, component: int) -> NDArray[np.int64]:
        """The vertices at which a displacement component (0 to 2) or the potential (3) is prescribed."""
        groups = [
            each.group for each in self.conditions.values() if component in self._values(each, np.arange(1))
        ]
        return np.concatenate([np.empty(0, np.int64), *map(self.geometry.vertices_of, groups)])

    def _describe(self, body: NDArray[np.int64]) -> str:
        centre = ", ".join(f"{x:.5g}" for x in self.scale * self.geometry.points[body].mean(axis=0))
        return "the mesh" if len(self.geometry.bodies) == 1 else f"the separate body around ({centre}) mm"

    def _check_group(self, placed: Placed) -> None:
        (condition, group, axis), geometry = placed, self.geometry
        is_facets = group.dimension == geometry.dimension - 1
        if group.members.min() < 0 or (
            is_facets
            and not (
                group.members.shape[1] == len(SHAPES[geometry.shape].facets[0])
                and geometry.neighbours(group).all()
            )
        ):
            raise InputError(f"{group} does not lie on the cells of the mesh; embed it in the volume")
        if has_stray_facets(geometry, group):
            raise InputError(
                f"the set of nodes {group.name} has both outer and inner faces, so it may mean surfaces or a volume: "
                "give the outer and the inner faces a set each, or name a set of elements"
            )
        if condition.needs_outside and (geometry.neighbours(group) > 1).any():
            what = "normal" if isinstance(condition, NormalDisplacement) else condition.kind.replace("_", " ")
            raise InputError(f"{group} lies inside the body, where there is no {what}")
        if (
            isinstance(condition, Displacement)
            and condition.radial is not None
            and condition.components.keys() - {axis}
        ):
            raise InputError(
                f"beside a radial displacement, only the one along its axis {'xyz'[axis]} can be given"
            )
        if geometry.dimension == 2 and (
            condition.components.get(2) or (isinstance(condition, Rigid) and axis == 2)
        ):
            raise InputError("nothing acts along z in a 2-D mesh")
        if self.is_axisymmetric and axis != 1:
            raise InputError("the axis of an axisymmetric mesh is y")

    def _check_conflicts(self) -> None:
        self._check_held_parts()
        self._check_short_circuits()
        for (a, first), (b, second) in combinations(self.conditions.items(), 2):
            shared = np.intersect1d(
                self.geometry.vertices_of(first.group), self.geometry.vertices_of(second.group)
            )
            these, those = self._values(first, shared), self._values(second, shared)
            histories = {(each.condition.follows, each.condition.relaxed) for each in (first, second)}
            for component in these.keys() & those.keys():
                x, y = these[component], those[component]
                margin = 1e-6 * max(
                    abs(dict(each.condition).get("radial") or 0.0) for each in (first, second)
                )
                if ((np.abs(x - y) > margin) | ((np.abs(x) > margin) & (len(histories) > 1))).any():
                    raise InputError(
                        f"conditions.{a} and conditions.{b} give different values where their groups touch"
                    )

    def _check_short_circuits(self) -> None:
        conductors = [
            (name, each.has_unknown_potential, self.geometry.vertices_of(group))
            for name, (each, group, _) in self.conditions.items()
            if isinstance(each, Electrode)
        ]
        for (a, is_first_free, these), (b, is_second_free, those) in combinations(conductors, 2):
            if (is_first_free or is_second_free) and np.isin(these, those).any():
                raise InputError(
                    f"conditions.{a} and conditions.{b} touch, and so are one conductor: give it one group and one "
                    "condition, or leave a gap"
                )

    def _check_held_parts(self) -> None:
        """A rigid part moves as one, so all that hold it along its axis must agree."""
        for name, (condition, group, axis) in self.conditions.items():
            asked: list[tuple[str, float, object]] = []
            for other, each in self.conditions.items() if isinstance(condition, Rigid) else ():
                shared = np.intersect1d(
                    self.geometry.vertices_of(group), self.geometry.vertices_of(each.group)
                )
                history = each.condition.follows, each.condition.relaxed
                values = self._values(each, shared).get(axis, np.empty(0)).round(9).tolist()
                asked += [(other, value, history if value else None) for value in values]
            if len({each[1:] for each in asked}) > 1:
                holders = " and ".join(sorted({f"conditions.{each[0]}" for each in asked}))
                raise InputError(
                    f"conditions.{name} is rigid, but is given different displacements by {holders}"
                )

    def _restraints(self, body: NDArray[np.int64]) -> NDArray[np.float64]:
        """Pairs (restraint, 2, 3) of a point of `body` and a direction in which something resists its motion."""
        geometry, axes = self.geometry, np.eye(3)
        fixed = [(np.intersect1d(body, self._dirichlet_vertices(axis)), axes[axis]) for axis in range(3)]
        # A section cannot leave its plane, and a ring cannot change its radius for free.
        fixed += [(body, axes[axis]) for axis in (2, 0)[: (geometry.dimension == 2) + self.is_axisymmetric]]
        pairs = [np.stack(np.broadcast_arrays(geometry.points[those], axis), axis=1) for those, axis in fixed]
        for condition, group, axis in self.conditions.values():
            if isinstance(condition, NormalDisplacement):
                facets = group.members[np.isin(group.members[:, 0], body)]
                pairs.append(
                    np.stack([geometry.points[facets].mean(axis=1), geometry.normals(facets)], axis=1)
                )
            elif isinstance(condition, Rigid) and (condition.spring or 0.0) > 0:
                those = geometry.points[np.intersect1d(body, group.members)]
                pairs.append(np.stack(np.broadcast_arrays(those, axes[axis]), axis=1))
        return np.vstack(pairs)

    def _check_supports(self) -> None:
        """No motion of the bodies as rigid ones may be free. A rigid part that lies on several holds them together."""
        from scipy.linalg import block_diag

        points, bodies = self.geometry.points, self.geometry.bodies

        def strains(body: NDArray[np.int64], restraints: NDArray[np.float64]) -> NDArray[np.float64]:
            """How each restraint is strained (restraint, 6) by three translations and three rotations."""
            places, directions = restraints.transpose(1, 0, 2)
            arms = (places - points[body].mean(axis=0)) / np.ptp(points[body], axis=0).max()
            return np.hstack([directions, np.cross(arms, directions)])

        own = [strains(body, self._restraints(body)) for body in bodies]
        matrix = block_diag(*(each.T @ each for each in own))
        for condition, group, axis in self.conditions.values():
            if isinstance(condition, Rigid):
                shared = (points[np.intersect1d(body, group.members)] for body in bodies)
                pairs = (np.stack(np.broadcast_arrays(those, np.eye(3)[axis]), axis=1) for those in shared)
                travels = block_diag(*map(strains, bodies, pairs))
                lags = travels - travels.mean(axis=0)
                matrix += lags.T @ lags
        stiffness, motions = np.linalg.eigh(matrix)
        if stiffness[0] > 1e-13 * max(stiffness[-1], 1.0):
            return
        number = np.linalg.norm(motions[:, 0].reshape(-1, 6), axis=1).round(6).argmax()
        turn = np.abs(motions[6 * number + 3 : 6 * number + 6, 0])
        loose = [axis for i, axis in enumerate("xyz") if matrix[i::6, i::6][number, number] < 1e-12]
        loose = loose or [axis for i, axis in enumerate("xyz") if abs(matrix[i::6, i::6].sum()) < 1e-9]
        motion = "slide" if turn.max() < 1e-6 else f"rotate about {'xyz'[turn.argmax()]}"
        raise InputError(
            f"{self._describe(bodies[number])} can {f'move along {", ".join(loose)}' if loose else motion} "
            "as a rigid body: hold it with a displacement"
        )
