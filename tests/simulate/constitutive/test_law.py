"""The compiled law against the NumPy one, at random three-dimensional states."""

import numpy as np
import pytest
from scipy.linalg import expm

from dielast.simulate import ELASTIC, NITRILE, VHB4910, VHB4910_3BRANCH
from dielast.simulate.constitutive import law, reference
from dielast.simulate.constitutive.layout import BRANCH, ELECTRIC, tabulate
from dielast.simulate.constitutive.terms import ELECTRIC_KEYS

ELECTRIC_PART = {key: getattr(VHB4910, key) for key in ELECTRIC_KEYS}
MATERIALS = {
    "vhb4910": VHB4910,
    "nitrile": NITRILE.replace(**ELECTRIC_PART),
    "limiting exponents": VHB4910.replace(alpha2=0, beta1=0, beta2=1, gamma1=0, gamma2=0),
    "three branches": VHB4910_3BRANCH,
    "elastic": ELASTIC,
    "Mooney-Rivlin": ELASTIC.replace(mu_i2=200),
    "every term": VHB4910.replace(
        mu_i2=6,
        alpha_i2=0.4,
        jm=5,
        branches={"a": {"nu": 9, "tau": 2, "beta": 2.5}, "b": {"nu": 4, "tau": 30}},
    ),
}
MATERIALS["learned"] = MATERIALS[list(MATERIALS)[-1]].replace(
    learned={
        "tested": {"I1": 4},
        "modulus": {"knots": [0, 0.02, 0.1, 0.3, 1], "weights": [-0.5, 1, 0.2]},
        "modulus_i2": {"knots": [0, 0.05, 0.2, 0.6], "weights": [0.8, -0.4]},
        "branches": {
            "a": {
                "modulus": {"knots": [0, 0.01, 0.2, 0.5], "weights": [0.7, -1]},
                "viscosity_by_stress": {"knots": [0, 0.1, 0.5, 2], "weights": [-1, -2]},
                "viscosity_by_strain": {"knots": [0, 0.1, 0.4], "weights": [1.5]},
            }
        },
        "permittivity": {"knots": [0.1, 1], "weights": [1, -0.5]},
    }
)
VOIGT = [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]
STEP, ELECTRIC_STEP = 3.0, 1e-6


def matrix(components):
    return np.array(components)[[[0, 3, 5], [3, 1, 4], [5, 4, 2]]]


def unimodular(A):
    return A / np.cbrt(np.linalg.det(A))


def gradient(function, at):
    units = 1e-5 * np.eye(at.size).reshape(-1, *at.shape)
    return np.reshape([function(at + unit) - function(at - unit) for unit in units], at.shape) / 2e-5


class Stage:
    """One implicit stage of the compiled law, from a random base to a random deformation and field."""

    def __init__(self, material, seed):
        rng, table = np.random.default_rng(seed), tabulate(material)
        self.material, self.m, self.F, self.E = (
            material,
            table.constants[0],
            expm(rng.normal(0, 0.2, (3, 3))),
            rng.normal(0, 5, 3),
        )
        self.base, flows = np.empty(table.internal_size), np.zeros(table.flows_size)
        self.base[: ELECTRIC.size] = rng.normal(0, 5, 3)
        for row in self.base[ELECTRIC.size :].reshape(-1, BRANCH.size):
            row[:] = reference.isochoric(expm(rng.normal(0, 0.15, (3, 3))))[VOIGT]
        C = tuple((self.F.T @ self.F)[VOIGT])
        self.state = law.advance(
            self.m, table.branches[0], C, tuple(self.E), self.base, STEP, ELECTRIC_STEP, flows, law.PRECISE
        )
        internal, self.rates = np.empty((2, table.internal_size))
        law.fill_internal(self.m, self.state, flows, internal)
        self.power = law.fill_rates(self.m, self.state, law.INCOMPRESSIBLE, flows, self.rates)
        self.flows, (self.Cvs, self.Ev) = flows, self.split(internal)

    @staticmethod
    def split(internal):
        return [matrix(row) for row in internal[ELECTRIC.size :].reshape(-1, BRANCH.size)], internal[
            : ELECTRIC.size
        ]

    def energy(self, **changes):
        at = {"F": self.F, "E": self.E, "Cvs": self.Cvs, "Ev": self.Ev} | changes
        return reference.free_energy(self.material, **at)


@pytest.fixture(params=[(name, seed) for name in MATERIALS for seed in range(4)], ids=str)
def stage(request):
    return Stage(MATERIALS[request.param[0]], request.param[1])


def assert_close(found, expected, share):
    np.testing.assert_allclose(found, expected, atol=share * np.abs(expected).max())


def test_stress_and_electric_displacement_are_derivatives_of_the_free_energy(stage):
    S, D = law.response(stage.m, stage.state, law.INCOMPRESSIBLE)
    assert_close(stage.F @ matrix(S), gradient(lambda F: stage.energy(F=F), stage.F), 1e-7)
    assert_close(D, -gradient(lambda E: stage.energy(E=E), stage.E), 1e-6)
    stored = law.energies(stage.m, stage.state, law.INCOMPRESSIBLE)[0]
    assert stored == pytest.approx(stage.energy() + stage.E @ D, rel=1e-12)


def test_a_stage_is_an_implicit_step_of_the_evolution_equations(stage):
    (old_Cvs, old_Ev), (Cv_rates, Ev_rate) = stage.split(stage.base), stage.split(stage.rates)
    expected = reference.polarisation_rate(stage.material, stage.F, stage.E, stage.Ev)
    assert_close(Ev_rate, expected, 1e-10)
    assert_close(stage.Ev, old_Ev + ELECTRIC_STEP * expected, 1e-12)
    for branch, networks, old, Cv, rate in zip(
        stage.material.viscous_branches,
        stage.material.branch_networks,
        old_Cvs,
        stage.Cvs,
        Cv_rates,
        strict=True,
    ):
        assert_close(rate, reference.viscous_rate(branch, stage.F, Cv, networks), 1e-9)
        Cbar = reference.isochoric(stage.F)
        fluidity = reference.branch_modulus(
            branch, np.sum(Cbar * np.linalg.inv(Cv)), networks
        ) / reference.viscosity(branch, stage.F, Cv, networks)
        assert_close(Cv, unimodular(old + STEP * fluidity * Cbar), 1e-10)


def test_the_dissipated_power_is_the_rate_at_which_the_flow_lowers_the_free_energy(stage):
    Cv_rates, Ev_rate = stage.split(stage.rates)
    viscous = gradient(lambda time: stage.energy(Cvs=stage.Cvs + time * np.array(Cv_rates)), np.zeros(1))[0]
    electric = gradient(lambda Ev: stage.energy(Ev=Ev), stage.Ev) @ Ev_rate
    assert stage.power == pytest.approx(-viscous - electric, rel=1e-6)
    settled = stage.state._replace(Ee=(0.0, 0.0, 0.0))
    assert law.fill_rates(stage.m, settled, law.INCOMPRESSIBLE, stage.flows, stage.rates) == pytest.approx(
        -viscous, rel=1e-5
    )
