"""The paper's Algorithm 1, as a baseline and a cross-check.

Fixed backward Euler steps. Each Newton iteration updates Cv at the quadrature points, assembles the
residual and the Jacobian that UFL derives from the energy with Cv frozen, and solves by a fresh LU.
"""

import weakref
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from numpy.typing import NDArray
from petsc4py import PETSc

from dielast.simulate import law
from dielast.simulate.corners import even_steps, find_corners
from dielast.simulate.fe import forms, kernels
from dielast.simulate.fe.equilibrium import Equilibrium, Stage, Statistics, StepFailure, Stop
from dielast.simulate.fe.iteration import Iteration
from dielast.simulate.fe.linear import mumps_error
from dielast.simulate.fe.problem import VOLTAGE, Problem
from dielast.simulate.fe.recorder import STENCIL, Node, Recorder, work_pairs

_MAX_ITERATIONS = 50


def _term(modulus: Any, exponent: Any, invariant: Any) -> Any:
    exponent = ufl.conditional(abs(exponent) < 1e-7, 1e-7, exponent)  # UFL has no expm1 for the limit at zero
    return 1.5 * modulus * ((invariant / 3) ** exponent - 1) / exponent


def _residual(unknowns: Any, internal: Any, electric_step: Any, m: dict[str, Any]) -> Any:
    """The integrand of the weak form. `internal` holds Cv and the last step's Ev."""
    (u, p, potential), (v, q, w) = ufl.split(unknowns), ufl.TestFunctions(unknowns.function_space)
    identity = ufl.Identity(3)
    Cv = ufl.as_matrix([[internal[i] for i in row] for row in ((0, 3, 5), (3, 1, 4), (5, 4, 2))])
    F, E = identity + ufl.grad(u), -ufl.grad(potential)
    J, C, F_inverse, Cv_inverse = ufl.det(F), F.T * F, ufl.inv(F), ufl.inv(Cv)
    # Ev is linear in itself, so its update stands inside the tangent; staggered, it would diverge.
    relaxation = -(m["n_k"] * identity + (m["eps_neq"] - m["n_k"]) * C) / m["zeta"]
    Ee = ufl.inv(identity + electric_step * relaxation) * (
        E - ufl.as_vector([internal[i] for i in (6, 7, 8)])
    )

    isochoric = J ** (-2 / 3)
    I1, I1e = isochoric * ufl.tr(C), isochoric * ufl.inner(C, Cv_inverse)
    equilibrium = sum(m[f"mu{r}"] * (I1 / 3) ** (m[f"alpha{r}"] - 1) for r in (1, 2))
    viscous = sum(m[f"nu{r}"] * (I1e / 3) ** (m[f"beta{r}"] - 1) for r in (1, 2))
    W = sum(_term(m[f"mu{r}"], m[f"alpha{r}"], I1) + _term(m[f"nu{r}"], m[f"beta{r}"], I1e) for r in (1, 2))
    spring = law.AUGMENTATION * (m["mu1"] + m["mu2"] + 2 * W / 3)
    constraint = (J - 1 - p / m["kappa"]) * m["kappa"] / (m["kappa"] + spring)
    stiffening = 1 + law.AUGMENTATION / 3 * constraint**2
    e, ee = F_inverse.T * E, F_inverse.T * Ee
    S = (
        stiffening * isochoric * (equilibrium * F + viscous * F * Cv_inverse)
        + ((p + spring * constraint) * J - stiffening * (equilibrium * I1 + viscous * I1e) / 3) * F_inverse.T
        + m["m_k"] * ufl.outer(e, F_inverse * e)
        + m["n_k"] * ufl.outer(ee, F_inverse * ee)
    )
    D = (
        (m["eps_eq"] - m["m_k"]) * E
        + (m["eps_neq"] - m["n_k"]) * Ee
        + F_inverse * (m["m_k"] * e + m["n_k"] * ee)
    )
    return ufl.inner(S, ufl.grad(v)) + constraint * q + ufl.dot(D, ufl.grad(w))


class Staggered(Iteration):
    """The paper's solver of a step. It stops iterating by the same test as the default solver."""

    def __init__(self, problem: Problem, tolerance: float, statistics: Statistics) -> None:
        super().__init__(problem, tolerance, statistics)
        space, mesh, names = self.space, self.space.mesh, problem.materials.dtype.names
        self.unknowns, self.electric_step = dolfinx.fem.Function(space.mixed), dolfinx.fem.Constant(mesh, 0.0)
        materials = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0, (len(names),))))
        cells = materials.function_space.dofmap.list[:, 0]
        materials.x.array.reshape(-1, len(names))[cells] = problem.materials.view(float).reshape(
            -1, len(names)
        )
        m = {name: materials[i] for i, name in enumerate(names)}

        self.internals, residual = [], 0
        regions = [(rule.degree, rule.cells.astype(np.int32)) for rule in space.rules]
        for rule in space.rules:
            element = basix.ufl.quadrature_element(mesh.basix_cell(), (9,), degree=rule.degree)
            self.internals.append(dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element)))
            dx = ufl.dx(rule.degree, domain=mesh, subdomain_data=regions, degree=rule.degree)
            residual += _residual(self.unknowns, self.internals[-1], self.electric_step, m) * dx
        self.residual = forms.compile_form(space, residual)
        self.jacobian = forms.compile_form(space, ufl.derivative(residual, self.unknowns))

        self.matrix = dolfinx.fem.petsc.create_matrix(self.jacobian)
        self.matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self.change, self.load = self.matrix.createVecs()
        self.lu = PETSc.PC().create(space.comm)
        self.lu.setOperators(self.matrix)
        self.lu.setType("lu")
        self.lu.setFactorSolverType("mumps")
        objects = (self.lu, self.matrix, self.change, self.load)
        weakref.finalize(self, lambda: [item.destroy() for item in objects])

    def assemble_forces(
        self, x: NDArray[np.float64], stage: Stage
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Like `forces`, but only the update of Cv comes from the compiled law."""
        _, energies = self.forces(x, stage)
        if not np.isfinite(energies).all():
            raise StepFailure
        with self.statistics.timing("residual"):
            values = np.hstack([self.trial[:, kernels.TRIAL_CV : kernels.TRIAL_CV + 6], stage.base[:, 6:]])
            for rule, internal in zip(self.space.rules, self.internals, strict=True):
                internal.x.array.reshape(-1, 9)[internal.function_space.dofmap.list[rule.cells]] = values[
                    rule.points
                ]
            self.unknowns.x.array[:], self.electric_step.value = x, stage.electric_step
            return forms.assemble(self.space, self.residual), energies

    def _correction(
        self, residual: NDArray[np.float64], mismatch: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        owned, held = self.space.owned, self.problem.held
        self.statistics["iterations"] += 1
        self.statistics["factorisations"] += 1
        with self.statistics.timing("tangent"):
            self.matrix.zeroEntries()
            dolfinx.fem.petsc.assemble_matrix(self.matrix, self.jacobian)
            self.matrix.assemble()
            self.load.array_w[:], self.change.array_w[:] = -residual[:owned], mismatch[:owned]
            rows = np.flatnonzero(held[:owned]).astype(PETSc.IntType) + self.matrix.getOwnershipRange()[0]
            self.matrix.zeroRowsColumns(rows, 1.0, self.change, self.load)
        with self.statistics.timing("factorise"):
            self.lu.setFailedReason(PETSc.PC.FailedReason.NOERROR)
            self.lu.setUp()
            if mumps_error(self.lu):
                raise StepFailure
            self.lu.apply(self.load, self.change)
            mumps_error(self.lu)
        change = np.zeros(self.space.size)
        change[:owned] = self.change.array_r
        return self.space.update_ghosts(change)

    def solve(self, stage: Stage, guess: NDArray[np.float64], looseness: float = 1.0) -> Equilibrium:
        problem, x = self.problem, guess
        forces, energies = self.assemble_forces(x, stage)
        for _ in range(_MAX_ITERATIONS):
            residual = forces - problem.applied(x, stage.channels) - stage.imbalance
            change = self._correction(residual, problem.mismatch(x, stage.channels))
            x = x + change
            forces, energies = self.assemble_forces(x, stage)
            if self.measure(change, np.maximum(self.peaks, energies), looseness)[1] <= 1:
                self.peaks = np.maximum(self.peaks, energies)
                return Equilibrium.of(problem, stage.channels, x, forces, self.trial)
        raise StepFailure


def march(solver: Staggered, recorder: Recorder, steps: int, progress: Callable[[float], None]) -> None:
    """Take about `steps` steps through the load history into `recorder`, or raise `Stop`."""
    problem, time = solver.problem, solver.problem.time
    corners = find_corners(time, problem.channels, solver.tolerance)
    node = Node(problem, time[0], 0.0, solver.switch_on())
    recorder.cover([node])
    for rows, count in zip(pairwise(corners), even_steps(time, corners, steps), strict=True):
        origin, length = time[rows[0]], time[rows[1]] - time[rows[0]]
        nodes, h = [Node(problem, origin, 0.0, node.state, node.dissipated, node.work)], length / count
        for elapsed in np.linspace(0, length, count + 1)[1:]:
            node = nodes[-1]
            try:
                state = solver.solve(
                    Stage(problem.channels_at(rows, elapsed), node.state.internal, h, h), node.state.unknowns
                )
            except StepFailure:
                recorder.cover(nodes)
                recorder.stop_at(node)
                raise Stop(
                    "fixed_step_diverged", origin + node.elapsed, node.state.channels[VOLTAGE]
                ) from None
            (old_effort, old_move), (effort, move) = (
                work_pairs(problem, node.state),
                work_pairs(problem, state),
            )
            work = node.work + solver.space.dot(old_effort + effort, move - old_move) / 2
            node = Node(problem, origin, elapsed, state, node.dissipated + h * state.power, work)
            nodes = [*nodes[1 - STENCIL :], node]
            solver.statistics["steps"] += 1
            solver.statistics.note_peaks(state)
            progress((origin + elapsed - time[0]) / (time[-1] - time[0]))
            if len(nodes) == STENCIL or elapsed == length:
                recorder.cover(nodes)
