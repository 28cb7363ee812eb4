"""The ready-made actuators, against an independent membrane model, finer meshes and 3-D meshes."""

from pathlib import Path

import numpy as np
import pytest

from dielast.simulate import (
    VHB4910,
    VHB4910_3BRANCH,
    Adaptive,
    Case,
    Circular,
    Cone,
    Cycle,
    Diaphragm,
    InputError,
    Material,
    Pulses,
    solve,
)
from dielast.simulate.cases.config import case_from_config

ACTUATORS = {
    "circular": Circular(thickness=0.5),
    "cone": Cone(thickness=0.5, bias=500, spring=10),
    "diaphragm": Diaphragm(thickness=0.5, pressure=0.35),
}
MATERIALS = {"vhb4910": VHB4910, "vhb4910_3branch": VHB4910_3BRANCH}
SILICONE = Material(mu1=400, eps_eq=2.8)
PULSE = Pulses(voltage=1.5, on=10, off=5)


def run(specimen, loading=PULSE, material=VHB4910_3BRANCH, **solver):
    solver = Adaptive(**{"frames": 0} | solver)
    return solve(Case(specimen=specimen, loading=loading, material=material, solver=solver))


def error(found, expected):
    """The largest difference, over the largest change that the voltage causes."""
    return np.abs(found - expected).max() / np.abs(expected - expected[0]).max()


@pytest.mark.parametrize("material", MATERIALS)
@pytest.mark.parametrize("kind", ACTUATORS)
def test_an_actuator_follows_the_membrane_model(kind, material, reference, accuracy):
    specimen, expected = ACTUATORS[kind], reference(f"{kind}_{material}")
    result = solve(Case(specimen=specimen, material=MATERIALS[material], loading=expected.loading))
    assert result.status == "ok", result.message
    # The reference keeps the actuator's curve in the place of the force.
    for name, values in ((specimen.curve, expected.force), ("charge", expected.charge)):
        found = np.interp(expected.time, result.time, result.curves[name])
        accuracy(
            f"actuators against a membrane: {'charge' if name == 'charge' else 'motion'}",
            error(found, values),
            0.02,
        )
    stored, dissipated, work = (
        result.curves[name] for name in ("stored_energy", "dissipated_energy", "work")
    )
    assert error(stored - stored[0] + dissipated, work) < 0.005


@pytest.mark.parametrize("kind", ACTUATORS)
def test_an_actuator_converges_with_its_mesh(kind, accuracy):
    specimen = ACTUATORS[kind]
    meshes = [(9, 1), specimen.cells, (48, 2), (96, 4)]
    *coarse, fine = (
        run(specimen.replace(cells=cells), tolerance=1e-4).curves[specimen.curve] for cells in meshes
    )
    errors = [error(curve, fine) for curve in coarse]
    assert max(errors[1:]) < errors[0] / 2
    accuracy("actuators against 96 × 4 cells", errors[1:], 0.002)


def test_a_cone_agrees_with_a_wedge_in_three_dimensions(grid, shape, accuracy):
    cone, angle = ACTUATORS["cone"], np.pi / 60
    share, half = angle / (2 * np.pi), cone.mounted_thickness / 2
    bias = {"force": cone.bias * share, "spring": cone.spring * share}
    conditions = {
        "ring": {"kind": "displacement", "group": "xmax", "x": 0, "y": 0, "z": 0},
        "near": {"kind": "displacement", "group": "y0", "y": 0},
        "far": {"kind": "displacement", "group": "ymax", "normal": 0},
        "hub": {"kind": "rigid", "group": "x0", "axis": "z", "relaxed": True} | bias,
        "earth": {"kind": "potential", "group": "z0", "value": 0},
        "live": {"kind": "potential", "group": "zmax", "value": 1},
    }  # fmt: skip
    wedge = grid(
        17.5 - 7.5 * np.cos(np.linspace(0, np.pi, 31)), [0, angle], [-half, half], shape,
        lambda r, turn, z: (r * np.cos(turn), r * np.sin(turn), z), conditions=conditions, prestretch={"layer0": 3},
    )  # fmt: skip
    solid, expected = run(wedge), run(cone)
    assert solid.status == "ok", solid.message
    errors = (
        error(solid.curves["travel_hub"], expected.curves["deflection"]),
        error(solid.charge / share, expected.charge),
    )
    accuracy("actuators against 3-D meshes", errors, 0.01)


def test_the_circular_example_agrees_with_the_ready_made_actuator(accuracy):
    setup = Path(__file__).parents[3] / "examples/circular_actuator/setup.yaml"
    case = case_from_config({**Case().config(), "specimen": {"kind": "mesh", "setup": setup}})
    solid, expected = (run(specimen, PULSE.replace(voltage=4)) for specimen in (case.specimen, Circular()))
    errors = (
        error(1 + solid.curves["probe_rim_x"] / 12.5, expected.curves["actuation"]),
        error(4 * solid.curves["charge_live"], expected.charge),
    )
    accuracy("actuators against 3-D meshes", errors, 0.01)


@pytest.mark.parametrize(("prestretch", "electrode"), [(1.1, 5), (1.5, 12.5), (1.3, 20)])
def test_the_electrodes_go_slack_when_the_maxwell_stress_cancels_the_elastic_one(
    prestretch, electrode, films, accuracy
):
    specimen = Circular(prestretch=prestretch, electrode=electrode, thickness=0.05, cells=(54, 1))
    result = run(specimen, Pulses(voltage=8), SILICONE)
    assert (result.status, result.reason) == ("unstable", "loss_of_tension")
    np.testing.assert_allclose(
        result.curves["tension"][[0, -1]], [prestretch**2 - prestretch**-4, 0], atol=0.003
    )
    exact = 0.05 * films.slack_field(SILICONE.mu1, SILICONE.eps_eq, prestretch, electrode / specimen.radius)
    accuracy("loss of tension of a circular actuator", result.critical_voltage / exact - 1, 0.01)


def test_a_film_without_pre_stretch_wrinkles_at_once():
    assert run(Circular(prestretch=1), Pulses(voltage=0)).status == "ok"
    result = run(Circular(prestretch=1), Pulses(voltage=5))
    assert result.reason == "loss_of_tension"
    assert result.critical_voltage < 0.1


@pytest.mark.parametrize(
    ("specimen", "reason"),
    [
        (Diaphragm(prestretch=2, pressure=0.6), "pull_in"),
        (Cone(), "loss_of_tension"),
        (Cone(bias=150, spring=-60), "loss_of_tension"),
    ],
)
def test_a_finer_mesh_confirms_the_critical_voltage(specimen, reason):
    coarse, fine = (
        run(specimen.replace(cells=cells), Pulses(voltage=9, rise=60)) for cells in ((18, 1), (54, 2))
    )
    assert coarse.reason == fine.reason == reason
    assert coarse.critical_voltage == pytest.approx(fine.critical_voltage, rel=0.02)


def test_a_thin_neo_hookean_film_ends_where_the_membrane_model_loses_its_tension(films):
    """The passive ring thickens threefold on the way."""
    result = run(Circular(prestretch=2.5, electrode=15, thickness=0.05), Pulses(voltage=8), SILICONE)
    assert result.status == "unstable"
    field = films.slack_field(SILICONE.mu1, SILICONE.eps_eq, prestretch=2.5, share=15 / 25)
    assert result.critical_voltage / 0.05 == pytest.approx(field, rel=0.02)


def test_an_early_instability_keeps_the_way_to_it():
    early, longer = (run(Diaphragm(), Pulses(voltage=9, rise=1, on=on, off=0)) for on in (0, 300))
    assert longer.status == "unstable" and longer.time[-1] < 1
    assert np.diff(longer.time[5:]).max() < 0.025 * longer.time[-1]
    expected = np.interp(longer.time, early.time, early.curves["deflection"])
    np.testing.assert_allclose(longer.curves["deflection"][:-3], expected[:-3], rtol=0.005)


def test_a_pressure_that_the_film_cannot_hold_is_a_limit_load():
    result = run(Diaphragm(pressure=500), material=SILICONE)
    assert (result.reason, result.critical_voltage, len(result.time)) == ("limit_load", None, 0)


def test_the_fields_show_the_membrane_stress_and_the_deflection():
    result = run(Diaphragm(prestretch=2, thickness=0.2, pressure=0.5), Pulses(voltage=0), SILICONE, frames=2)
    fields, height = result.fields, result.curves["deflection"][0]
    pole = np.abs(fields.points).sum(axis=1).argmin()
    assert fields.cell_type == "quad9"
    assert fields.displacement[0, pole, 1] == pytest.approx(height)
    # A shallow membrane keeps its pre-tension T, and rises by p R²/(4 T).
    stress = SILICONE.mu1 * (4 - 1 / 16)
    np.testing.assert_allclose(fields.stress[0, pole, [0, 2]], stress, rtol=0.01)
    assert height == pytest.approx(0.5 * 25**2 / (4 * stress * 0.05), rel=0.005)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Circular().replace(electrode=25), "electrode=25 must be between"),
        (lambda: Cone().replace(hub=30), "hub=30 must be between"),
        (lambda: Case(loading=Cycle()).replace(specimen=Cone()), "must keep the stretch at 1"),
        (
            lambda: Case(material=VHB4910_3BRANCH, loading=PULSE).replace(specimen=Cone(prestretch=8)),
            "Gent's limit",
        ),
    ],
)
def test_an_impossible_actuator_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
