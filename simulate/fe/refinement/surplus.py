"""What a richer space would add to an equilibrium, to first order. It takes one factorisation."""

from contextlib import suppress
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any

import numpy as np

from dielast.simulate.constitutive.dielectric import SETTLED
from dielast.simulate.fe.discretisation import patches
from dielast.simulate.fe.discretisation.freedom import Freedom
from dielast.simulate.fe.equilibrium.critical import uneven_forces, unstable_mode
from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.equilibrium.outcomes import Equilibrium, Statistics, StepFailure
from dielast.simulate.fe.kernels.tangent import multiply
from dielast.simulate.fe.linear.factorisation import Factorisation
from dielast.simulate.fe.problems.problem import Dirichlet, Problem
from dielast.simulate.fe.refinement.bubbles import RicherSpace
from dielast.simulate.fe.refinement.rims import Rims
from dielast.simulate.fe.refinement.stiffening import Stiffening
from dielast.simulate.fe.terms.dead_loads import DeadLoads
from dielast.simulate.fe.terms.motion import RubberMass
from dielast.simulate.fe.terms.sliding import Sliding
from dielast.simulate.fe.terms.solid import Solid
from dielast.simulate.fe.terms.term import Array, Role, Stage, Term

# Of the step of the tangent. In so short a stage a state is solved as it is, with its accelerations.
_BRIEF = 1e-3
_NUDGE = 1e-4  # a change of F
_INVERSE_ITERATIONS = 4
_LOCAL = 0.5  # the bubbles of a mode over its values at the nodes, if it lives in single cells
_KEPT_UP_TO = 60_000  # unknowns

_richer_space = lru_cache(maxsize=1)(RicherSpace)
_kept: list[Factorisation] = []


def _carried(value: Any, space: RicherSpace) -> Any:
    """A term or one of its fields, in the richer `space`."""
    if isinstance(value, Term):
        return replace(
            value, **{each.name: _carried(getattr(value, each.name), space) for each in fields(value)}
        )
    if isinstance(value, patches.Surface):
        return patches.surface(space, value.numbers)
    if isinstance(value, np.ndarray) and value.shape[-1] == space.given.size:
        return space.embedded(value)
    return space if value is space.given else value


def _richer_term(term: Term, solid: Solid, space: RicherSpace) -> Term:
    if isinstance(term, RubberMass):
        return RubberMass.of(solid)[0]
    richer = _carried(term, space)
    if isinstance(richer, DeadLoads):
        for load in richer.spread:
            richer.patterns[load.factor] += load.on(space) * space.is_bubble
    if isinstance(richer, Sliding):  # its nodes are in place, and the bubbles must stay in the surface
        normals = richer.normals[space.displacement_dofs[space.spans]].mean(axis=1)
        richer.normals[space.displacement_dofs[len(space.given.points) :]] = normals
        return replace(richer, distance=0.0)
    return richer


def _richer_problem(problem: Problem, space: RicherSpace, rims: Rims) -> Problem:
    thin = problem.solid.thin_elements
    tables = {name: getattr(space.elements, name) for name in ("dofs", "gradients", "pressure_basis", "hoop")}
    solid = replace(problem.solid, space=space, thin_elements=thin and thin._replace(**tables))
    is_held, patterns = map(space.embedded, problem.dirichlet)
    tied = (
        np.isin(np.arange(space.given.size), each.unknowns) for term in problem.terms if (each := term.tied())
    )
    for chosen in (problem.dirichlet.is_held, *tied):
        is_held |= space.spanned_by(chosen)
    # At a rim, a cell that loses some bubbles of the displacement could not meet those of the pressure.
    is_final, first = np.zeros(len(space.points), bool), len(space.given.points)
    is_final[first:] = rims.are_final(space.points[first:], space.lengths)
    dofs = [space.nodal_dofs[is_final], space.cell_pressure_dofs[is_final[space.cell_nodes].any(axis=1)]]
    counts = np.bincount(np.concatenate([each.ravel() for each in dofs]), minlength=space.size)
    is_held |= space.is_bubble & (space.accumulate(counts.astype(float)) > 0)
    terms = (
        solid,
        *(_richer_term(term, solid, space) for term in problem.terms[1:]),
        *Stiffening.against_hourglasses(solid, space),
    )
    return replace(problem, terms=terms, dirichlet=Dirichlet(is_held, patterns))


def _factorisation(freedom: Freedom) -> Factorisation:
    """The last one is reused if it fits, since cases mostly share a mesh. A large one is not kept."""
    linear = _kept[0] if _kept and _kept[0].freedom.matches(freedom) else Factorisation(freedom)
    linear.begin_case()
    _kept[:] = [linear] if freedom.space.total(freedom.space.owned) < _KEPT_UP_TO else []
    return linear


class Surplus:
    """Call `linearise` first. A surplus is a vector (unknown of the richer space,)."""

    def __init__(self, given: Newton, rims: Rims) -> None:
        self.given, self.space = given, _richer_space(given.space)
        problem = _richer_problem(given.problem, self.space, rims)
        self._is_stiffened = False
        self._given_modes: int | None = None  # until the given space's tangent is factorised
        self._richer = Newton(problem, _factorisation(problem.freedom()), given.tolerance, Statistics())

    def _embedded(self, stage: Stage) -> Stage:
        bases = stage.bases[0], *(_carried(base, self.space) for base in stage.bases[1:])
        return stage._replace(
            bases=(*bases, *(term.start() for term in self._richer.problem.terms[len(bases) :]))
        )

    def linearise(self, state: Equilibrium, step: float) -> None:
        """Find `of_state`, with the tangent of loads that have come about in this `step` (s), which may be SETTLED."""
        richer, problem, duration = self._richer, self.given.problem, self.given.problem.factors.duration
        self._iterate = np.append(self.space.embedded(state.unknowns), state.iterate[self.given.space.size :])
        brief = self._embedded(state.reached_in(_BRIEF * min(step, duration), problem))
        residual = richer.imbalance(self._iterate, brief, richer.forces(self._iterate, brief)[0])
        stage = state.at_rest._replace(step=step) if step == SETTLED else self._admissible_stage(state, step)
        richer.forces(self._iterate, self._embedded(stage))
        self._state, self._brief, self.stage, self._stage = state, brief, stage, self._embedded(stage)
        self.is_stable, self._given_modes = richer.factorise(self._stage) <= 0, None
        self.of_state = self._cancelling(residual)
        if not (self.is_stable or self._is_stiffened):
            self._is_stiffened, problem = True, richer.problem
            if terms := Stiffening.against_folds(problem.solid, self.space):
                problem = replace(problem, terms=(*problem.terms, *terms))
                self._richer = Newton(problem, richer.linear, richer.tolerance, Statistics())
                self.linearise(state, step)

    def _admissible_stage(self, state: Equilibrium, step: float) -> Stage:
        """One that `state` solves. Its rates of flow cannot have lasted for any time, so the `step` may be cut."""
        problem = self.given.problem
        for share in (1.0, 0.3, 0.1, 1e-2, 1e-3, 1e-5, 0.0):
            stage = state.reached_in(share * min(step, problem.factors.duration), problem)
            if self.given.forces(state.iterate, stage)[1].is_admissible:
                return stage
        raise StepFailure

    def given_modes(self) -> int:
        """How many unstable ones the given space has itself. It factorises the tangent of that."""
        if self._given_modes is None:
            self.given.forces(self._state.iterate, self.stage)
            self._given_modes = self.given.factorise(self.stage)
        return self._given_modes

    def response(self, load: Array) -> Array:
        """That of the given space to a `load` (unknown of that space,)."""
        self.given_modes()
        return self.given.linear.solve(-load)

    def softest_mode(self, later: Equilibrium | None = None) -> Array:
        """That of the given space (unknown of that space,), here or in a `later` state."""
        given, load = self.given, uneven_forces(self.given.space)
        if later:
            self._given_modes = given.factorise(self._admissible_stage(later, self.stage.step))
        for _ in range(_INVERSE_ITERATIONS):
            load = self.response(load) * given.linear.is_moving
            load /= np.sqrt(given.space.dot(load, load)) or 1.0
        if later:
            self._given_modes = None
        return load

    def _cancelling(self, residual: Array) -> Array:
        # What the iteration has left on the nodes is no error of the mesh.
        return self._richer.linear.solve(residual * self.space.is_bubble)

    def _forces_of(self, change: Array) -> Array:
        forces = np.zeros(self.space.size)
        multiply(self.space.elements.dofs, self._richer.linear.upper, change, forces)
        return self.space.accumulate(forces)

    def of_response(self, response: Array) -> tuple[Array, float]:
        """That of the given space's `response` to a further load, and the work that the load would do on it."""
        residual = self._forces_of(self.space.embedded(response)) * self.space.is_bubble
        surplus = self._cancelling(residual)
        return surplus, -float(self.space.dot(residual, surplus))

    def of_inertia(self) -> tuple[Array, float] | None:
        """What the rubber's inertia adds to `of_state`, and the energy of that in µJ. None if it has no density."""
        for term, base in self._richer.problem.terms_in(self._brief):
            if isinstance(term, RubberMass):
                residual = term.residual(self._iterate, self._brief, base) * self.space.is_bubble
                surplus = self._cancelling(residual)
                return surplus, abs(self.space.dot(residual, surplus)) / 2
        return None

    def of_unstable_mode(self) -> Array | None:
        """The bubbles' part of an unstable mode of the richer tangent, if it has one that spans several cells."""
        space = self.space
        with suppress(StepFailure):
            if not self.is_stable:
                mode = unstable_mode(self._richer, self.of_state)
                sizes = np.abs(mode * space.is_displacement)
                within, at_nodes = (
                    space.largest((sizes * each).max()) for each in (space.is_bubble, ~space.is_bubble)
                )
                return mode * space.is_bubble if within < _LOCAL * at_nodes else None
        return None

    def strains(self, surplus: Array) -> Array:
        """The change of the stretches at the quadrature points, as an iterate has them."""
        return self._richer.with_linear_strains(surplus)[self.space.size :]

    def sources(self, surplus: Array) -> dict[str, Array]:
        """The changes (unknown of the given space,) of the vectors that a `Functional` may read."""
        richer, forces = self._richer, np.zeros((2, self.space.size))
        size = min(1.0, _NUDGE / (richer.steepest(surplus) or 1.0))
        change = size * richer.with_linear_strains(surplus)
        for sign in (1, -1):
            iterate = self._iterate + sign * change
            body = richer.forces(iterate, self._stage)[0]
            forces += (
                sign
                / (2 * size)
                * np.array([body, richer.problem.residual(iterate, self._stage, Role.LOAD, onto=body)])
            )
        names = "unknowns", "departure", "forces", "reactions"
        return {
            name: each[self.space.of_given]
            for name, each in zip(names, (surplus, surplus, *forces), strict=True)
        }

    def _unturned(self, surplus: Array) -> Array:
        """A `surplus` (cell, unknown of the cell) less each cell's rigid turn, which errors elsewhere have caused."""
        space, local = self.space, surplus[self.space.elements.dofs]
        nodes = space.given.cell_nodes
        arms = space.points[nodes] + self._iterate[space.displacement_dofs[nodes]]
        turns = np.cross(np.eye(3), (arms - arms.mean(axis=1, keepdims=True))[:, :, None]).mT.reshape(
            len(nodes), -1, 3
        )
        moved = local[:, : turns.shape[1], None]
        moved -= turns @ np.linalg.solve(turns.mT @ turns, turns.mT @ moved)
        return local

    def energies(self, surplus: Array, dual: Array) -> Array:
        """Each cell's part (cell,) in the error of an output, from a `surplus` and that of its `dual`."""
        dofs = self.space.elements.dofs
        forces, apart = np.zeros(dofs.shape), np.arange(dofs.size, dtype=dofs.dtype).reshape(dofs.shape)
        multiply(apart, self._richer.linear.upper, self._unturned(surplus).ravel(), forces.ravel())
        return (forces * self._unturned(dual)).sum(axis=1)

    def _smoothed(self, values: Array) -> Array:
        """`values` (cell,), summed at the vertices, and then over each cell's."""
        space = self.space
        dofs = space.potential_dofs[space.cell_nodes[:, : space.given.cell_pressure_dofs.shape[1]]]
        return space.accumulate(np.bincount(dofs.ravel(), values.repeat(dofs.shape[1]), space.size))[
            dofs
        ].sum(axis=1)

    def blame(self, surplus: Array, dual: Array) -> Array:
        """Those `energies` as shares (cell, bubble), each cell's among the bubbles that do the work."""
        space, energies = self.space, self.energies(surplus, dual)
        # In a stressed layer, parts of either sign lie side by side. They count as far as they do not cancel.
        net, gross = (self._smoothed(self._smoothed(each)) for each in (energies, np.abs(energies)))
        energies = np.abs(energies) * (net / (gross + np.finfo(float).tiny)) ** 2
        works = (self._forces_of(surplus) * dual)[space.nodal_dofs].sum(axis=1)
        works = np.abs(works[space.cell_nodes[:, -len(space.bubbles.nodes) :]]) + np.finfo(float).tiny
        return (energies / (space.total(energies.sum()) or 1.0))[:, None] * (
            works / works.sum(axis=1, keepdims=True)
        )
