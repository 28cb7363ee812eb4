"""Coordinates in which every point of a box is a valid material, and a unit is a sizeable change."""

from collections.abc import Iterable
from math import exp, inf, log

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from dielast.simulate import Material

# An exponent's bounds, and the change that counts as one unit.
EXPONENTS = {
    **dict.fromkeys(("alpha1", "alpha2", "beta1", "beta2"), (-20.0, 20.0, 2.0)),
    "gamma1": (0.0, 10.0, 1.0),
    "gamma2": (0.0, 4.0, 0.25),
}
# The bounds on a size that is fitted by its logarithm.
_SIZES = {
    **dict.fromkeys(("mu1", "mu2", "nu1", "nu2"), (1e-3, 1e6)),
    **dict.fromkeys(("eta0", "k1"), (1e-4, 1e11)),
    **dict.fromkeys(("eps_eq", "m_k"), (1e-4, 1e4)),
    "k2": (1e-12, 1e6),
    "zeta": (1e-12, 1e6),
}
# Sizes fall along each chain. One that has another above it is fitted by its share of that.
_CHAINS = (("eta0", "eta_inf"), ("eps_eq", "eps_neq", "n_k"))
_NEGATIVE = ("eps_neq", "n_k")
_SHARE_BOUND = 18.0

FITTABLE = tuple(name for name in Material.model_fields if name != "kappa")


class Coordinates:
    """The map between a vector (k,) and materials that differ from `start` only in the `names` given."""

    def __init__(self, start: Material, names: Iterable[str]) -> None:
        self.start = start
        self.names = tuple(sorted(names, key=FITTABLE.index))  # so each chain is decoded from its top
        self.lower, self.upper = np.array([self._bounds(name) for name in self.names]).T
        self.origin = np.clip([self._encode(name) for name in self.names], self.lower, self.upper)

    def material(self, point: NDArray[np.float64]) -> Material:
        """The material at `point` (k,)."""
        values = dict(self.start)
        for name, coordinate in zip(self.names, point.tolist(), strict=True):
            if name in EXPONENTS:
                values[name] = coordinate * EXPONENTS[name][2]
                continue
            least, most = self._room(name, values)
            size = least + (exp(coordinate) if most == inf else (most - least) * float(expit(coordinate)))
            values[name] = -size if name in _NEGATIVE else size
        return Material.parse(values)

    def values(self, point: NDArray[np.float64]) -> NDArray[np.float64]:
        """The fitted parameters (k,) at `point` (k,)."""
        material = self.material(point)
        return np.array([getattr(material, name) for name in self.names])

    def _room(self, name: str, values: dict[str, float]) -> tuple[float, float]:
        """The least and the most that the other parameters allow for the size of this one."""
        chain = next((chain for chain in _CHAINS if name in chain), (name,))
        place = chain.index(name)
        fixed_below = [abs(values[other]) for other in chain[place + 1 :] if other not in self.names]
        return max(fixed_below, default=0.0), abs(values[chain[place - 1]]) if place else inf

    def _bounds(self, name: str) -> tuple[float, float]:
        if name in EXPONENTS:
            lowest, highest, unit = EXPONENTS[name]
            return lowest / unit, highest / unit
        if self._room(name, dict(self.start))[1] < inf:
            return -_SHARE_BOUND, _SHARE_BOUND
        return log(_SIZES[name][0]), log(_SIZES[name][1])

    def _encode(self, name: str) -> float:
        value = getattr(self.start, name)
        if name in EXPONENTS:
            return value / EXPONENTS[name][2]
        least, most = self._room(name, dict(self.start))
        excess = max(abs(value) - least, 1e-300)
        return log(excess) if most == inf else float(logit(min(1.0, excess / max(most - least, 1e-300))))
