"""The dielectric spectrum at a fixed stretch, in closed form."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dielast.simulate.constitutive.material import Material


def relaxation_time(material: Material, stretch_along_field: float) -> float:
    """τ = -ζ / (n_k + (eps_neq - n_k) λ²) in s, for the stretch λ along the field."""
    lagging = _lagging_permittivity(material, stretch_along_field)
    return -(material.zeta or 0.0) / lagging if lagging else np.inf


def complex_permittivity(
    material: Material, frequency: ArrayLike, stretch_along_field: float
) -> NDArray[np.complex128]:
    """ε' - iε'' (n,) in multiples of ε0, at `frequency` (n,) in Hz, from the deformed dimensions."""
    assert material.eps_eq is not None and material.m_k is not None
    relaxed = material.m_k + (material.eps_eq - material.m_k) * stretch_along_field**2
    i_omega = 2j * np.pi * np.asarray(frequency, dtype=float)
    share = i_omega / (1 / relaxation_time(material, stretch_along_field) + i_omega)
    return relaxed + _lagging_permittivity(material, stretch_along_field) * share


def _lagging_permittivity(material: Material, stretch_along_field: float) -> float:
    assert material.eps_neq is not None and material.n_k is not None
    return material.n_k + (material.eps_neq - material.n_k) * stretch_along_field**2
