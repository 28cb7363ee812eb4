"""What the specimens declare, against what the finite elements find."""

import numpy as np
import pytest

from dielast.datasets.storage.parameters import stated_parameters
from dielast.simulate import Case, Cycle, Relaxation, Sheet, Sine, solve
from dielast.simulate.cases.variables import unit_of


def test_the_lifting_is_the_solution_wherever_the_mask_vanishes():
    sheet = Sheet(width=60, length=40, thickness=0.5, prestretch=1.5, cells=(3, 3, 1))
    result = solve(Case(specimen=sheet, loading=Cycle(peak=1.4, trough=1.2, voltage=2)))
    fields, number = result.fields, dict(sheet).get
    stretch, voltage = (
        np.interp(fields.time, result.time, load)[:, None] for load in (result.stretch, result.voltage)
    )
    position = tuple((fields.points / sheet.lengths(number)).T)
    lifting, mask = sheet.boundary_values(np, number, {"stretch": stretch, "voltage": voltage}, position)
    solved = [*fields.displacement.transpose(2, 0, 1), fields.potential]
    for values, prescribed, weight in zip(solved, lifting, mask, strict=True):
        is_dirichlet = np.abs(weight) < 1e-12
        assert 0 < is_dirichlet.sum() < len(weight)
        np.testing.assert_allclose((values - prescribed)[:, is_dirichlet], 0, atol=1e-5)


@pytest.mark.parametrize("loading", [Cycle(), Relaxation(), Sine()], ids=lambda loading: loading.kind)
def test_datasets_state_the_units_that_the_keys_declare(loading):
    names = {
        "kPa": "mu1 mu2 nu1 nu2 kappa",
        "kPa s": "eta0 eta_inf k1",
        "kPa-2": "k2",
        "epsilon_0": "eps_eq m_k eps_neq n_k",
        "epsilon_0 s": "zeta",
        "mm": "width length thickness",
        "s-1": "rate",
        "s": "hold rise",
        "Hz": "frequency",
        "kV": "voltage voltage_amplitude",
    }
    expected = {name: unit for unit, those in names.items() for name in those.split()}
    for key in stated_parameters(Case(specimen=Sheet(), loading=loading).config()):
        assert unit_of(key) == expected.get(key.split(".")[1], "1"), key
