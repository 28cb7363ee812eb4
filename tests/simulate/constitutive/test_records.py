"""The solvers' records follow from the declarations of the parameters."""

from typing import Annotated

import numba
import pytest

from dielast.simulate import ELASTIC, NITRILE, VHB4910_3BRANCH, Material
from dielast.simulate.constitutive.layout import tabulate
from dielast.simulate.constitutive.terms import EPSILON_0, Otherwise
from dielast.simulate.settings import Positive, Real, Unit, added


class Extended(Material):
    weight: Annotated[Positive | None, Unit("kg m-3")] = added(None)
    power: Annotated[Real | None, Otherwise(1.0)] = added(None)
    eps_far: Annotated[Positive | None, Unit("epsilon_0"), Otherwise(lambda m: 2 * m.eps_eq)] = added(None)


@numba.njit
def new_parameters(m):
    return m.weight, m.power, m.eps_far


@pytest.mark.parametrize("learned", [None, {"tested": {"I1": 4}}])
def test_a_declaration_alone_brings_a_parameter_to_the_plain_and_the_compiled_law(learned):
    left_out = Extended(mu1=1, eps_eq=3, learned=learned)
    given = left_out.replace(weight=1050, power=0, eps_far=5)
    records = tabulate(left_out, given).constants
    expected = (0, 1, 6 * EPSILON_0), (1050, 0, 5 * EPSILON_0)
    for material, record, values in zip((left_out, given), records, expected, strict=True):
        assert new_parameters(record) == pytest.approx(values)
        assert new_parameters.py_func(material.constants) == pytest.approx(values)


def test_what_is_left_out_is_neutral():
    elastic, insulator = tabulate(ELASTIC, NITRILE).constants
    assert (elastic.alpha1, elastic.mu2, elastic.jm, elastic.eps_neq, elastic.n_k) == (1, 0, 0, 0, 0)
    assert elastic.kappa == 1e4 * 350
    assert [elastic.eps_eq, elastic.m_k] == pytest.approx([2.8 * EPSILON_0] * 2)
    assert insulator.eps_eq == insulator.m_k == EPSILON_0 and insulator.zeta > 0
    b = tabulate(VHB4910_3BRANCH).branches[0, 0]
    assert (b.nu1, b.nu2, b.beta1, b.k1, b.k2) == (26.06, 0, 1, 0, 0)
    assert b.eta0 == b.eta_inf == pytest.approx(26.06 * 0.6074)
