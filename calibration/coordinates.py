"""The coordinates of a fit, as the terms of the law declare them.

Every point of their box is a valid material, and a step of one unit is a large change.
"""

from collections.abc import Iterable, Mapping
from math import copysign, exp, inf, log

import numpy as np
from scipy.special import expit, logit

from dielast.simulate import Material
from dielast.simulate.cases.history import Array
from dielast.simulate.cases.variables import Variable
from dielast.simulate.constitutive.material import declaration_of
from dielast.simulate.constitutive.terms import Exponent, Fit, FractionOf, Logarithm

_LOGIT_BOUND = 18.0  # a fraction then stays 1e-8 from its ends, so round-off cannot reach them
_RANGE = 1e4  # the factor by which a device's number may leave its guess; it covers a wrong unit prefix
_STIFFNESSES = ("mu1", "mu2", "mu_i2", "nu1", "nu2", "nu", "jm")


def fit_of(key: str) -> Fit | None:
    """How the parameter with this dotted key is fitted, or None if there is no such parameter to fit."""
    declared = declaration_of(key)
    return declared and declared[0].marker(declared[1], Fit)


class Coordinates:
    """The map between a vector (k,) and materials that differ from `start` only in the `names` given.

    The numbers of a `device` are fitted too, by the logarithms of their magnitudes, from these first guesses.
    """

    def __init__(
        self, start: Material, names: Iterable[str], device: Mapping[Variable, float] | None = None
    ) -> None:
        self._start, self._learned, device = start.parameters(), start.learned, device or {}
        self._device = {each.key: guess for each, guess in device.items()}
        self._all_fits = {name: fit for name in self._start if (fit := fit_of(name))}
        for each, guess in device.items():
            least, most = (each.lowest, each.highest) if guess > 0 else (-each.highest, -each.lowest)
            self._all_fits[each.key] = Logarithm(
                max(least, abs(guess) / _RANGE), min(most, abs(guess) * _RANGE)
            )
        self._start, names = self._start | self._device, {*names, *self._device}
        # In the order of their declarations, a whole is decoded before its fraction.
        self.fits = {name: fit for name, fit in self._all_fits.items() if name in names}
        self.names = tuple(self.fits)
        # Along this direction a material grows stiffer, and bears more before it pulls in or locks.
        self.stiffer = np.array([name.rpartition(".")[2] in _STIFFNESSES for name in self.names], float)
        self.lower, self.upper = np.array([self._bounds(name) for name in self.names]).T
        self.origin = np.clip([self._encode(name) for name in self.names], self.lower, self.upper)

    def material(self, point: Array) -> Material:
        """The material at `point` (k,)."""
        values = {name: value for name, value in self._decoded(point).items() if name not in self._device}
        return Material.from_parameters(values, learned=self._learned)

    def device(self, point: Array) -> dict[str, float]:
        """The numbers of the device at `point` (k,)."""
        values = self._decoded(point)
        return {name: copysign(values[name], first) for name, first in self._device.items()}

    def _decoded(self, point: Array) -> dict[str, float]:
        values = dict(self._start)
        for name, coordinate in zip(self.names, point.tolist(), strict=True):
            if isinstance(fit := self.fits[name], Exponent):
                values[name] = coordinate * fit.scale
                continue
            least, most = self._room(name, values)
            size = least + (exp(coordinate) if most == inf else (most - least) * float(expit(coordinate)))
            values[name] = fit.sign * size if isinstance(fit, FractionOf) else size
        return values

    def values(self, point: Array) -> Array:
        """The fitted parameters (k,) at `point` (k,)."""
        parameters = self.material(point).parameters() | self.device(point)
        return np.array([parameters[name] for name in self.names])

    def _room(self, name: str, values: dict[str, float]) -> tuple[float, float]:
        """The least and the greatest magnitude that the other parameters allow for this one."""
        fit = self._all_fits[name]
        return self._least(name, values), abs(values[fit.whole]) if isinstance(fit, FractionOf) else inf

    def _least(self, name: str, values: dict[str, float]) -> float:
        """The magnitude of the largest fixed parameter that is a fraction of this one, directly or in turn."""
        parts = [
            part for part, fit in self._all_fits.items() if isinstance(fit, FractionOf) and fit.whole == name
        ]
        sizes = (self._least(part, values) if part in self.names else abs(values[part]) for part in parts)
        return max(sizes, default=0.0)

    def _bounds(self, name: str) -> tuple[float, float]:
        match self.fits[name]:
            case Exponent(lowest, highest, scale):
                return lowest / scale, highest / scale
            case Logarithm(lowest, highest):
                return log(lowest), log(highest)
        return -_LOGIT_BOUND, _LOGIT_BOUND

    def _encode(self, name: str) -> float:
        value = self._start[name]
        if isinstance(fit := self.fits[name], Exponent):
            return value / fit.scale
        least, most = self._room(name, self._start)
        excess = max(abs(value) - least, 1e-300)
        return log(excess) if most == inf else float(logit(min(1.0, excess / max(most - least, 1e-300))))
