"""Numbers that were given in another unit are refused, with the number that was probably meant."""

import re

import pytest

from dielast.simulate import ELASTIC, Circular, Cone, Diaphragm, InputError, Sheet


@pytest.mark.parametrize(
    ("settings", "key", "given", "unit", "meant"),
    [
        (ELASTIC, "eps_eq", 2.48e-11, "F/m", 2.801),
        (ELASTIC, "density", 1.05, "g/cm³", 1050),
        *((kind(prestretch=1.2), "thickness", 50, "µm", 0.05) for kind in (Circular, Cone, Diaphragm, Sheet)),
        (Cone(), "thickness", 20, "µm", 0.02),
    ],
)
def test_the_unit_is_named_and_the_number_is_accepted(settings, key, given, unit, meant):
    with pytest.raises(InputError, match=f"{re.escape(unit)},? give ({key}=)?{meant}"):
        settings.replace(**{key: given})
    settings.replace(**{key: meant})


def test_a_large_body_may_be_thick_but_a_ring_needs_room():
    Cone(thickness=50, radius=2500, hub=1000)
    with pytest.raises(InputError, match=r"no room for a film inside radius=0\.025; both are in mm"):
        Cone().replace(radius=0.025, hub=0.01)
