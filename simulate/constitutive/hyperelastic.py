"""The equilibrium energy, compiled. `m` is one record of `Materials.constants`."""

from math import expm1, log, log1p, nan
from typing import Any

from dielast.simulate.constitutive.lanes import all_of, where
from dielast.simulate.jit import inlined


@inlined
def power_law(modulus: float, exponent: float, I1: float) -> tuple[float, float]:
    """The energy 3μ/(2α) [(I1/3)^α - 1] in µJ/mm³, and twice its derivative by I1 in kPa."""
    if exponent == 1 or modulus == 0:  # neo-Hooke needs no transcendental function
        return modulus * (I1 - 3) / 2, modulus
    logarithm = log(I1 / 3)
    growth = expm1(exponent * logarithm)
    energy = 1.5 * modulus * (logarithm if exponent == 0 else growth / exponent)
    return energy, modulus * (1 + growth) * 3 / I1


@inlined
def locking(m: Any, I1: float) -> float:
    """(I1 - 3)/jm, which reaches 1 at Gent's limit. It is 0 for a material without that limit."""
    return (I1 - 3) / m.jm if m.jm else 0.0


@inlined
def _gent(m: Any, I1: float) -> tuple[float, float]:
    """Gent's energy and twice its derivative. Beyond the limit they are NaN, which makes the solvers cut the step."""
    fraction = locking(m, I1)
    return (
        (-m.mu1 * m.jm / 2 * log1p(-fraction), m.mu1 / (1 - fraction)) if all_of(fraction < 1) else (nan, nan)
    )


@inlined
def overstretch(m: Any, I1: float) -> float:
    """I1/I* - 1 where that is positive, with I* = `stiffens_from`. W then gains ½ μ I* (I1/I* - 1)².

    This is not a property of the rubber. A specimen sets I* in the cells around a singular corner.
    """
    excess = I1 / m.stiffens_from - 1
    return where(excess > 0, excess, 0.0)


@inlined
def energy_and_modulus(m: Any, I1: float) -> tuple[float, float]:
    """The equilibrium energy in I1, in µJ/mm³, and twice its derivative by I1 in kPa."""
    first = _gent(m, I1) if m.jm else power_law(m.mu1, m.alpha1, I1)
    second = power_law(m.mu2, m.alpha2, I1)
    excess = overstretch(m, I1)
    return (
        first[0] + second[0] + m.shear_modulus * m.stiffens_from * excess * excess / 2,
        first[1] + second[1] + 2 * m.shear_modulus * excess,
    )
