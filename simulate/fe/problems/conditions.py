"""What a user's conditions make of a problem: Dirichlet values, loads, terms and curves."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.specimens.conditions import VOLUME_KINDS
from dielast.simulate.cases.specimens.well_posed import Placed
from dielast.simulate.constitutive.layout import Materials
from dielast.simulate.fe.discretisation import locating, patches
from dielast.simulate.fe.discretisation.freedom import joined_with
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.problems.problem import EXTENSION, VOLTAGE, Functional
from dielast.simulate.fe.terms.circuit import NANOAMPERES, Circuit
from dielast.simulate.fe.terms.dead_loads import DeadLoads, SpreadLoad
from dielast.simulate.fe.terms.followers import OutsideField, Pressure
from dielast.simulate.fe.terms.motion import KILOGRAMS_PER_GRAM, PartMass
from dielast.simulate.fe.terms.sliding import Sliding, nodal_normals
from dielast.simulate.fe.terms.term import Term
from dielast.simulate.fe.terms.tied import Conductor, RigidPart, Spring

_POTENTIAL = 3  # its component, after those of the displacement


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
        self._ties = [self._unknowns(each, each.axis) for each in every if each.condition.kind == "rigid"]
        # Each prescribed component, with the curve of its reaction.
        self._supports: list[tuple[int, str]] = []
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
        (condition, group, _), space = placed, self.space
        density = np.array([condition.components.get(i, 0.0) for i in range(4)]) * [1, 1, 1, -1]
        if condition.kind in VOLUME_KINDS:
            self._spread.append(SpreadLoad(factor, locating.entities_of(space, group), True, density))
            return
        if condition.has_unknown_potential:
            self._add_conductor(name, placed, factor)
            return
        if condition.kind in ("displacement", "potential", "rigid") and condition.normal is None:
            self._prescribe(name, placed, factor)
            if condition.kind != "rigid":
                return
        facets = patches.surface(space, locating.entities_of(space, group))
        if condition.normal is not None:
            sliding = Sliding(
                space, facets, self._shear_moduli, factor, condition.normal, nodal_normals(space, facets)
            )
            self.terms.append(sliding)
            self.functionals[f"force_{name}_normal"] = Functional("reactions", sliding.normals, "mN")
            self.pulled += (factor == EXTENSION) * condition.normal * sliding.normals
        elif condition.kind == "rigid":
            self._add_rigid(name, placed, factor, facets)
        elif condition.kind == "pressure":
            self.terms.append(Pressure(space, facets, factor, condition.components[3]))
        elif condition.kind == "outside_field":
            self.terms.append(OutsideField(space, facets, factor, density[:3]))
        else:
            self._spread.append(SpreadLoad(factor, facets.numbers, False, density))

    def _add_rigid(self, name: str, placed: Placed, factor: int, facets: patches.Surface) -> None:
        (condition, _, axis), space = placed, self.space
        part = RigidPart(space, self._unknowns(placed, axis), patches.area_shares(space, facets, axis))
        self.terms.append(part)
        if rate := condition.spring:
            self.terms.append(Spring(space, part, rate, None if rate > 0 else self._spring_factor))
        if condition.mass or condition.damping:
            self.terms.append(
                PartMass(space, KILOGRAMS_PER_GRAM * (condition.mass or 0.0), condition.damping or 0.0, part)
            )
        self.loads[factor] += (condition.force or 0.0) * part.shares
        self.functionals[f"travel_{name}"] = Functional("unknowns", part.shares, "mm")

    def _add_conductor(self, name: str, placed: Placed, factor: int) -> None:
        condition, space, unknowns = placed.condition, self.space, self._unknowns(placed, _POTENTIAL)
        value, shares = (
            condition.components[_POTENTIAL],
            unknowns / space.total(unknowns[: space.owned].sum()),
        )
        conductor = Conductor(space, unknowns, shares)
        self.terms.append(conductor)
        self.functionals[f"potential_{name}"] = Functional("unknowns", shares, "kV")
        if condition.kind == "charge":
            self.loads[factor] -= value * shares
            self.functionals[f"charge_{name}"] = Functional("forces", -unknowns.astype(float), "nC")
            return
        leak = NANOAMPERES / (condition.leakage or np.inf)
        self.terms.append(Circuit(space, conductor, factor, value, condition.resistance or 0.0, leak))
        self.functionals[f"charge_{name}"] = Functional("reactions", -unknowns.astype(float), "nC")
        self.functionals[f"current_{name}"] = Functional(
            "unknowns", leak * shares, "nA", rate_of=f"charge_{name}"
        )
        self.dirichlet_values[factor, unknowns] = value  # of the source, for the curve `charge`
        self._supports.append((_POTENTIAL, f"charge_{name}"))

    def dead_loads(self) -> tuple[DeadLoads, ...]:
        """The term, or none if there are no such loads."""
        patterns = self.loads.copy()
        for load in self._spread:
            patterns[load.factor] += load.on(self.space)
        term = DeadLoads(self.space, patterns, tuple(self._spread))
        return (term,) if self.space.total(int(patterns.any())) else ()

    def source_curves(self) -> dict[str, Functional]:
        """`film_voltage` and `current`, if the loading's voltage feeds one circuit. They scale as `charge` does."""
        fed = [
            term
            for term in self.terms
            if isinstance(term, Circuit) and term.factor == VOLTAGE and term.voltage
        ]
        if len(fed) != 1:
            return {}
        (circuit,), shares = fed, fed[0].conductor.shares
        return {
            "film_voltage": Functional("unknowns", shares / circuit.voltage, "kV"),
            "current": Functional(
                "unknowns", circuit.voltage * circuit.leak * shares, "nA", rate_of="charge"
            ),
        }

    def _prescribe(self, name: str, placed: Placed, factor: int) -> None:
        (condition, group, axis), space = placed, self.space
        nodes = locating.nodes_of(space, group)
        for component, values in condition.prescribed(space.points[nodes], axis).items():
            weights = self._hold(space.nodal_dofs[nodes, component], values, factor)
            if component == _POTENTIAL:
                curve, reaction = f"charge_{name}", Functional("reactions", -weights, "nC")
            else:
                curve, reaction = f"force_{name}_{'xyz'[component]}", Functional("reactions", weights, "mN")
            if component in condition.components:
                self.functionals[curve] = reaction
            self._supports.append((component, curve))
        if condition.radial is not None:
            weights = np.zeros(space.size)
            weights[space.displacement_dofs[nodes]] = condition.outwards(space.points[nodes], axis)
            self.functionals[f"force_{name}_radial"] = Functional("reactions", weights, "mN")

    def _hold(self, dofs: NDArray[np.int32], values: NDArray[np.float64], factor: int) -> NDArray[np.float64]:
        """Prescribe the `values` of some `dofs` and of all that are tied to them. Returns 1 (unknown,) for those."""
        space, is_held, pattern = self.space, np.zeros(self.space.size, bool), self.dirichlet_values[factor]
        is_held[dofs], pattern[dofs] = True, values
        for tie in self._ties:
            value = space.largest(values[tie[dofs]].max(initial=-np.inf))
            if value > -np.inf:
                along = joined_with(space, tie, self._ties)
                is_held[along], pattern[along] = True, value
        self.is_dirichlet |= is_held
        return is_held.astype(float)

    def sum_single_supports(self) -> None:
        """A single support carries the whole load. The sum over all nodes gives that to round-off."""
        space, counts = self.space, Counter(component for component, _ in self._supports)
        is_restrained = any(isinstance(term, Sliding | RigidPart) for term in self.terms)
        for component, curve in self._supports:
            is_shared = component != _POTENTIAL and (
                is_restrained or (component == 0 and space.is_axisymmetric)
            )
            if counts[component] == 1 and curve in self.functionals and not is_shared:
                sign = -1.0 if component == _POTENTIAL else 1.0
                self.functionals[curve].weights[space.nodal_dofs[:, component]] = sign

    def fix_section(self) -> None:
        """A 2-D mesh stays in its plane, and the nodes on an axis of symmetry stay there."""
        space, radii = self.space, self.space.points[:, 0]
        self.is_dirichlet[space.displacement_dofs[:, 2]] = True
        if space.is_axisymmetric:
            on_axis = space.displacement_dofs[radii < 1e-9 * space.largest(radii.max(initial=0.0)), 0]
            self.is_dirichlet[on_axis], self.dirichlet_values[:, on_axis] = True, 0.0
