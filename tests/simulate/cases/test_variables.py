"""A case's numbers by dotted key."""

from math import inf

import pytest

from dielast.simulate import ELASTIC, VHB4910_3BRANCH, Case, Cone, InputError, Pulses
from dielast.simulate.cases.variables import Variable, changed, dotted, numbers_in, variable_in

CONE = Case(material=VHB4910_3BRANCH, specimen=Cone(), loading=Pulses())
PLAIN = Cone().as_mesh()
MESH = Case(
    material=ELASTIC.replace(learned={"tested": {"I1": 4}}),
    specimen=PLAIN.replace(
        materials={"film": {}},
        conditions=PLAIN.conditions
        | {"gas": {"kind": "pressure", "group": "lower", "value": 1, "follows": "air"}},
    ),
    loading=Pulses(channels={"air": {"kind": "sine", "high": 2}}),
)


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        (CONE, Variable("specimen.thickness", "mm", 0, inf, is_logarithmic=True)),
        (CONE, Variable("specimen.prestretch", "1", 1, 10)),
        (CONE, Variable("specimen.bias", "mN")),
        (CONE, Variable("specimen.leakage", "Mohm", 0, inf, is_logarithmic=True)),
        (CONE, Variable("material.branches.b2.tau", "s", 0, inf, is_logarithmic=True)),
        (CONE, Variable("material.density", "kg m-3", 0)),
        (CONE, Variable("loading.rise", "s", 0, inf, is_logarithmic=True)),
        (MESH, Variable("specimen.prestretch.film", "1", 0, inf, is_logarithmic=True)),
        (MESH, Variable("specimen.conditions.gas.value", "kPa")),
        (MESH, Variable("specimen.conditions.live.value", "kV")),
        (MESH, Variable("specimen.conditions.hub.mass", "g", 0)),
        (MESH, Variable("specimen.materials.film.mu1", "kPa", 0, inf, is_logarithmic=True)),
        (MESH, Variable("loading.channels.air.high", "kPa")),
        (MESH, Variable("loading.channels.air.frequency", "Hz", 0, inf, is_logarithmic=True)),
    ],
    ids=lambda each: getattr(each, "key", ""),
)
def test_a_variable_is_what_its_key_declares_and_can_be_written(case, expected):
    assert variable_in(case, expected.key) == expected
    value = 950.0 if "density" in expected.key else 1.5
    assert numbers_in(changed(case, {expected.key: value})) == numbers_in(case) | {expected.key: value}


@pytest.mark.parametrize(
    "key",
    [
        *("specimen.thickness", "specimen.kind", "specimen.conditions.hub", "specimen.conditions.hub.value"),
        *("specimen.conditions.clamp.centre", "specimen.materials.glue.mu1", "material.learned.tested.I1"),
        *("loading.cycles", "loading.channels.air", "loading.hold", "material.mu3", "mu1"),
    ],
)
def test_any_other_key_is_refused(key):
    with pytest.raises(InputError, match=f"{key} is not a number of this case"):
        variable_in(MESH, key)


def test_a_range_stays_within_the_bounds_and_is_logarithmic_over_decades():
    thickness, stretch = (variable_in(CONE, f"specimen.{name}") for name in ("thickness", "prestretch"))
    assert [thickness.between(*limits).at(0.5) for limits in ((1, 9), (1, 100), (0, 100))] == pytest.approx(
        [5, 10, 50]
    )
    for limits, message in (((0.5, 2), "below 1"), ((2, 11), "above 10")):
        with pytest.raises(InputError, match=message):
            stretch.between(*limits)


def test_a_stored_configuration_has_the_keys_of_its_case():
    stored = dotted(CONE.config())
    assert stored["specimen.cells"] == [18, 1] and stored["material.nu1"] is None
    assert numbers_in(CONE.config()).keys() - numbers_in(CONE).keys() == {
        "material.kappa",
        "solver.tolerance",
    }
