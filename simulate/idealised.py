"""Homogeneous tests that `Point` does not pose: a spectrum in closed form, and a sheet without edges."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import solve_ivp

from dielast.simulate import law
from dielast.simulate.loading import History
from dielast.simulate.material import Material
from dielast.simulate.specimens import Sheet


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


def homogeneous_sheet_force(
    material: Material, sheet: Sheet, history: History, times: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The force (n,) in mN at `times` (n,) in s, if the whole sheet kept the width that the grips hold.

    This is pure shear from the relaxed pre-stretch, with polarisation settled. It is NaN if it diverges.
    """
    record = law.parameters(material)

    def evaluate(time: float, log_Cv: NDArray[np.float64]) -> tuple[float, list[float]]:
        along = float(np.interp(time, history.time, history.stretch)) / sheet.prestretch**0.5
        field = (0.0, 0.0, float(np.interp(time, history.time, history.voltage)) / sheet.thickness)
        C = _unimodular(sheet.prestretch**2, along**2)
        Cv = _unimodular(*np.exp(log_Cv).tolist())
        stress, _, flow, _ = law.evaluate(record, C, field, Cv, field)
        return (C[1] * stress[1] - C[2] * stress[2]) / along, [flow[0] / Cv[0], flow[1] / Cv[1]]

    span = history.time[[0, -1]]
    with np.errstate(all="ignore"):
        solution = solve_ivp(
            lambda time, log_Cv: evaluate(time, log_Cv)[1],
            span,
            np.log(sheet.prestretch) * np.array([2.0, -1.0]),
            method="LSODA",
            t_eval=times,
            max_step=np.ptp(span) / min(len(history.time), 200),  # a long hold must not hide a short pulse
            rtol=1e-7,
            atol=1e-8,
        )
    if not solution.success:
        return np.full(len(times), np.nan)
    stress = [evaluate(time, log_Cv)[0] for time, log_Cv in zip(times, solution.y.T, strict=True)]
    return np.array(stress) * sheet.width * sheet.thickness


def _unimodular(first: float, second: float) -> Any:
    return (first, second, 1 / np.float64(first * second), 0.0, 0.0, 0.0)
