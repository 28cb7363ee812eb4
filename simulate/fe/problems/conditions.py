"""What a user's conditions make of a problem: Dirichlet values, loads, terms and curves."""

from collections import Counter
from collections.abc import Iterable
from functools import singledispatchmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.specimens import conditions as kinds
from dielast.simulate.cases.specimens.conditions import POTENTIAL
from dielast.simulate.cases.specimens.well_posed import Placed
from dielast.simulate.channels import CHARGE, CURRENT, FILM_VOLTAGE
from dielast.simulate.constitutive.layout import Materials
from dielast.simulate.fe.discretisation import locating, patches
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.discretisation.ties import Tied, Ties
from dielast.simulate.fe.problems.problem import EXTENSION, Functional
from dielast.simulate.fe.terms.circuit import NANOAMPERES, Circuit
from dielast.simulate.fe.terms.dead_loads import DeadLoads, SpreadLoad
from dielast.simulate.fe.terms.followers import OutsideField, Pressure
from dielast.simulate.fe.terms.motion import KILOGRAMS_PER_GRAM, PartMass
from dielast.simulate.fe.terms.sliding import Sliding, nodal_normals
from dielast.simulate.fe.terms.term import Term
from dielast.simulate.fe.terms.tied import Conductor, RigidPart, Spring


class _Posed(NamedTuple):
    name: str
    placed: Placed
    factor: int  # the load factor that it follows
    curves: dict[object, str]  # the names of its `Condition.responses`


class Conditions:
    """Each condition adds to it. The load factor `spring_factor` brings in the springs of negative rate."""

    def __init__(
        self,
        space: Space,
        materials: Materials,
        every: Iterable[Placed],
        factors: int,
        spring_factor: int | None,
    ) -> None:
        self.space, self._shear_moduli = space, materials.constants["shear_modulus"]
        self._spring_factor = spring_factor
        rigid = (each for each in every if isinstance(each.condition, kinds.Rigid))
        self._ties = Ties(space, [Tied.as_one(self._unknowns(each, each.axis)) for each in rigid])
        # Each prescribed component, with the curve of its reaction.
        self._supports: list[tuple[int, str | None]] = []
        self._circuits: dict[str, Circuit] = {}
        self.is_dirichlet = np.zeros(space.size, bool)
        self.dirichlet_values, self.loads = np.zeros((2, factors, space.size))
        self._spread: list[SpreadLoad] = []
        self.terms: list[Term] = []
        self.functionals: dict[str, Functional] = {}
        self.pulled = np.zeros(space.size)  # the normal displacements for a unit of extension

    def _unknowns(self, placed: Placed, component: int) -> NDArray[np.bool_]:
        chosen = np.zeros(self.space.size, bool)
        chosen[self.space.nodal_dofs[locating.nodes_of(self.space, placed.group), component]] = True
        return chosen

    def add(self, name: str, placed: Placed, factor: int) -> None:
        """Add a condition that follows this load `factor`."""
        curves = {key: each.name for key, each in placed.condition.responses(name).items()}
        self._pose(placed.condition, _Posed(name, placed, factor, curves))

    def _surface(self, at: _Posed) -> patches.Surface:
        return patches.surface(self.space, locating.entities_of(self.space, at.placed.group))

    @singledispatchmethod
    def _pose(self, load: kinds.Condition, at: _Posed) -> None:
        """A force or a charge that is spread over faces or cells."""
        entities = (
            locating.entities_of(self.space, at.placed.group)
            if load.is_on_cells
            else self._surface(at).numbers
        )
        density = np.array([load.components.get(i, 0.0) for i in range(4)]) * [1, 1, 1, -1]
        self._spread.append(SpreadLoad(at.factor, entities, load.is_on_cells, density))

    @_pose.register
    def _pressure(self, gas: kinds.GasPressure, at: _Posed) -> None:
        self.terms.append(Pressure(self.space, self._surface(at), at.factor, gas.value))

    @_pose.register
    def _outside_field(self, field: kinds.FieldOutside, at: _Posed) -> None:
        vector = np.array([field.components.get(i, 0.0) for i in range(3)])
        self.terms.append(OutsideField(self.space, self._surface(at), at.factor, vector))

    @_pose.register
    def _displacement(self, support: kinds.Displacement, at: _Posed) -> None:
        self._prescribe(at)
        if support.radial is not None:
            space, nodes = self.space, locating.nodes_of(self.space, at.placed.group)
            weights = np.zeros(space.size)
            weights[space.displacement_dofs[nodes]] = support.outwards(space.points[nodes], at.placed.axis)
            self.functionals[at.curves["radial"]] = Functional("reactions", weights)

    @_pose.register
    def _sliding(self, support: kinds.NormalDisplacement, at: _Posed) -> None:
        space, facets = self.space, self._surface(at)
        sliding = Sliding(
            space, facets, self._shear_moduli, at.factor, support.normal, nodal_normals(space, facets)
        )
        self.terms.append(sliding)
        self.functionals[at.curves["normal"]] = Functional("reactions", sliding.normals)
        self.pulled += (at.factor == EXTENSION) * support.normal * sliding.normals

    @_pose.register
    def _rigid(self, rigid: kinds.Rigid, at: _Posed) -> None:
        self._prescribe(at)
        space, axis = self.space, at.placed.axis
        part = RigidPart(
            space, self._unknowns(at.placed, axis), patches.area_shares(space, self._surface(at), axis)
        )
        self.terms.append(part)
        if rate := rigid.spring:
            self.terms.append(Spring(space, part, rate, None if rate > 0 else self._spring_factor))
        if rigid.has_dynamics:
            self.terms.append(
                PartMass(space, KILOGRAMS_PER_GRAM * (rigid.mass or 0.0), rigid.damping or 0.0, part)
            )
        self.loads[at.factor] += (rigid.force or 0.0) * part.shares
        self.functionals[at.curves["travel"]] = Functional("unknowns", part.shares)

    def _conductor(self, at: _Posed) -> Conductor:
        space, unknowns = self.space, self._unknowns(at.placed, POTENTIAL)
        conductor = Conductor(space, unknowns, unknowns / space.total(unknowns[: space.owned].sum()))
        self.terms.append(conductor)
        self.functionals[at.curves["potential"]] = Functional("unknowns", conductor.shares)
        return conductor

    @_pose.register
    def _charge(self, charge: kinds.Charge, at: _Posed) -> None:
        conductor = self._conductor(at)
        self.loads[at.factor] -= charge.value * conductor.shares
        self.functionals[at.curves[POTENTIAL]] = Functional("forces", -conductor.unknowns.astype(float))

    @_pose.register
    def _potential(self, source: kinds.Potential, at: _Posed) -> None:
        if not source.has_unknown_potential:
            return self._prescribe(at)
        conductor, leak, charge = (
            self._conductor(at),
            NANOAMPERES / (source.leakage or np.inf),
            at.curves[POTENTIAL],
        )
        self._circuits[at.name] = Circuit(
            self.space, conductor, at.factor, source.value, source.resistance or 0.0, leak
        )
        self.terms.append(self._circuits[at.name])
        self.functionals[charge] = Functional("reactions", -conductor.unknowns.astype(float))
        self.functionals[at.curves["current"]] = Functional(
            "unknowns", leak * conductor.shares, rate_of=charge
        )
        self.dirichlet_values[at.factor, conductor.unknowns] = source.value  # for the curve `charge`
        self._supports.append((POTENTIAL, charge))

    def dead_loads(self) -> tuple[DeadLoads, ...]:
        """The term, or none if there are no such loads."""
        patterns = self.loads.copy()
        for load in self._spread:
            patterns[load.factor] += load.on(self.space)
        term = DeadLoads(self.space, patterns, tuple(self._spread))
        return (term,) if self.space.total(int(patterns.any())) else ()

    def source_curves(self, name: str) -> dict[str, Functional]:
        """`film_voltage` and `current`, from the circuit of this `name`. They scale as `charge` does."""
        circuit = self._circuits[name]
        shares = circuit.conductor.shares
        return {
            FILM_VOLTAGE.name: Functional("unknowns", shares / circuit.voltage),
            CURRENT.name: Functional(
                "unknowns", circuit.voltage * circuit.leak * shares, rate_of=CHARGE.name
            ),
        }

    def _prescribe(self, at: _Posed) -> None:
        (condition, group, axis), space = at.placed, self.space
        nodes = locating.nodes_of(space, group)
        for component, values in condition.prescribed(space.points[nodes], axis).items():
            weights = self._hold(space.nodal_dofs[nodes, component], values, at.factor)
            if curve := at.curves.get(component):
                self.functionals[curve] = Functional(
                    "reactions", -weights if component == POTENTIAL else weights
                )
            self._supports.append((component, curve))

    def _hold(self, dofs: NDArray[np.int32], values: NDArray[np.float64], factor: int) -> NDArray[np.float64]:
        """Prescribe the `values` of some `dofs` and of all that are tied to them. Returns 1 (unknown,) for those."""
        is_held, pattern = np.zeros(self.space.size, bool), self.dirichlet_values[factor]
        is_held[dofs], pattern[dofs] = True, values
        if (ties := self._ties).count:
            counts, sums = (ties.sums(each)[ties.of_members] for each in (is_held, pattern * is_held))
            along = ties.members[counts > 0]
            is_held[along], pattern[along] = True, sums[counts > 0] / counts[counts > 0]
        self.is_dirichlet |= is_held
        return is_held.astype(float)

    def sum_single_supports(self) -> None:
        """A single support carries the whole load. The sum over all nodes gives that to round-off."""
        space, counts = self.space, Counter(component for component, _ in self._supports)
        is_restrained = any(isinstance(term, Sliding | RigidPart) for term in self.terms)
        for component, curve in self._supports:
            is_shared = component != POTENTIAL and (
                is_restrained or (component == 0 and space.is_axisymmetric)
            )
            if counts[component] == 1 and curve and not is_shared:
                sign = -1.0 if component == POTENTIAL else 1.0
                self.functionals[curve].weights[space.nodal_dofs[:, component]] = sign

    def fix_section(self) -> None:
        """A 2-D mesh stays in its plane, and the nodes on an axis of symmetry stay there."""
        space, radii = self.space, self.space.points[:, 0]
        self.is_dirichlet[space.displacement_dofs[:, 2]] = True
        if space.is_axisymmetric:
            on_axis = space.displacement_dofs[radii < 1e-9 * space.largest(radii.max(initial=0.0)), 0]
            self.is_dirichlet[on_axis], self.dirichlet_values[:, on_axis] = True, 0.0
