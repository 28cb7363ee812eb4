"""Gauss-Newton on the voltages at some knots, within the limits of the amplifier and of stability."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from itertools import combinations

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dielast.simulate.cases.history import History
from dielast.surrogates.control.quadratic import Inequalities, constrained_least_squares
from dielast.surrogates.control.target import Target
from dielast.surrogates.data.loads import Loads
from dielast.surrogates.networks.network import CurveNetwork
from dielast.surrogates.networks.stability import follow

type Array = NDArray[np.float64]
_STABILITY = 1000.0  # the weight of an excess in the criticality, beside errors as shares of the scale
_PROBE = 0.01  # of the unit of voltage; far above the round-off of single precision
_NEAR = 0.85  # of the allowed criticality; rows below that are not watched in a step
_STEP_LENGTHS = np.array([1.0, 0.5, 0.2, 0.05])
_MOST_STEPS, _LEAST_GAIN = 20, 0.02
_ROWS_PER_BATCH = 20_000


class Obstacle(Enum):
    """What may keep a curve from its target."""

    HIGHEST = auto()
    ZERO = auto()
    SLEW = auto()
    START = auto()
    STABILITY = auto()


@dataclass(frozen=True)
class VoltageLimits:
    """Each voltage stays from zero to its `highest` (voltage, 1) in kV, and `margin` below the critical one."""

    highest: Array
    margin: float
    slew: float | None  # kV/s
    starts_at_zero: bool
    ends_at_zero: bool

    def zeros(self, knots: Array) -> list[int]:
        """The knots at which the voltage is zero."""
        return [0] * self.starts_at_zero + [len(knots) - 1] * self.ends_at_zero

    def enforced(self, knots: Array, voltages: Array) -> Array:
        """`voltages` (…, voltage, knot) in kV, lowered until they meet the amplifier's limits exactly."""
        voltages = np.where(voltages < 1e-9 * self.highest, 0.0, voltages.clip(max=self.highest))
        voltages[..., self.zeros(knots)] = 0.0
        if self.slew is None:
            return voltages
        return (voltages[..., None, :] + self.slew * np.abs(knots[:, None] - knots)).min(axis=-1)


@dataclass(frozen=True)
class VoltageSearch:
    """For the voltages at `knots` under which a `network` follows `target` at its rows, over `scale`.

    `parameters` (1, parameter) are the specimen's. Voltages (voltage, knot) are those of `target.voltages` in kV, and
    `unit` is their order of magnitude.
    """

    network: CurveNetwork
    parameters: Tensor
    target: Target
    scale: float
    tolerance: float
    knots: Array
    limits: VoltageLimits
    unit: float

    def history(self, voltages: Array, time: Array) -> History:
        """All loads on the rows `time` (n,) in s."""
        found = {
            name: np.interp(time, self.knots, each)
            for name, each in zip(self.target.voltages, voltages, strict=True)
        }
        return History.of(time, **self.target.at(time).loads, **found)

    @torch.no_grad()
    def _in_batches(self, answer: Callable[[Loads, Tensor], Tensor], voltages: Array, rows: int) -> Array:
        channels = self.network.domain.loads
        time, given = Loads.of([self.history(voltages[0], self.knots)], channels)
        columns = [[each.name for each in channels].index(name) for name in self.target.voltages]
        rows = max(rows, int(np.ptp(self.knots) / float(self.network.longest_step[0])))
        # A network that loops over its steps takes hardly longer for many cases than for one.
        answers, size = [], _ROWS_PER_BATCH * (4 if self.network.is_sequential else 1) // rows
        for part in torch.from_numpy(voltages).float().mT.split(max(1, size)):
            loads = Loads(time.repeat(len(part), 1), given.repeat(len(part), 1, 1))
            loads.values[..., columns] = part
            answers.append(answer(loads, self.parameters.expand(len(part), -1)))
        return torch.cat(answers).double().numpy()

    def curves(self, voltages: Array, time: Array) -> Array:
        """The followed curve (case, n) at `time` (n,) in s, under `voltages` (case, voltage, knot)."""
        column, rows = list(self.network.domain.outputs).index(self.target.name), torch.from_numpy(time)

        def answer(loads: Loads, parameters: Tensor) -> Tensor:
            return self.network(loads, parameters, rows.expand(len(parameters), -1))[..., column]

        return self._in_batches(answer, voltages, len(time))

    def criticalities(self, voltages: Array) -> Array:
        """The highest criticality (case, row) on the way to each row, or zero if the network does not know."""
        rows = torch.from_numpy(self.target.time)
        if not self.network.domain.knows_stability:
            return np.zeros((len(voltages), len(rows)))
        return self._in_batches(lambda *case: follow(self.network, *case).peaks(rows), voltages, len(rows))

    def errors(self, voltages: Array) -> Array:
        """The errors (case, row that counts) under `voltages` (case, voltage, knot), over the scale."""
        counts = self.target.counts
        return (self.curves(voltages, self.target.time[counts]) - self.target.values[counts]) / self.scale

    def solve(self, guess: Array) -> Array:
        """The voltages of least squared error, from a `guess`."""
        (voltages,) = self._allowed(guess[None])
        damping, idle_steps = 0.01, 0
        for _ in range(_MOST_STEPS):
            matrix, wanted, groups = self._linearised(voltages, damping)
            step = self.unit * constrained_least_squares(matrix, wanted, [*groups.values()])[0][:-1]
            trials = self._allowed(voltages + np.multiply.outer(_STEP_LENGTHS, step.reshape(voltages.shape)))
            before, *costs = self._costs(np.vstack([voltages[None], trials]), self._smoothing(voltages))
            best = int(np.argmin(costs))
            voltages = trials[best] if costs[best] < before else voltages
            idle_steps = idle_steps + 1 if costs[best] >= (1 - _LEAST_GAIN) * before else 0
            if idle_steps > (best > 0):  # a step that was cut short earns a second try, with more damping
                break
            damping = max(damping / 3, 1e-3) if best == 0 else 3 * damping / _STEP_LENGTHS[best]
        return voltages

    def obstacles(self, voltages: Array) -> list[Obstacle]:
        """The limits that bind at these best `voltages`, and that alone add a noticeable error."""
        matrix, wanted, groups = self._linearised(voltages, 1e-4)
        rows, noticeable = slice(int(self.target.counts.sum())), self.tolerance / 4

        def worst(*within: Inequalities) -> float:
            step = constrained_least_squares(matrix, wanted, within)[0]
            return np.abs(matrix[rows] @ step - wanted[rows]).max()

        binds, free = constrained_least_squares(matrix, wanted, [*groups.values()])[1], worst()
        binding = [obstacle for obstacle, holds in zip(groups, binds, strict=True) if holds]
        if worst(*groups.values()) < free + noticeable:
            return []
        return [each for each in binding if worst(groups[each]) > free + noticeable] or binding

    def _allowed(self, voltages: Array) -> Array:
        """`voltages` (case, voltage, knot), lowered to within the limits. The criticality falls at least as they do."""
        voltages = self.limits.enforced(self.knots, voltages)
        ratios = self.criticalities(voltages)[:, 1:] / (1 - self.limits.margin)
        between = np.maximum.reduceat(ratios, np.searchsorted(self.target.time, self.knots[:-1]), axis=1)
        between = np.pad(between.clip(min=1), ((0, 0), (1, 1)), constant_values=1)
        return self.limits.enforced(
            self.knots, voltages / np.maximum(between[:, :-1], between[:, 1:])[:, None]
        )

    def _smoothing(self, voltages: Array) -> float:
        """The weight in 1/kV² of each change of the squared voltage. It costs a jump a tenth of the tolerance."""
        return np.sqrt(self.tolerance / 10) / max(voltages.max(), _PROBE * self.unit) ** 2

    def _penalties(self, voltages: Array, smoothing: float) -> Array:
        """(case, penalty), on changes of `voltages` (case, voltage, knot), and on any two that are on at once.

        Those may cancel, as in a double cone. Both at their highest cost as much as an error of the tolerance.
        """
        pairs = combinations(voltages.swapaxes(0, 1) / self.unit, 2)
        roughness = smoothing * np.diff(voltages**2).reshape(len(voltages), -1)
        return np.hstack([roughness, *(self.tolerance * a * b for a, b in pairs)])

    def _costs(self, voltages: Array, smoothing: float) -> Array:
        """What the search lowers, for `voltages` (case, voltage, knot)."""
        excess = (self.criticalities(voltages).max(axis=1) - 1 + self.limits.margin).clip(min=0)
        terms = self.errors(voltages), self._penalties(voltages, smoothing), _STABILITY * excess
        return (np.column_stack(terms) ** 2).sum(axis=1)

    def _moved(self, voltages: Array, shares: Array) -> Array:
        """A case for each unknown, which has moved by its entry of `shares` (unknown,) of the unit."""
        return voltages + self.unit * np.diag(shares).reshape(-1, *voltages.shape)

    def _with_slopes(self, function: Callable[[Array], Array], voltages: Array) -> tuple[Array, Array]:
        """Its values (row,), and their slopes (row, unknown) in shares of the unit.

        Secants cost less than automatic differentiation, and do not vanish at zero voltage as its slopes do.
        """
        probes = np.where(voltages > 2 * _PROBE * self.unit, -_PROBE, 2 * _PROBE).ravel()
        values = function(np.vstack([voltages[None], self._moved(voltages, probes)]))
        return values[0], (values[1:] - values[0]).T / probes

    def _linearised(
        self, voltages: Array, damping: float
    ) -> tuple[Array, Array, dict[Obstacle, Inequalities]]:
        """The least-squares problem of a step from `voltages`, with the errors in its first rows.

        Its unknowns are the changes over the unit, and last the excess of the criticality, which
        keeps the inequalities solvable.
        """
        limits, shares, ones = self.limits, voltages / self.unit, np.ones(voltages.size)
        unknowns, zeros = np.eye(voltages.size + 1), limits.zeros(self.knots)
        changes, excess = unknowns[:-1], unknowns[-1]
        by_knot = changes.reshape(*voltages.shape, -1)
        errors, slopes = self._with_slopes(self.errors, voltages)
        # The penalties are quadratic, so central differences of any size are exact.
        penalties, above, below = (
            self._penalties(each, self._smoothing(voltages))
            for each in (voltages[None], self._moved(voltages, ones), self._moved(voltages, -ones))
        )
        slopes = np.pad(np.vstack([slopes, (above - below).T / 2]), ((0, 0), (0, 1)))
        matrix = np.vstack([slopes, damping * changes, _STABILITY * excess])
        wanted = -np.concatenate([errors, penalties[0], np.zeros(len(unknowns))])
        # A hair's breadth between opposite inequalities keeps round-off from making them contradict.
        groups = {
            Obstacle.HIGHEST: Inequalities(changes, (limits.highest / self.unit - shares).ravel()),
            Obstacle.ZERO: Inequalities(-changes, shares.ravel()),
            Obstacle.START: Inequalities(np.concatenate(by_knot[:, zeros]), 1e-5 - shares[:, zeros].ravel()),
        }
        if limits.slew is not None:
            most, rises = (
                limits.slew * np.diff(self.knots) / self.unit + 1e-6,
                np.concatenate(np.diff(by_knot, axis=1)),
            )
            groups[Obstacle.SLEW] = Inequalities(
                np.vstack([rises, -rises]), np.append(most - np.diff(shares), most + np.diff(shares))
            )
        if (is_near := self.criticalities(voltages[None])[0] > _NEAR * (1 - limits.margin)).any():
            criticalities, slopes = self._with_slopes(self.criticalities, voltages)
            groups[Obstacle.STABILITY] = Inequalities(
                slopes[is_near] @ changes - excess, 1 - limits.margin - criticalities[is_near]
            )
        return matrix, wanted, groups
