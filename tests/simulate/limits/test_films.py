"""Films on a user's mesh lose their tension as ready-made ones do. Thick bodies and bending layers do not."""

import numpy as np
import pytest

from dielast.simulate import ELASTIC, Adaptive, Case, Cone, Pulses, Table, solve
from dielast.simulate.constitutive.terms import EPSILON_0

MU, EPS = 350, 2.8 * EPSILON_0
ELECTRODES = {
    "earth": {"kind": "potential", "group": "y0", "value": 0},
    "live": {"kind": "potential", "group": "ymax", "value": 1},
}


def held(group, **components):
    return {"kind": "displacement", "group": group, **components}


RING = {"ring": held("xmax", x=0, y=0)}


def cone(section, shape, **keys):
    hub = {"kind": "rigid", "group": "x0", "axis": "y", "force": 300, "relaxed": True}
    conditions = RING | ELECTRODES | {"hub": hub}
    return section(
        np.linspace(10, 25, 61), [0, 0.1], shape, kinematics="axisymmetric", conditions=conditions, **keys
    )


def test_a_cone_goes_slack_where_the_ready_made_one_does(section, flat_shape, ramped, accuracy):
    ready = ramped(ELASTIC, Cone(thickness=0.1, prestretch=1, bias=300, cells=(48, 1)), 6, "loss_of_tension")
    own = ramped(ELASTIC, cone(section, flat_shape), 6, "loss_of_tension")
    accuracy("loss of tension on a user's mesh", own.critical_voltage / ready.critical_voltage - 1, 0.015)
    assert own.status == "unstable" and not own.notes


def test_wrinkling_can_be_ignored_on_purpose_and_is_then_noted(section, ramped):
    ready = Cone(thickness=0.1, prestretch=1, bias=300, wrinkling="ignore")
    own = cone(section, "quadrilateral", wrinkling="ignore")
    one, other = (ramped(ELASTIC, each, 6) for each in (ready, own))
    assert one.curves["deflection"][-1] == pytest.approx(other.curves["travel_hub"][-1], rel=0.02)
    assert one.curves["tension"][-1] < 0 and "wrinkled" in one.notes and "wrinkled" in other.notes
    assert not ramped(ELASTIC, ready, 3).notes and not ramped(ELASTIC, own, 3).notes
    ignoring, stopping = (
        Case(specimen=each, loading=Pulses()) for each in (ready, ready.replace(wrinkling="stop"))
    )
    assert ignoring.physics_id != stopping.physics_id and "wrinkling" not in stopping.config()["specimen"]


@pytest.mark.parametrize("stretches", [(1.5, 1.5), (2.0, 1.2), (1.2, 2.0)], ids=str)
@pytest.mark.parametrize("is_half", [False, True], ids=["whole", "half"])
def test_a_framed_film_goes_slack_when_the_field_has_used_up_its_smaller_stress(
    stretches, is_half, grid, shape, ramped
):
    """Half a film, on its middle plane, cannot even buckle."""
    x, thinned = np.linspace(0, 10, 4), 1 / np.prod(stretches)
    conditions = {name: held(name, **{name[0]: 0}) for name in ("x0", "y0", *["z0"] * is_half)}
    conditions |= {name: held(name, x=0, y=0, z=0) for name in ("xmax", "ymax")}
    conditions |= {name: each | {"group": "z" + each["group"][1:]} for name, each in ELECTRODES.items()}
    film = grid(x, x, [0, 0.02], shape, prestretch={"layer0": (*stretches, thinned)}, conditions=conditions)
    exact = 0.02 * np.sqrt(MU * (min(stretches) ** 2 - thinned**2) / EPS)
    result = ramped(ELASTIC, film, 2 * exact, "loss_of_tension")
    assert result.critical_voltage == pytest.approx(exact, rel=0.005)


def test_a_symmetric_stack_is_a_film_too(section, flat_shape, ramped):
    conditions = RING | {"earth": ELECTRODES["earth"], "top": ELECTRODES["earth"] | {"group": "ymax"}}
    stack = section(
        np.linspace(0, 20, 9),
        [0, 0.02, 0.04],
        flat_shape,
        kinematics="axisymmetric",
        prestretch={"all": 1.5},
        groups={"middle": {"y": 0.02}},
        conditions=conditions | {"live": ELECTRODES["live"] | {"group": "middle"}},
    )
    exact = 0.02 * np.sqrt(MU * (1.5**2 - 1.5**-4) / EPS)
    assert ramped(ELASTIC, stack, 5, "loss_of_tension").critical_voltage == pytest.approx(exact, rel=0.005)


def test_the_corner_of_a_free_edge_is_not_taken_for_slack(grid, shape, ramped):
    """The strip is under tension until it is as wide as its clamp, at 5.81 kV."""
    conditions = {"x": held("x0", x=0), "y": held("y0", y=0), "clamp": held("xmax", x=0, y=0, z=0)}
    conditions |= {name: each | {"group": "z" + each["group"][1:]} for name, each in ELECTRODES.items()}
    x = np.linspace(0, 10, 5)
    assert not ramped(
        ELASTIC, grid(x, x, [0, 0.05], shape, prestretch={"layer0": 1.2}, conditions=conditions), 5.5
    ).notes


def test_a_free_disc_has_no_tension_to_lose_and_pulls_in(section, flat_shape, ramped):
    disc = section(
        np.linspace(0, 20, 5), [0, 0.02], flat_shape, kinematics="axisymmetric",
        conditions=ELECTRODES | {"middle": held("y0", y=0)},
    )  # fmt: skip
    exact = 0.02 * np.sqrt(3 * MU / EPS) / 4 ** (2 / 3)
    assert ramped(ELASTIC, disc, 3, "pull_in").critical_voltage == pytest.approx(exact, rel=0.005)


def test_a_clamped_plate_bears_compression_up_to_its_buckling_load(section, flat_shape, ramped):
    """That is 14.68 D/R², with D = μ t³/3."""
    radii = 10 * np.sin(np.linspace(0, np.pi / 2, 61))
    plate = section(radii, [0, 0.2], flat_shape, kinematics="axisymmetric", conditions=RING | ELECTRODES)
    exact = 0.2 * np.sqrt(14.68 * MU / 3 * 0.02**2 / EPS)
    assert not ramped(ELASTIC, plate, 0.95 * exact).notes
    # Triangles make the plate imperfect, which only the control of the mesh's error sees through.
    solver = Adaptive(mesh_tolerance=0.02 if flat_shape == "triangle" else None)
    loading = Table.from_arrays([0, 1000], 1, [0, 2 * exact])
    buckled = solve(Case(material=ELASTIC, specimen=plate, loading=loading, solver=solver))
    assert buckled.reason == "loss_of_tension"
    assert buckled.critical_voltage == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize(
    "body", ["bonded film", "pad", "column", "tube", "unimorph", "unimorph of one rubber"]
)
def test_what_is_no_slack_film_carries_compression(body, section, flat_shape, ramped):
    """Each has a compressive stress in its hoop direction, or along its axis."""
    sides = {"earth": ELECTRODES["earth"] | {"group": "x0"}, "live": ELECTRODES["live"] | {"group": "xmax"}}
    base, disc = {"base": held("y0", x=0, y=0)}, np.linspace(0, 10, 21)
    inner = {"groups": {"inner": {"y": 0.1}, "backing": {"y": (0, 0.1)}}}
    inner["conditions"] = RING | ELECTRODES | {"earth": ELECTRODES["earth"] | {"group": "inner"}}
    x, y, voltage, keys = {
        "bonded film": (disc, [0, 0.1], 6, {"conditions": base | ELECTRODES}),
        "pad": (disc / 2, [0, 1, 2], 60, {"conditions": RING | ELECTRODES}),
        "column": ([0, 1], disc / 2, 0, {"conditions": base | {"end": held("ymax", y=-0.5)}}),
        "tube": ([2, 2.2], disc, 6, {"conditions": base | sides | {"end": held("ymax", x=0)}}),
        "unimorph": (disc, [0, 0.1, 0.2], 4, inner | {"materials": {"backing": {"mu1": 3500}}}),
        "unimorph of one rubber": (disc, [0, 0.1, 0.2], 4, inner),
    }[body]
    result = ramped(ELASTIC, section(x, y, flat_shape, kinematics="axisymmetric", **keys), voltage)
    assert not result.notes


@pytest.mark.parametrize("spring", [-125, -200, -2000])
def test_a_spring_that_is_stiffer_than_the_film_is_named(spring, ramped):
    """Far out, a neo-Hookean cone has the rate 2π μ t/ln(R/r), which is 120 mN/mm."""
    result = ramped(ELASTIC, Cone(thickness=0.05, prestretch=1.2, bias=50, spring=spring), 1, "limit_load")
    assert f"spring of {spring} mN/mm, which is stiffer than the film's 120 mN/mm" in result.message
    assert -spring * result.statistics["carried_share"] == pytest.approx(
        2 * np.pi * MU * 0.05 / np.log(2.5), rel=0.01
    )
