"""Loads by name, on a film between two driven electrodes that also bears a traction."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from dielast.simulate import ELASTIC, VHB4910, Adaptive, Case, Cone, Mesh, Point, Pulses, Sine, Table, solve
from dielast.simulate.cases.config import at_rest
from dielast.simulate.channels import VOLTAGE, Channel

EPS0 = 8.8541878128e-3
RUBBER = ELASTIC.replace(mu1=30, eps_eq=3, density=0)
CONDITIONS = {
    **{name: {"kind": "displacement", "group": name, name[0]: 0} for name in ("x0", "y0", "z0")},
    "top": {"kind": "potential", "group": "zmax", "value": 1},
    "bottom": {"kind": "potential", "group": "z0", "value": 1, "follows": "voltage_b"},
    "pull": {"kind": "traction", "group": "zmax", "z": 1, "follows": "load"},
}


@pytest.fixture(scope="module")
def film():
    box = runpy.run_path(Path(__file__).parents[2] / "reference/bent_strips.py")["box"]
    return Mesh(geometry=box("hexahedron", [[0, 1]] * 3), conditions=CONDITIONS, probes={"top": [0, 0, 1]})


def case_of(film, loading, **solver):
    solver = Adaptive(frames=0, mesh_tolerance=None, **solver)
    return Case(material=RUBBER, specimen=film, loading=loading, solver=solver)


def misfit(curves, prefix=""):
    """Of the closed form of an ideal neo-Hookean dielectric, over its modulus."""
    s, across = 1 + curves[f"{prefix}probe_top_z"], (curves["voltage"] - curves["voltage_b"]) * (not prefix)
    return np.abs(30 * (s - s**-2) + 3 * EPS0 * across**2 / s**3 - curves["load"]).max() / 30


def test_each_load_acts_as_its_closed_form_says(film):
    table = Table.from_arrays([0, 1, 2, 3], 1, [0, 8, 8, -5], voltage_b=[0, 8, -8, 6], load=[0, 9, -3, 0])
    result = solve(case_of(film, table, unpowered=True))
    assert result.status == "ok", result.message
    assert result.curves["voltage_b"].tolist() == [0, 8, -8, 6] and result.peak("load") == 9
    assert (result.units["voltage_b"], result.units["load"]) == ("kV", "kPa")
    assert misfit(result.curves) < 2e-3 and misfit(result.curves, "unpowered_") < 2e-3
    assert np.ptp(result.curves["probe_top_z"]) > 0.2


@pytest.mark.parametrize("load", [0, 5])
def test_electrodes_at_one_potential_do_nothing(film, load):
    table = Table.from_arrays([0, 1], 1, [0, 8], voltage_b=[0, 8], load=[0, load])
    result = solve(Case(material=VHB4910.replace(density=0), specimen=film, loading=table))
    idle = solve(
        Case(
            material=VHB4910.replace(density=0),
            specimen=film,
            loading=Table.from_arrays([0, 1], voltage_b=0, load=[0, load]),
        )
    )
    assert (
        result.status == "ok" and not result.statistics["refinements"] and abs(result.peak("charge")) < 1e-8
    )
    assert result.peak("probe_top_z") == pytest.approx(idle.peak("probe_top_z"), rel=1e-3, abs=1e-10)


def test_a_second_voltage_alone_pulls_in_where_it_should(film):
    result = solve(case_of(film, Table.from_arrays([0, 1], voltage_b=[0, -40], load=0)))
    exact = np.sqrt(0.75 * 4 ** (-1 / 3) * 30 / (3 * EPS0))
    assert result.reason == "pull_in" and result.critical_voltage == pytest.approx(-exact, rel=3e-3)


def test_a_second_voltage_that_is_on_from_the_start_comes_after_the_other_loads(film):
    result = solve(case_of(film, Pulses(voltage=0, channels={"voltage_b": 40, "load": 0})))
    assert result.reason == "pull_in" and result.critical_voltage == pytest.approx(23.1, rel=5e-3)


@pytest.mark.parametrize("kind", [Pulses(voltage=6, rise=1, on=3, off=3), Sine(frequency=0.25, cycles=2)])
def test_any_loading_takes_constants_rows_and_waveforms(film, kind):
    wave = {"kind": "sine", "low": -4, "high": 6, "frequency": 0.5, "cycles": 4}
    loading = kind.replace(channels={"voltage_b": wave, "load": [[0.3, 0], [1.7, 5], [1.7, -2], [99, -2]]})
    curves = solve(case_of(film, loading)).curves
    time = curves["time"]
    assert curves["voltage_b"] == pytest.approx(1 + 5 * np.sin(np.pi * time), abs=1e-4)
    assert time[-1] == 8 and np.diff(time).max() <= 2 / 32 + 1e-9 and np.diff(time).min() > 1e-10
    assert {0.3, 1.7} <= set(time) and curves["load"].max() == 5 and curves["load"][-1] == -2
    assert misfit(curves) < 3e-3


def test_a_specimen_declares_just_the_curves_that_it_gives(film):
    fed = {
        "top": CONDITIONS["top"] | {"resistance": 5},
        "hub": {"kind": "rigid", "group": "xmax", "axis": "x"},
    }
    held = {name: each for name, each in CONDITIONS.items() if name != "pull"} | fed
    for specimen in (film, film.replace(conditions=held), Cone(resistance=1), Point(control="force")):
        result = solve(case_of(specimen, at_rest(specimen), samples=2))
        others = {
            "time",
            "stretch",
            "force",
            "stored_energy",
            "dissipated_energy",
            "work",
            "true_field",
            "tension",
        }
        assert result.channels == specimen.channels
        declared = {name: each.unit for name, each in specimen.channels.by_name.items()}
        assert declared.items() <= result.units.items() and result.curves.keys() - declared <= others
    assert film.channels.loads == (VOLTAGE, Channel("load", "kPa"), Channel("voltage_b", "kV", is_odd=True))


def test_equal_loadings_have_equal_ids(film):
    def id_of(**channels):
        return case_of(film, Pulses(channels=channels)).id

    wave = {"kind": "pulses", "high": 2}
    assert id_of(load=1, voltage_b=wave) == id_of(voltage_b=wave | {"low": 0, "on": 60}, load=1.0)
    assert id_of(load=1, voltage_b=wave) != id_of(load=1, voltage_b=wave | {"on": 50})
    config = case_of(film, Pulses(channels={"load": [[0, 1], [2, 3]], "voltage_b": wave})).config()
    assert Pulses.parse(config["loading"]).model_dump(mode="json") == config["loading"]
    tables = (Table.from_arrays([0, 1], load=a, voltage_b=b) for a, b in ((1, 2), (2, 1)))
    assert len({case_of(film, each).id for each in tables}) == 2


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        ({"load": 0}, "follows the channel voltage_b, which the loading lacks: give it in kV"),
        ({"load": 0, "voltage_b": 0, "lod": 1}, "gives the channel lod, which the specimen does not take"),
        ({"voltage": 1}, "channels.voltage: loading=pulses gives the voltage itself"),
        ({"load": "1"}, "channels.load='1': should be a number"),
        ({"load": [[1, 0], [0, 1]]}, "channels.load: time runs backwards"),
        (
            {"load": {"kind": "sine", "high": 1, "voltage": 2}},
            "takes no `voltage`: give its size by low and high",
        ),
        ({"load": {"kind": "sine", "high": 1, "frequncy": 2}}, "frequncy is not a known key"),
    ],
)
def test_a_bad_channel_is_refused(film, channels, message):
    with pytest.raises(ValueError, match=message):
        case_of(film, Pulses.parse({"channels": channels}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"follows": "voltage_b"}, "follows voltage_b in kPa, and another condition follows it in kV"),
        ({"follows": "pressure"}, "results use that name"),
        ({"follows": "charge_top"}, "results use that name"),
        ({"follows": "my load"}, "a name has up to 40 letters"),
        ({"z": 0}, "has no size for that to multiply"),
        ({"value": 1}, "a traction takes no `value`; its keys are group, follows, relaxed, x, y, z"),
    ],
)
def test_a_channel_has_one_meaning(film, changes, message):
    with pytest.raises(ValueError, match=message):
        film.replace(conditions=CONDITIONS | {"pull": CONDITIONS["pull"] | changes})
