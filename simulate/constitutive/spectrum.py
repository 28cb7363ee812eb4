"""The response to small harmonic loads, in closed form: the dielectric and the mechanical spectrum."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dielast.simulate.constitutive import reference
from dielast.simulate.constitutive.material import Material


def relaxation_time(material: Material, stretch_along_field: float) -> float:
    """The time in s in which the lagging field decays, at this stretch along it. It is infinite if none lags."""
    rate = reference.relaxation_rate(material.constants, stretch_along_field**2, 1.0)
    return 1 / rate if rate else np.inf


def complex_permittivity(
    material: Material, frequency: ArrayLike, stretch_along_field: float
) -> NDArray[np.complex128]:
    """ε' - iε'' (n,) in multiples of ε0, at `frequency` (n,) in Hz, from the deformed dimensions."""
    relaxed, lagging = reference.true_permittivities(material, stretch_along_field**2)
    i_omega = 2j * np.pi * np.asarray(frequency, dtype=float)
    share = i_omega / (1 / relaxation_time(material, stretch_along_field) + i_omega)
    return relaxed + lagging * share


def complex_shear_modulus(material: Material, frequency: ArrayLike) -> NDArray[np.complex128]:
    """G' + iG'' (n,) in kPa at `frequency` (n,) in Hz, for a vanishing amplitude about the state at rest."""
    i_omega = 2j * np.pi * np.asarray(frequency, dtype=float)
    total = np.full(i_omega.shape, material.shear_modulus, complex)
    for branch in material.viscous_branches:
        modulus, eta = (
            reference.branch_modulus(branch, 3.0),
            reference.viscosity(branch, np.eye(3), np.eye(3)),
        )
        total += modulus * i_omega * eta / (modulus + i_omega * eta)
    return total
