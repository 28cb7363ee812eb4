"""The curve `true_field`, and the ending `breakdown`."""

import numpy as np
import pytest
from scipy.optimize import brentq

from dielast.simulate import (
    ELASTIC,
    Adaptive,
    Block,
    Case,
    Cone,
    Material,
    Paper,
    Point,
    Sheet,
    Table,
    solve,
)
from dielast.simulate.constitutive.terms import EPSILON_0

RIGID = Material(mu1=1e7, eps_eq=3)


def held(group, **components):
    return {"kind": "displacement", "group": group, **components}


def electrodes(earth, live):
    return {
        "earth": {"kind": "potential", "group": earth, "value": 0},
        "live": {"kind": "potential", "group": live, "value": 1},
    }


def test_a_cone_bears_the_field_of_a_membrane_at_its_hub(films, ramped, monkeypatch, accuracy):
    fields, density = [], films.membrane.charge_density
    monkeypatch.setattr(
        films.membrane,
        "charge_density",
        lambda l1, l2, E, m: fields.append((E * l1 * l2).max()) or density(l1, l2, E, m),
    )
    rubber = films.VHB | {"mu1": 350, "mu2": 0, "nu1": 0, "nu2": 0, "eps_eq": 2.8, "mK": 2.8}
    keys, times = {"thickness": 0.05, "prestretch": 1.2, "bias": 600}, np.linspace(0, 1, 7)
    films.membrane.device([0, 1], [0, 3], times, rubber, hub=10.0, cells=400, **keys)
    result = ramped(ELASTIC, Cone(**keys), 3)
    accuracy("true field of a cone", result.curves["true_field"][-1] / fields[-1] - 1, 0.01)
    assert fields[-1] > 2 * 3 / 0.05 and result.units["true_field"] == "kV/mm"
    assert "true_field" not in result.channels.by_name

    broken = ramped(ELASTIC.replace(breakdown=fields[4]), Cone(**keys), 3, "breakdown")
    assert broken.status == "unstable" and broken.critical_voltage == pytest.approx(2, rel=0.01)
    assert broken.curves["true_field"][-1] == pytest.approx(fields[4], rel=1e-3)


@pytest.mark.parametrize("cube", [Point, Block])
def test_a_free_film_breaks_down_at_the_voltage_of_the_closed_form(cube, ramped):
    stretch = brentq(lambda x: 350 * (x**2 - x**-4) - 2.8 * EPSILON_0 * 60**2, 1, 2)
    material, film = ELASTIC.replace(breakdown=60), cube(mode="equibiaxial", control="force")
    assert ramped(material, film, 70, "breakdown").critical_voltage == pytest.approx(
        60 / stretch**2, rel=1e-3
    )
    ramped(material, film, 0.99 * 60 / stretch**2)

    at_once = solve(Case(material=material, specimen=film, loading=Table.from_arrays([0, 1], 1, 70)))
    assert at_once.reason == "breakdown" and not len(at_once.time)
    assert at_once.critical_voltage == pytest.approx(60 / stretch**2, rel=1e-3)
    rise = Table.from_arrays([0, 1], 1, [0, 70])
    in_steps = solve(Case(material=material, specimen=film, loading=rise, solver=Paper(steps=14)))
    assert (in_steps.reason, in_steps.critical_voltage) == ("breakdown", pytest.approx(50))


@pytest.mark.parametrize("cube", [Point, Block])
@pytest.mark.parametrize(("mode", "power"), [("uniaxial", -1), ("pure_shear", 1), ("equibiaxial", 2)])
def test_the_field_follows_the_stretch_and_passes_through_zero(cube, mode, power):
    time = np.linspace(0, 1, 11)
    loading = Table.from_arrays(time, 1.5, 10 * time - 3)
    result = solve(Case(material=ELASTIC, specimen=cube(mode=mode), loading=loading))
    np.testing.assert_allclose(result.curves["true_field"], abs(result.voltage) * 1.5**power, atol=0.01)


def test_a_sheet_is_judged_away_from_its_singular_corner(ramped):
    """A sheet without pre-stretch or pull has the field of its thickness, which the grip disturbs only nearby."""
    sheet = Sheet(prestretch=1, thickness=0.5, cells=(6, 8, 1))
    assert ramped(RIGID, sheet, 2).curves["true_field"][-1] == pytest.approx(4, rel=1e-3)
    pulled = [
        ramped(ELASTIC, Sheet(prestretch=1, cells=cells), 1, stretch=1.5).curves["true_field"][-1]
        for cells in ((8, 8, 1), (12, 12, 1))
    ]
    assert 1.5**0.5 < pulled[0] == pytest.approx(pulled[1], rel=0.02)


def test_a_thick_tube_has_its_largest_field_on_its_inner_wall(section, flat_shape, grid, shape, ramped):
    radii, ends = np.geomspace(1, 3, 9), {"low": held("y0", y=0), "high": held("ymax", y=0)}
    tubes = [
        section(
            radii, [0, 0.2], flat_shape, kinematics="axisymmetric", conditions=ends | electrodes("x0", "xmax")
        ),
        grid(
            radii,
            np.linspace(0, 0.2, 3),
            [0, 0.2],
            shape,
            bend=lambda r, angle, z: (r * np.cos(angle), r * np.sin(angle), z),
            conditions={name: held(name, normal=0) for name in ("y0", "ymax", "z0", "zmax")}
            | electrodes("x0", "xmax"),
        ),
    ]
    for tube in tubes:
        assert ramped(RIGID, tube, 1).curves["true_field"][-1] == pytest.approx(1 / np.log(3), rel=0.02)


def test_the_field_between_coplanar_electrodes_converges(section, flat_shape, ramped, accuracy):
    """It is V/(π |1 - z²|^½) for a gap from -1 to 1, and is judged from a quarter of the gap away from each edge."""
    far = np.geomspace(2, 200, 12)[1:]
    x, y = np.r_[np.linspace(0, 2, 33), far], np.r_[np.linspace(0, 1, 17), 1.4, 2, far]
    gap = section(
        np.r_[-x[:0:-1], x],
        y,
        flat_shape,
        kinematics="plane_strain",
        groups={"left": {"y": 0, "x": (-200, -1)}, "right": {"y": 0, "x": (1, 200)}},
        conditions={"base": held("ymax", x=0, y=0)} | electrodes("left", "right"),
    )
    found = ramped(RIGID, gap, 1).curves["true_field"][-1]
    accuracy("true field between coplanar electrodes", found * np.pi * 0.75**0.5 - 1, 0.015)


@pytest.mark.parametrize("width", [0.3, 5])
def test_the_zones_at_edges_never_hide_an_electrode(width, section, flat_shape, ramped):
    """Under a wide electrode the field is V/t, and under a narrow one it is a little more."""
    x = np.union1d(np.linspace(0, 1, 21), np.linspace(1, 10, 37))
    film = section(
        x,
        np.linspace(0, 0.1, 3),
        flat_shape,
        kinematics="plane_strain",
        groups={"patch": {"y": 0.1, "x": (0, width)}},
        conditions={"mirror": held("x0", x=0), "frame": held("xmax", x=0, y=0)} | electrodes("y0", "patch"),
    )
    assert ramped(RIGID, film, 1).curves["true_field"][-1] == pytest.approx(10, rel=0.02)


@pytest.mark.parametrize(("strengths", "voltage"), [((30, 100), 4), ((100, 5), 2), ((None, 20), 8)])
def test_each_layer_breaks_down_at_its_own_strength(strengths, voltage, grid, shape, ramped):
    """In series, the layer of a third of the permittivity has three times the field: 7.5 and 2.5 kV/mm for each kV."""
    layers = grid(
        [0, 5],
        [0, 5],
        [0, 0.1, 0.2],
        shape,
        materials={"layer1": {"eps_eq": 9, "breakdown": strengths[1]}},
        conditions={"base": held("z0", x=0, y=0, z=0)} | electrodes("z0", "zmax"),
    )
    result = ramped(RIGID.replace(breakdown=strengths[0]), layers, 10, "breakdown")
    assert result.critical_voltage == pytest.approx(voltage, rel=2e-3)
    assert result.curves["true_field"][-1] == pytest.approx(7.5 * voltage, rel=2e-3)


def test_the_key_leaves_the_ids_of_other_cases_alone():
    assert "breakdown" not in Case().config()["material"]
    assert Case(material=ELASTIC.replace(breakdown=80), solver=Adaptive()).id != Case(material=ELASTIC).id
