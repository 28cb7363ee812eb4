"""The shipped models: what is built into them, and their answers against independent references."""

import csv
from pathlib import Path

import numpy as np
import pytest
import torch

from dielast.cli.main import main
from dielast.simulate import NITRILE, VHB4910, Case, Cycle, InputError, Point, Random, Sheet, Table, solve
from dielast.surrogates import ExtrapolationWarning, load_model
from dielast.surrogates.data.loads import Loads, subdivide

ROOT = Path(__file__).parents[3]
TIME, STRETCH, VOLTAGE = np.array([[0, 20, 50, 70, 120], [1, 2, 2, 1.5, 1.8], [1, 3, 0, 4, 4.0]])
pytestmark = pytest.mark.filterwarnings("error::dielast.surrogates.ExtrapolationWarning")


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests/reference").glob("sheet_*.csv")), ids=lambda path: path.stem
)
def test_curves_match_an_independent_code(shipped, path):
    time, stretch, voltage, *expected = np.loadtxt(path, delimiter=",", skiprows=1).T
    curves = shipped.curves(time, stretch, voltage, {"specimen.prestretch": float(path.stem.split("_")[2])})
    for name, values in zip(("force", "charge"), expected, strict=True):
        assert np.linalg.norm(curves[name].numpy() - values) <= 0.01 * np.linalg.norm(values)


def test_fields_match_finite_elements(deeponet):
    case = Case(specimen=Sheet(prestretch=1.4), loading=Random(seed=5))
    result = solve(case)
    fields = deeponet.fields(
        result.time, result.stretch, result.voltage, result.fields.points, {"specimen.prestretch": 1.4}
    )
    for name, limit in (("displacement", 0.02), ("potential", 0.02), ("stress", 0.05)):
        found, expected = (
            fields[name].numpy()[np.searchsorted(result.time, result.fields.time)],
            getattr(result.fields, name),
        )
        assert np.linalg.norm(found - expected) < limit * np.linalg.norm(expected)


def test_later_loads_do_not_change_earlier_outputs(shipped):
    first = shipped.curves(TIME, STRETCH, VOLTAGE)
    other = shipped.curves([0, 20, 50, 55, 200], np.array([1, 2, 2, 2.4, 1.6]), [1, 3, 0, 0.5, 2])
    for name in first:
        torch.testing.assert_close(other[name][:3], first[name][:3], rtol=1e-6, atol=1e-3)
        assert (other[name][3:] != first[name][3:]).all()


def test_later_loads_do_not_change_earlier_fields(deeponet):
    first, other = (
        deeponet.fields(TIME, [*STRETCH[:4], last], VOLTAGE, [[20, 10, 0.2]])["stress"] for last in (1.8, 2.4)
    )
    torch.testing.assert_close(other[:4], first[:4], rtol=1e-6, atol=1e-5)
    assert not torch.allclose(other[4], first[4])


def test_force_is_even_and_charge_is_odd_in_the_voltage(shipped):
    plus, minus = (shipped.curves(TIME, STRETCH, sign * VOLTAGE) for sign in (1, -1))
    assert torch.equal(plus["force"], minus["force"])
    assert torch.equal(plus["charge"], -minus["charge"])
    assert plus["charge"][2] == 0


def test_an_unloaded_sheet_without_prestretch_gives_zero(shipped, deeponet):
    parameters = {"specimen.prestretch": 1, "material.mu1": 11}
    curves = shipped.curves(TIME, 1, 0, parameters)
    assert curves["force"].abs().max() < 0.02  # mN; the round-off of forces of 10 N
    assert not curves["charge"].any()
    for values in deeponet.fields(TIME, 1, 0, [[20, 10, 0.2], [49, 34, 0.5]], parameters).values():
        assert values.abs().max() < 1e-4


def test_the_state_relaxes_on_a_hold_ten_times_the_longest(node):
    network = node.network
    loads = Loads(torch.tensor([[0, 15, 3000.0]]).double(), torch.tensor([[[1, 4], [2.5, 4], [2.5, 4.0]]]))
    steps = subdivide(loads, network.longest_step)
    states, speeds = (
        each[0, steps.time[0] >= 15]
        for each in network.states(steps, torch.from_numpy(network.domain.table([network.domain.defaults])))
    )
    assert states.abs().max() <= 4
    assert (states.diff(dim=0) * (states[-1] - states[0]).sign() >= -1e-6).all()
    assert speeds[-1].norm() < 1e-3 * speeds[0].norm()
    with pytest.warns(ExtrapolationWarning, match="duration is 3000 s"):
        force = node.curves([0, 15, 300, 2700, 3000], [1, 2.5, 2.5, 2.5, 2.5], 4)["force"]
    assert 0 < force[4] < force[2] < force[1]
    assert force[4].item() == pytest.approx(force[3].item(), rel=0.005)


def classical_rk4(slope, start, nodes, **_):
    states = [start]
    for time in nodes[:-1]:
        z = states[-1]
        k1 = slope(time, z)
        k2 = slope(time + 0.5, z + k1 / 2)
        k3 = slope(time + 0.5, z + k2 / 2)
        k4 = slope((time + 1).nextafter(time), z + k3)
        states.append(z + (k1 + 2 * k2 + 2 * k3 + k4) / 6)
    return torch.stack(states)


def test_the_answers_do_not_depend_on_which_rule_is_called_rk4(node, monkeypatch):
    expected = node.curves(TIME, STRETCH, VOLTAGE)["force"]
    monkeypatch.setattr("dielast.surrogates.networks.relaxing.odeint", classical_rk4)
    force = load_model("vhb4910-node").curves(TIME, STRETCH, VOLTAGE)["force"]
    assert 0 < (force - expected).norm() < 1e-4 * expected.norm()


def test_grips_electrodes_and_symmetry_planes_are_met_exactly(deeponet):
    points = np.random.default_rng(0).random((4, 3)) * [50, 35, 0.5]
    points[0, 1], points[1, 2], points[2, 2], points[3, :2] = 35, 0.5, 0, 0
    fields = deeponet.fields(TIME, STRETCH, VOLTAGE, points, {"specimen.prestretch": 1.69})
    u, potential = fields["displacement"].numpy(), fields["potential"].numpy()
    gripped = points[0] * (np.column_stack([np.full(5, 1.69), STRETCH / 1.3, np.full(5, 1 / 1.3)]) - 1)
    np.testing.assert_allclose(u[:, 0], gripped, atol=1e-5)
    np.testing.assert_allclose(potential[:, 1:3], np.outer(VOLTAGE, [1, 0.5]), atol=1e-6)
    assert not u[:, 2, 2].any() and not u[:, 3, :2].any()


def test_the_time_grid_and_the_batch_do_not_matter(shipped):
    alone = shipped.curves(TIME, STRETCH, VOLTAGE)["force"]
    dense = np.linspace(0, 120, 601)
    fine = shipped.curves(dense + 1e6, np.interp(dense, TIME, STRETCH), np.interp(dense, TIME, VOLTAGE))[
        "force"
    ]
    torch.testing.assert_close(
        fine[np.searchsorted(dense, TIME - 1e-9)], alone, rtol=0, atol=2e-3 * alone.max()
    )
    cases = [
        Case(specimen=Sheet(), loading=each)
        for each in (Cycle(rate=0.01, trough=1.4), Table.from_arrays(TIME, STRETCH, VOLTAGE))
    ]
    np.testing.assert_allclose(shipped.predict(cases)[1].curves["force"], alone, atol=0.05)


def test_gradients_are_those_of_finite_differences(shipped):
    def force(voltage, mu1):
        return shipped.curves(TIME, STRETCH, voltage * torch.tensor(VOLTAGE), {"material.mu1": mu1})["force"][
            -1
        ]

    at = torch.tensor([1.0, 13.0], requires_grad=True)
    (gradient,) = torch.autograd.grad(force(*at), at)
    steps = np.diag([0.01, 0.1])
    differences = [
        (force(*(at.detach() + step)) - force(*(at.detach() - step))) / (2 * step.sum())
        for step in map(torch.tensor, steps)
    ]
    np.testing.assert_allclose(gradient, differences, rtol=0.01)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"loading": Cycle(rate=0.5, trough=1.4)}, "stretch rate is 0.5 /s"),
        ({"loading": Cycle(peak=3, trough=2)}, "highest stretch is 3"),
        ({"loading": Cycle(trough=1)}, "unloading is 1"),
        ({"loading": Cycle(peak=1.3, trough=1.15, cycles=8)}, "stretch reversals is 15"),
        ({"loading": Cycle(trough=1.4, voltage=-7)}, "voltage is 7 kV"),
        ({"material": VHB4910.replace(mu1=30)}, "material.mu1 is 30"),
    ],
)
def test_an_input_beyond_the_training_set_is_named(node, changes, named):
    with pytest.warns(ExtrapolationWarning, match=named):
        (prediction,) = node.predict([Case(**{"specimen": Sheet(), "loading": Cycle(trough=1.4), **changes})])
    assert len(prediction.outside) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.predict([Case(specimen=Point())]), "cannot answer for specimen.kind=point"),
        (
            lambda model: model.predict([Case(specimen=Sheet(), material=NITRILE)]),
            "trained with material.eps_eq",
        ),
        (lambda model: model.curves([0, 2, 1], 1, 0), "backwards"),
        (lambda model: model.curves([0, 1], [1, np.nan], 0), "stretch is not finite"),
        (lambda model: model.curves([0, 1], [1, 1, 1], 0), "must broadcast"),
        (
            lambda model: model.curves([0, 1], 1, 0, {"mu1": 1}),
            "mu1 is not a parameter; the model takes material",
        ),
        (lambda model: model.curves([0, 1], 1, 0, {"material.mu1": -1}), "must be positive"),
        (lambda model: model.fields([0, 1], 1, 0, [[0, 0, 0]]), "no fields"),
    ],
)
def test_bad_input_is_named(node, call, message):
    with pytest.raises(InputError, match=message):
        call(node)


def test_predict_writes_curves_intervals_and_warnings(tmp_path, capsys):
    assert (
        main(
            [
                "predict",
                "loading.voltage=4",
                "loading.trough=1.4",
                "loading.rate=0.2",
                f"out={tmp_path}/p.csv",
            ]
        )
        == 0
    )
    assert "warning: stretch rate is 0.2" in capsys.readouterr().err
    with open(tmp_path / "p.csv") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:6] == ["case", "time", "stretch", "voltage", "force", "charge"]
    assert all(float(row["force_lower"]) < float(row["force"]) < float(row["force_upper"]) for row in rows)
    assert rows[0]["outside"] == "stretch rate"
