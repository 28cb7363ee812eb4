"""Estimates of the errors of a step: in the internal variables, and in the interpolated outputs."""

from collections.abc import Sequence
from math import inf, prod, sqrt
from typing import NamedTuple

import numpy as np

from dielast.simulate.fe.equilibrium.iteration import Iteration
from dielast.simulate.fe.kernels.levels import output_squares
from dielast.simulate.fe.stepping.extrapolation import errors_in
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.fe.terms.motion import Motion
from dielast.simulate.integration import step_size
from dielast.simulate.integration.tr_bdf2 import DIAGONAL, ERROR, GAMMA

# The peak of s (s - γ) (s - 1) bounds the error of a parabola; outputs use a cubic, which halves it at least.
_INTERPOLATION_CONSTANT = 0.056 * 0.5
_NOISE = 1e-9  # of a state; its rate counts as no less than this change in a stage

type Numbers = tuple[float, ...]


class Scales(NamedTuple):
    """What errors are measured against."""

    energies: Numbers  # the peak mechanical and electric ones so far, µJ
    outputs: Numbers  # the peaks of `output_norms`
    units: Numbers  # the norms of the outputs at a strain of 1
    sizes: Numbers  # the peaks of each `Term.size`
    rates: Numbers  # those of each `Term.rate_size`
    first: TimeLevel  # at t = 0; after a relaxed start, the mechanical ones count from it

    @classmethod
    def at_start(cls, solver: Iteration, level: TimeLevel) -> "Scales":
        space, moduli = solver.space, solver.solid.materials.constants["shear_modulus"]
        points = space.points[space.potential_dofs < space.owned]
        arms = points - space.total(points.sum(axis=0)) / space.total(len(points))
        units = np.sqrt(space.total(np.array([space.cell_volumes @ moduli**2, np.square(arms).sum(), 0])))
        sizes = (0.0,) * len(level.problem.terms)
        energies = solver.resting_energy, solver.least_field_energy
        outputs = 0.0, 0.0, solver.least_charge / sqrt(space.total(len(points)))
        return cls(energies, outputs, tuple(units.tolist()), sizes, sizes, level).raised(solver, level)

    @property
    def motion(self) -> float:
        """The largest of a mass or a damper, in mm. It is infinite if there is none."""
        sizes = zip(self.first.problem.terms, self.sizes, strict=True)
        return max((size for term, size in sizes if isinstance(term, Motion)), default=inf)

    def sizes_from(self, least_motion: float) -> Numbers:
        """The `sizes`, with no motion under this one in mm."""
        sizes = zip(self.first.problem.terms, self.sizes, strict=True)
        return tuple(max(size, least_motion) if isinstance(term, Motion) else size for term, size in sizes)

    def raised(self, solver: Iteration, level: TimeLevel) -> "Scales":
        """With those of `level`, which `solver` has just found."""
        rough, energies = solver.peaks.strain, level.state.solid.energy_scales
        norms = output_norms([level], [1.0])
        if solver.solid.origin is not None:
            energies = rough / 2, energies[1]
            norms = *output_norms([level, self.first], [1.0, -1.0])[:2], norms[2]
        # A free actuator has no stress, so the outputs count as no less than the strain implies.
        least = [sqrt(rough / solver.unit_energy) * unit for unit in self.units]
        accounts = list(
            zip(level.problem.terms, level.state.accounts, self.first.state.accounts, strict=True)
        )
        return Scales(
            tuple(map(max, self.energies, energies)),
            tuple(map(max, self.outputs, norms, least)),
            self.units,
            tuple(map(max, self.sizes, [term.size(now, first) for term, now, first in accounts])),
            tuple(map(max, self.rates, [term.rate_size(now) for term, now, _ in accounts])),
            self.first,
        )


def integration_error(step: Sequence[TimeLevel], energy_peaks: Numbers) -> float:
    """The relative error in the solid's internal variables, of the three levels that were just found."""
    h = step[-1].elapsed - step[0].elapsed
    energies = step[0].problem.solid.error_energies(errors_in(0, step), DIAGONAL * h)
    dissipation = h * sum(weight * level.state.power for weight, level in zip(ERROR, step, strict=True))
    return step_size.relative_error(dissipation, *energies, energy_peaks)


def dynamic_error(end: TimeLevel, sizes: Numbers) -> float:
    """The same for the other terms, at the `end` of a step."""
    terms, accounts = end.problem.terms, end.state.accounts
    return max(
        (terms[i].error_size(each, accounts[i]) / sizes[i] for i, each in end.errors.items() if sizes[i]),
        default=0.0,
    )


def rate_error(end: TimeLevel, rates: Numbers, since: float, first_row: float) -> float:
    """The same in the rates that are curves. Each is a slope, so its noise grows as the steps shrink."""
    terms, accounts = end.problem.terms, end.state.accounts
    return max(
        (
            terms[i].rate_error(each, since, first_row)
            / max(rates[i], _NOISE * np.abs(accounts[i].internal).max() / each.step)
            for i, each in end.errors.items()
            if rates[i]
        ),
        default=0.0,
    )


def output_norms(levels: Sequence[TimeLevel], weights: Sequence[float]) -> Numbers:
    """Norms of the stress, the displacement and the nodal charges in a weighted sum of up to four `levels`."""
    problem, missing = levels[0].problem, 4 - len(levels)
    space, (a, b, c, d) = problem.space, [level.state for level in (*levels, *[levels[0]] * missing)]
    squares = output_squares(
        (*map(float, weights), *[0.0] * missing),
        (a.solid.stress, b.solid.stress, c.solid.stress, d.solid.stress),
        (a.unknowns, b.unknowns, c.unknowns, d.unknowns),
        (a.forces, b.forces, c.forces, d.forces),
        space.elements.volumes,
        *space.own_kinds,
        bool(problem.mass),  # sound waves are far too fast to follow, and are only in the pressure
    )
    return tuple(sqrt(space.total(each)) for each in squares)


def interpolation_error(levels: Sequence[TimeLevel], h: float, peaks: Numbers) -> float:
    """The relative error of outputs within a step of length `h`, from the third difference of four levels."""
    times = [level.elapsed for level in levels]
    weights = [
        _INTERPOLATION_CONSTANT / prod((at - other) / h for other in times if other != at) for at in times
    ]
    return _relative(output_norms(levels, weights), peaks)


def curvature(step: Sequence[TimeLevel], peaks: Numbers) -> float:
    """How far the middle of a step lies from its chord, relative to `peaks`."""
    return _relative(output_norms(step, (GAMMA - 1, 1.0, -GAMMA)), peaks)


def _relative(norms: Numbers, peaks: Numbers) -> float:
    return max(norm / peak if peak > 0 else 0.0 for norm, peak in zip(norms, peaks, strict=True))
