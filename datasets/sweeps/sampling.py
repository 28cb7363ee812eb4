"""Quasi-random points of the unit cube, with one named coordinate for each quantity, and values from them."""

import math
from collections.abc import Collection, Iterator
from itertools import chain, count

from dielast.simulate.errors import InputError

# The coordinates of the first release, with the most influential first, where the sequence is most uniform.
# SciPy's scrambling depends on the number of dimensions, so this tuple must never change, not even at its end.
_RELEASED = (
    *("kind", "rate", "peak", "voltage", "prestretch", "cycles", "trough", "duration", "segments"),
    *("mu1", "nu2", "eta0", "eps_eq", "k1", "m_k", "mu2", "alpha1", "alpha2", "nu1", "beta1", "beta2"),
    *("eta_inf", "gamma1", "gamma2", "k2", "eps_neq", "n_k", "zeta", "kappa", "seed"),
)
_MOST_FURTHER = 100  # for the same reason, this number must never change either
_BLOCK = 256
DIGITS = 6  # a drawn value is rounded, so that a case's id does not depend on the last bit of exp()


def unit_points(seed: int, names: Collection[str] = ()) -> Iterator[dict[str, float]]:
    """The endless scrambled Sobol sequence of `seed`, with the released coordinates and any further `names`.

    Further names take, in alphabetical order, the higher dimensions of a longer sequence. So they are jointly
    uniform with the released coordinates, and never change them.
    """
    further = sorted(set(names) - set(_RELEASED))
    if len(further) > _MOST_FURTHER:
        raise InputError(f"the design varies {len(further)} further quantities; the limit is {_MOST_FURTHER}")
    longer = _sobol(len(_RELEASED) + _MOST_FURTHER, seed)
    for point in _sobol(len(_RELEASED), seed):
        higher = next(longer)[len(_RELEASED) :] if further else []
        yield dict(zip((*_RELEASED, *further), point + higher, strict=False))


def _sobol(dimensions: int, seed: int) -> Iterator[list[float]]:
    from scipy.stats.qmc import Sobol  # slow to load, and a single solve does without it

    sequence = Sobol(dimensions, scramble=True, rng=seed)
    yield from chain.from_iterable(sequence.random(_BLOCK).tolist() for _ in count())


def rounded(value: float, digits: int = DIGITS) -> float:
    return float(f"{value:.{digits}g}")


def uniform(limits: tuple[float, float], unit: float) -> float:
    return min(max(rounded(limits[0] + unit * (limits[1] - limits[0])), limits[0]), limits[1])


def log_uniform(limits: tuple[float, float], unit: float) -> float:
    return limits[0] * math.exp(unit * math.log(limits[1] / limits[0]))


def integer(limits: tuple[int, int], unit: float) -> int:
    return limits[0] + int(unit * (limits[1] - limits[0] + 1))
