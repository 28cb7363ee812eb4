"""Surrogates over dimensions, of what the voltage does, and of instability, trained on small designs."""

import csv
import json
import warnings

import numpy as np
import pytest

from dielast.cli.main import main
from dielast.datasets import Design, open_dataset
from dielast.simulate import VHB4910_3BRANCH, Adaptive, Case, Cone, Cycle, Point, Pulses, Sheet, Sine, solve
from dielast.surrogates import (
    DeepONetSettings,
    ExtrapolationWarning,
    InstabilityWarning,
    NodeSettings,
    evaluate,
    load_model,
    train,
)

FILM = """
DefineConstant[ thickness = 1 ];
SystemCall "touch MARK";
Point(1) = {0, 0, 0, 2}; Point(2) = {4, 0, 0, 2}; Point(3) = {4, thickness, 0, 2}; Point(4) = {0, thickness, 0, 2};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Physical Surface("film") = {1}; Physical Curve("bottom") = {1}; Physical Curve("top") = {3};
Physical Point("rim") = {3};
"""
SETUP = """
file: film.geo
kinematics: axisymmetric
conditions:
  floor: {kind: displacement, group: bottom, y: 0}
  earth: {kind: potential, group: bottom, value: 0}
  live: {kind: potential, group: top, value: 1}
probes: {rim: rim}
"""


@pytest.fixture(scope="module")
def cones(store):
    base = Case(
        material=VHB4910_3BRANCH,
        specimen=Cone(cells=(8, 1)),
        loading=Pulses(),
        solver=Adaptive(samples=21, frames=5),
    )
    ranges = {"specimen.hub": (7, 13), "specimen.thickness": (0.6, 1)}
    keys = {"kinds": ["ramp"], "cycles": (1, 1), "duration": (10, 30), "prestretch": None, "factors": {}}
    return store(Design(cases=90, relative_voltage=(0.3, 1.1), ranges=ranges, base=base, **keys).sample())


def test_both_networks_learn_an_actuator_of_any_size_and_where_it_fails(cones, tmp_path):
    node = train(cones, tmp_path / "node", NodeSettings(steps=250, width=32, learning_rate=0.015))
    deeponet = train(
        cones, tmp_path / "deeponet", DeepONetSettings(steps=300, width=48, basis=8, learning_rate=0.01)
    )
    assert node.knows_stability and {"specimen.hub", "specimen.thickness"} < set(node.parameters)
    metrics = evaluate([tmp_path / "node", tmp_path / "deeponet"], cones, tmp_path / "out")
    errors, unstable = (
        metrics["errors"],
        sum(r.status == "unstable" for r in open_dataset(cones).records if r.split == "test"),
    )
    for model in ("node", "deeponet"):
        assert errors[model]["effect on deflection"]["median"] < min(
            0.08, errors["nearest neighbour"]["effect on deflection"]["median"]
        )
        scores = metrics["stability"][model]
        assert scores["unstable"] == unstable > 1 and len(scores["missed"]) < unstable / 2
        assert scores["errors"]["critical voltage"]["median"] < 0.05
    page = (tmp_path / "out/report.html").read_text()
    assert page.index("rightly called") < page.index("<img") < page.index("<table")

    for model in (node, deeponet):
        cases = [
            Case(material=VHB4910_3BRANCH, specimen=Cone(thickness=0.7), loading=Pulses(voltage=peak, rise=5))
            for peak in np.geomspace(2, 200, 40).tolist()
        ]
        with warnings.catch_warnings(action="ignore"):
            is_lost = [each.critical_time is not None for each in model.predict(cases)]
        assert is_lost == sorted(is_lost) and is_lost[-1] and not is_lost[0]
        # 1.3 kV is within the trained voltages in kV, and too low only for the thickest film.
        model.curves([0, 5], 1, [0, 1.3], {"specimen.hub": 10, "specimen.thickness": 0.6})
        with pytest.warns(ExtrapolationWarning, match="voltage is 1.3 kV"):
            model.curves([0, 5], 1, [0, 1.3], {"specimen.hub": 10, "specimen.thickness": 1})
    with pytest.warns(InstabilityWarning):
        deeponet.fields([0, 100], 1, [0, 50], [[15, 0, 0]], {"specimen.hub": 10, "specimen.thickness": 0.7})

    cone = Cone(hub=9.1, thickness=0.83)  # of a new size, and on another mesh
    result = solve(
        Case(material=VHB4910_3BRANCH, specimen=cone, loading=Pulses(voltage=3, rise=10, on=0, off=0))
    )
    parameters = {"specimen.hub": 9.1, "specimen.thickness": 0.83}
    found = deeponet.fields(
        result.fields.time,
        1,
        np.interp(result.fields.time, result.time, result.voltage),
        result.fields.points,
        parameters,
    )
    assert np.linalg.norm(found["displacement"].numpy() - result.fields.displacement) < 0.06 * np.linalg.norm(
        result.fields.displacement
    )


@pytest.mark.parametrize(
    ("specimen", "loading"),
    [
        (Point(mode="pure_shear"), Cycle(voltage=5, trough=1.4)),
        (Point(mode="equibiaxial", control="force", force=5), Pulses(voltage=5)),
        (Sheet(cells=(3, 2, 1)), Cycle(voltage=5, trough=1.4)),
        (Cone(), Pulses()),
        (Cone(), Sine(voltage=1, cycles=1)),
    ],
)
def test_the_unpowered_curves_are_those_of_the_case_without_its_voltage(specimen, loading):
    case = Case(specimen=specimen, loading=loading, solver=Adaptive(frames=0))
    both = case.replace(solver=case.solver.replace(unpowered=True))
    zeros = {key: 0 for key in dict(loading) if key.startswith("voltage")}
    result, idle = solve(both), solve(case.replace(loading=loading.replace(**zeros)))
    name = specimen.channels.responses[0].name
    times, ours, theirs = np.intersect1d(result.time, idle.time, return_indices=True)  # a ramp has more rows
    effect = np.abs(result.curves[name][ours] - idle.curves[name][theirs]).max()
    assert len(times) > 100
    np.testing.assert_allclose(
        result.curves[f"unpowered_{name}"][ours], idle.curves[name][theirs], atol=0.01 * effect
    )
    assert both.id == case.id and "unpowered_charge" not in result.curves


def test_a_small_effect_of_the_voltage_is_scored_by_itself(store, tmp_path):
    base = Case(specimen=Point(mode="pure_shear"), solver=Adaptive(samples=31, unpowered=True))
    dataset = store(Design(cases=80, kinds=["relaxation"], voltage=(2, 4), factors={}, base=base).sample())
    train(dataset, tmp_path / "model", DeepONetSettings(steps=400, width=32, learning_rate=0.01))
    errors = evaluate([tmp_path / "model"], dataset, tmp_path / "out")["errors"]["deeponet"]
    assert errors["effect on force"]["median"] < 0.02


def test_a_script_is_sampled_and_learned_and_runs_only_when_it_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "film.geo").write_text(FILM.replace("MARK", str(mark := tmp_path / "ran")))
    (tmp_path / "setup.yaml").write_text(SETUP)

    def dielast(words):
        return main(words.split()), "".join(capsys.readouterr())

    design = "design=voltage design.cases=30 design.kinds=[ramp] +design.ranges.specimen.parameters.thickness=[0.5,1]"
    assert (
        dielast(
            f"generate specimen=mesh specimen.setup=setup.yaml material=elastic {design} cluster.workers=1"
        )[0]
        == 0
    )
    mark.unlink()
    for words in (
        "export out=cases.csv",
        "show",
        "train surrogate=deeponet surrogate.steps=300 surrogate.learning_rate=0.02 model=model",
    ):
        status, printed = dielast(words)
        assert status == 0, printed
    assert "learns only curves" in printed
    with open("cases.csv") as file:
        row = max(csv.DictReader(file), key=lambda row: float(row["probe_rim_x"]))
    # At small strain, a free film widens by ε E²/(6 μ).
    field = float(row["voltage"]) / float(row["specimen.parameters.thickness"])
    assert float(row["probe_rim_x"]) / 4 == pytest.approx(2.8 * 8.854e-3 * field**2 / (6 * 350), rel=0.01)
    assert list(load_model("model").parameters) == ["specimen.parameters.thickness"]

    status, printed = dielast("evaluate model=model fresh=6 cluster.workers=1")
    assert status == 2 and "name it with mesh=PATH" in printed and not mark.exists()
    status, printed = dielast("evaluate model=model fresh=6 cluster.workers=1 mesh=setup.yaml")
    assert status == 0 and mark.exists(), printed
    errors = json.loads((tmp_path / "out/evaluation/metrics.json").read_text())["errors"]["deeponet"]
    assert errors["effect on probe_rim_x"]["median"] < 0.1
