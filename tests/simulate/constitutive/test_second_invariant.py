"""A Mooney-Rivlin rubber, W = C10 (I1 - 3) + C01 (I2 - 3), against its closed forms."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from dielast.simulate import (
    Adaptive,
    Block,
    Case,
    Circular,
    Cycle,
    InputError,
    Material,
    Point,
    Sheet,
    Table,
    solve,
)
from dielast.simulate.constitutive.terms import EPSILON_0

C10, C01, PERMITTIVITY = 150.0, 20.0, 3.0
MOONEY = Material(mu1=2 * C10, mu_i2=2 * C01, eps_eq=PERMITTIVITY)
NOMINAL_STRESS = {
    "uniaxial": lambda x: 2 * (x - x**-2) * (C10 + C01 / x),
    "pure_shear": lambda x: 2 * (x - x**-3) * (C10 + C01),
    "equibiaxial": lambda x: 2 * (x - x**-5) * (C10 + C01 * x**2),
    "simple_shear": lambda x: 2 * (x - 1) * (C10 + C01),
}
SPECIMENS = pytest.mark.parametrize("kind", [Point, Block], ids=["point", "block"])


@SPECIMENS
@pytest.mark.parametrize("mode", NOMINAL_STRESS)
def test_the_stress_in_each_mode(kind, mode, accuracy):
    result = solve(
        Case(
            material=MOONEY, specimen=kind(mode=mode), loading=Cycle(peak=3), solver=Adaptive(tolerance=1e-4)
        )
    )
    exact = NOMINAL_STRESS[mode](result.stretch)
    accuracy(f"Mooney-Rivlin stress: {kind().kind}", (result.force - exact) / exact.max(), 0.005)


@SPECIMENS
@pytest.mark.parametrize("load", [0.0, 150.0])
def test_a_film_expands_and_pulls_in(kind, load, accuracy):
    """s + ε E² λ³ is the nominal stress, and the film pulls in at the largest field that this allows."""

    def field(stretch):
        return np.sqrt(
            np.abs(NOMINAL_STRESS["equibiaxial"](stretch) - load) / (PERMITTIVITY * EPSILON_0 * stretch**3)
        )

    critical = field(minimize_scalar(lambda x: -field(x), bounds=(1.15, 3)).x)
    film = kind(mode="equibiaxial", control="force", force=load)
    loading = Table.from_arrays(np.arange(21), 1, np.linspace(0, 1.07 * critical, 21))
    result = solve(Case(material=MOONEY, specimen=film, loading=loading))
    assert result.reason == "pull_in"
    errors = np.append(field(result.stretch[4:]) / result.voltage[4:], result.critical_voltage / critical) - 1
    accuracy(f"Mooney-Rivlin pull-in: {kind().kind}", errors, 0.005)


def test_a_film_on_a_ring_has_its_prestress_and_the_voltage_scale_that_cancels_it():
    film = Circular(thickness=0.1, prestretch=2)
    exact = film.thickness * np.sqrt(NOMINAL_STRESS["equibiaxial"](2) / (PERMITTIVITY * EPSILON_0 * 2**3))
    assert film.voltage_scale(MOONEY) == pytest.approx(
        exact, rel=0.01
    )  # it neglects the stress across the film
    loading = Table.from_arrays([0, 1], 1, [0, 0.05 * exact])
    result = solve(Case(material=MOONEY, specimen=film, loading=loading, solver=Adaptive(frames=0)))
    assert result.curves["tension"][0] * MOONEY.shear_modulus == pytest.approx(
        2 * NOMINAL_STRESS["equibiaxial"](2), rel=0.005
    )


def test_a_wide_sheet_keeps_its_prestretch():
    """It is in pure shear with the pre-stretch p across the load: σ = 2 (λ² - λ3²)(C10 + C01 p²)."""
    sheet = Sheet(width=2000, length=20, thickness=0.05, prestretch=1.5, cells=(4, 8, 1))
    result = solve(
        Case(material=MOONEY, specimen=sheet, loading=Cycle(peak=2, trough=2), solver=Adaptive(frames=0))
    )
    along = 2 / 1.5**0.5
    exact = 2 * (along**2 - (1.5 * along) ** -2) * (C10 + C01 * 1.5**2) / along
    assert result.force[-1] / (sheet.width * sheet.thickness) == pytest.approx(exact, rel=0.005)


def test_the_keys():
    assert MOONEY.shear_modulus == 2 * (C10 + C01) and MOONEY.bulk_modulus == 1e4 * MOONEY.shear_modulus
    with pytest.raises(InputError, match="also give mu_i2"):
        Material.parse({"mu1": 1, "alpha_i2": 0.5})
    with pytest.raises(InputError, match="give mu_i2"):
        Material.parse(
            {"mu1": 1, "learned": {"tested": {"I1": 4}, "modulus_i2": {"knots": [0, 1, 2], "weights": [1]}}}
        )
