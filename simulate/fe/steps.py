"""One TR-BDF2 step of a finite element problem, and the estimates of its errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dielast.simulate import scheme
from dielast.simulate.fe import kernels
from dielast.simulate.fe.equilibrium import Stage
from dielast.simulate.fe.iteration import Iteration
from dielast.simulate.fe.problem import Problem
from dielast.simulate.fe.recorder import Node, work_pairs
from dielast.simulate.scheme import DIAGONAL, ERROR, FROM_MIDDLE, GAMMA

# The peak of s (s - γ) (s - 1) bounds the error of a parabola; outputs use a cubic, which halves it at least.
_INTERPOLATION_CONSTANT = 0.056 * 0.5


def _predict(nodes: Sequence[Node], elapsed: float) -> NDArray[np.float64]:
    """The unknowns by the parabola through the last nodes."""
    times = np.array([node.elapsed for node in nodes[-3:]])
    weights = [
        np.prod(np.delete(elapsed - times, i) / np.delete(at - times, i)) for i, at in enumerate(times)
    ]
    return np.array(weights) @ np.array([node.state.unknowns for node in nodes[-3:]])


def take_step(
    solver: Iteration,
    past: Sequence[Node],
    rows: tuple[int, int],
    until: float,
    shortest: float = 0.0,
    looseness: float = 1.0,
) -> tuple[list[Node], Stage]:
    """The `past` nodes of the smooth piece between `rows` of the load, with the two of a step to `until` (s)
    after them; and that step's last stage. Polarisation is given no less than the time `shortest` (s)."""
    problem, start = solver.problem, past[-1]
    h, nodes = until - start.elapsed, list(past)
    step, electric_step = DIAGONAL * h, DIAGONAL * max(h, shortest)
    base = start.state.internal + np.repeat([step, electric_step], [6, 3]) * start.state.rates
    for elapsed in (start.elapsed + GAMMA * h, until):
        stage = Stage(problem.channels_at(rows, elapsed), base, step, electric_step)
        state = solver.solve(stage, _predict(nodes, elapsed), looseness)
        nodes.append(Node(problem, start.origin, elapsed, state))
        base = FROM_MIDDLE * state.internal + (1 - FROM_MIDDLE) * start.state.internal

    power = tuple(node.state.power for node in nodes[-3:])
    efforts, moves = np.array([work_pairs(problem, node.state) for node in nodes[-3:]]).transpose(1, 0, 2)
    first, second = (tuple(problem.space.dot(efforts, move - moves[0])) for move in moves[1:])
    for index, s in ((-2, GAMMA), (-1, 1.0)):
        work = start.work + scheme.work_until(s, first, 1.0, 0.0) + scheme.work_until(s, second, 0.0, 1.0)
        dissipated = start.dissipated + scheme.dissipated_until(s, h, power)
        nodes[index] = replace(nodes[index], dissipated=dissipated, work=work)
    return nodes, stage


def integration_error(solver: Iteration, step: Sequence[Node], energy_peaks: NDArray[np.float64]) -> float:
    """The relative error in the internal variables of the three nodes that `solver` has just found."""
    h, space = step[-1].elapsed - step[0].elapsed, solver.space
    errors = sum(h * weight * node.state.rates for weight, node in zip(ERROR, step, strict=True))
    energies = kernels.error_energies(
        space.elements, solver.problem.materials, solver.trial, errors, DIAGONAL * h
    )
    dissipation = h * np.dot(ERROR, [node.state.power for node in step])
    return scheme.relative_error(dissipation, *space.total(np.array(energies)), tuple(energy_peaks))


def output_norms(problem: Problem, nodes: Sequence[Node], weights: Sequence[float]) -> NDArray[np.float64]:
    """Norms (3,) of the stress, the displacement and the nodal charges in a weighted sum of `nodes`."""
    space, pairs = problem.space, list(zip(weights, nodes, strict=True))
    stress = sum(weight * node.state.stress for weight, node in pairs)
    own = np.flatnonzero(space.potential_dofs < space.owned)
    u = sum(weight * node.state.unknowns[space.displacement_dofs[own]] for weight, node in pairs)
    charges = sum(weight * node.state.forces[space.potential_dofs[own]] for weight, node in pairs)
    squares = [
        (space.elements.volumes @ np.square(stress)).sum(),
        np.square(u).sum(),
        np.square(charges).sum(),
    ]
    return np.sqrt(space.total(np.array(squares)))


def interpolation_error(nodes: Sequence[Node], h: float, peaks: NDArray[np.float64]) -> float:
    """The relative error of outputs within a step of length `h`, from the third difference of four nodes."""
    times = np.array([node.elapsed for node in nodes]) / h
    weights = [_INTERPOLATION_CONSTANT / np.prod(np.delete(at - times, i)) for i, at in enumerate(times)]
    return _relative(output_norms(nodes[0].problem, nodes, weights), peaks)


def curvature(step: Sequence[Node], peaks: NDArray[np.float64]) -> float:
    """How far the middle of a step lies from its chord, relative to `peaks`."""
    return _relative(output_norms(step[0].problem, step, (GAMMA - 1, 1.0, -GAMMA)), peaks)


def _relative(norms: NDArray[np.float64], peaks: NDArray[np.float64]) -> float:
    return float(np.divide(norms, peaks, out=np.zeros(3), where=peaks > 0).max())
