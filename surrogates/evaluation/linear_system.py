"""A linear system whose poles and gains are scheduled on the parameters, and its fit by output error.

The odd loads pass a first-order lag, which stands for a circuit. An odd curve is read from that lag. For any other
curve, powers of the lagged loads drive two relaxations and some modes, as in a Hammerstein model.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve, get_lapack_funcs
from scipy.special import expit

type Array = NDArray[np.float64]
_RELAXATIONS, _RIDGE = 2, 0.01
_MOST_STEPS, _LEAST_GAIN, _NUDGE = 25, 0.005, 1e-5


@dataclass(frozen=True)
class Runs:
    """The rows of some cases, one case after another. The loads are linear between rows."""

    counts: NDArray[np.int64]  # (case,), of rows
    features: Array  # (case, feature), the monomials of the scaled parameters, 1 first
    time: Array  # (row,), s
    odd: Array  # (row, load)
    powers: tuple[int, ...]  # the degrees in the lagged loads that drive an even curve; none for an odd one
    others: Array  # (row, input), further inputs of an even curve

    @classmethod
    def joined(cls, parts: Sequence["Runs"]) -> "Runs":
        arrays = {
            key: np.concatenate([vars(part)[key] for part in parts])
            for key in ("counts", "features", "time", "odd", "others")
        }
        return cls(powers=parts[0].powers, **arrays)

    @property
    def is_odd(self) -> bool:
        return not self.powers and not self.others.shape[1]

    @cached_property
    def firsts(self) -> NDArray[np.int64]:
        return np.cumsum(self.counts) - self.counts

    def on_rows(self, values: NDArray) -> NDArray:
        """`values` (case, …) as (row, …)."""
        return values.repeat(self.counts, axis=0)

    def filtered(self, rates: NDArray, inputs: Array, is_settled: bool) -> NDArray:
        """z (row, input) of ż = r (u - z), exactly, for real or complex `rates` (case,) in 1/s and u (row, input).

        It starts from u if it `is_settled`, and otherwise from zero.
        """
        exponent = self.on_rows(rates) * np.diff(self.time, prepend=0.0).clip(min=1e-15)
        fall = -np.expm1(-exponent)
        decay, mean = 1 - fall, fall / exponent
        gains = (1 - mean)[:, None] * inputs + (mean - decay)[:, None] * np.roll(inputs, 1, axis=0)
        decay[self.firsts], gains[self.firsts] = 0.0, is_settled * inputs[self.firsts]
        # The recurrence z ← decay z + gain of all cases is one bidiagonal system.
        bands = np.stack([np.ones_like(decay), -np.roll(decay, -1)])
        return get_lapack_funcs("tbtrs", (bands,))(bands, gains, uplo="L", diag="U")[0]

    def signals(self, poles: Array) -> Array:
        """The inputs and states (row, signal) from which a curve is read.

        `poles` (case, pole) are logarithms: of a factor on all signals, of the rates in 1/s of the lag and the
        relaxations, and for each mode of its angular frequency and of the odds of its damping ratio.
        """
        size, poles = self.on_rows(np.exp(poles[:, :1])), poles[:, 1:].clip(-25, 25)
        lagged = self.filtered(np.exp(poles[:, 0]), self.odd, True)
        if self.is_odd:
            return size * np.hstack(
                [self.odd, lagged, self.on_rows(np.exp(poles[:, :1])) * (self.odd - lagged)]
            )
        factors = (each for power in self.powers for each in combinations_with_replacement(lagged.T, power))
        inputs = np.column_stack([*map(math.prod, factors), self.others])
        signals = [
            inputs,
            *(self.filtered(np.exp(each), inputs, False) for each in poles.T[1 : 1 + _RELAXATIONS]),
        ]
        for frequency, damping in poles[:, 1 + _RELAXATIONS :].T.reshape(-1, 2, len(poles)):
            ratio = 0.999 * expit(damping)
            root = np.sqrt(1 - ratio**2)
            state = self.filtered(np.exp(frequency) * (ratio + 1j * root), inputs, True)
            speed = state.imag / self.on_rows(root)[:, None]
            signals += [state.real - self.on_rows(ratio)[:, None] * speed, speed]
        return size * np.hstack(signals)


@dataclass(frozen=True)
class LinearSystem:
    """The coefficients of `poles` (pole, feature) and `gains` (signal, feature) on the first features of a case."""

    poles: Array
    gains: Array

    def response(self, runs: Runs) -> Array:
        """The curve (row,)."""
        features = runs.features[:, : self.poles.shape[1]]
        return (runs.signals(features @ self.poles.T) * runs.on_rows(features @ self.gains.T)).sum(axis=1)


@dataclass(frozen=True)
class Observed:
    """A curve's `values` (row,) on `runs`. With the `weights` (row,), a norm over a case is its relative L2 error."""

    runs: Runs
    values: Array
    weights: Array

    def errors(self, response: Array) -> Array:
        """The relative errors (case,) of a `response` (row,)."""
        return np.sqrt(np.add.reduceat((self.weights * (response - self.values)) ** 2, self.runs.firsts))

    def with_best_gains(self, poles: Array, emphasis: Array) -> tuple[LinearSystem, Array]:
        """The system with these `poles` (pole, feature) and the gains of least squares, and its response (row,)."""
        features = self.runs.features[:, : poles.shape[1]]
        signals = self.runs.signals(features @ poles.T)
        matrix, right = self._normal_equations(signals, self.values, features, emphasis)
        gains = _damped(matrix, right, np.tile(self._ridges(features), signals.shape[1]))
        gains = gains.reshape(-1, poles.shape[1])
        return LinearSystem(poles, gains), (signals * self.runs.on_rows(features @ gains.T)).sum(axis=1)

    def fitted(self, poles: Array) -> LinearSystem:
        """Levenberg-Marquardt from `poles` (pole, feature), on the mean error, so that no wild case dominates."""
        runs, features, damping = self.runs, self.runs.features[:, : poles.shape[1]], 1e-3
        system, response = self.with_best_gains(poles, np.ones(len(features)))
        for _ in range(_MOST_STEPS):
            errors, own = self.errors(response), features @ system.poles.T
            emphasis, gains = (
                1 / errors.clip(min=0.3 * np.median(errors) + 1e-12),
                runs.on_rows(features @ system.gains.T),
            )
            nudged = [
                (runs.signals(own + nudge) * gains).sum(axis=1) for nudge in _NUDGE * np.eye(len(poles))
            ]
            slopes = np.column_stack([*((each - response) / _NUDGE for each in nudged), runs.signals(own)])
            matrix, right = self._normal_equations(slopes, self.values - response, features, emphasis)
            ridges = np.append(np.zeros(poles.size), np.tile(self._ridges(features), len(system.gains)))
            ridges[0] = 1e9  # a constant size would only repeat the gains
            right -= ridges * matrix.diagonal() * np.append(system.poles, system.gains)
            while damping < 1e3:
                step = _damped(matrix, right, ridges + damping)[: poles.size].reshape(poles.shape)
                # No pole moves by much more than a factor of e at once, however little it matters.
                step /= np.abs(features @ step.T).max(axis=0).clip(min=1)[:, None]
                trial, answer = self.with_best_gains(system.poles + step, emphasis)
                if self.errors(answer).mean() < errors.mean():
                    system, response, damping = trial, answer, damping / 10
                    break
                damping *= 30
            if self.errors(response).mean() >= (1 - _LEAST_GAIN) * errors.mean():
                break
        return system

    @staticmethod
    def _ridges(features: Array) -> Array:
        """The penalty (feature,) on the schedule of a gain, which fades as there are more cases for each feature."""
        cases, count = features.shape
        return np.append(0.0, np.full(count - 1, _RIDGE * count / cases))

    def _normal_equations(
        self, columns: Array, wanted: Array, features: Array, emphasis: Array
    ) -> tuple[Array, Array]:
        """Of `columns` (row, column), each times each of `features` (case, feature), for `wanted` (row,).

        `emphasis` (case,) weighs each case's squared error.
        """
        table = self.weights[:, None] * np.column_stack([columns, wanted])
        grams = np.array([table[a:b].T @ table[a:b] for a, b in pairwise([*self.runs.firsts, len(table)])])
        grams *= emphasis[:, None, None]
        pairs = features[:, :, None] * features[:, None, :]
        matrix = np.tensordot(grams[:, :-1, :-1], pairs, (0, 0)).transpose(0, 2, 1, 3)
        right = (grams[:, :-1, -1].T @ features).ravel()
        return matrix.reshape(len(right), len(right)), right


def _damped(matrix: Array, right: Array, damping: Array) -> Array:
    """The solution of normal equations whose diagonal is raised by the shares `damping`."""
    sizes = np.sqrt(matrix.diagonal()) + 1e-150
    scaled = matrix / sizes / sizes[:, None] + np.diag(damping + 1e-9)
    return cho_solve(cho_factor(scaled), right / sizes) / sizes
