"""Whatever its weights, a learned law obeys thermodynamics, and it runs wherever another material does."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

from dielast.cli.main import main
from dielast.datasets import Design, open_dataset
from dielast.simulate import (
    VHB4910_3BRANCH,
    Adaptive,
    Block,
    Case,
    Cone,
    Cycle,
    InputError,
    Paper,
    Point,
    Pulses,
    Random,
    Sheet,
    solve,
)
from dielast.simulate.constitutive import reference
from dielast.simulate.constitutive.terms import Network


def random_material(seed, spread=1.0):
    rng = np.random.default_rng(seed)

    def network(last, power=3):
        return {
            "knots": (last * np.linspace(0, 1, 9) ** power).tolist(),
            "weights": rng.normal(0, spread, 7).tolist(),
        }

    def branch():
        return {"modulus": network(3), "viscosity_by_stress": network(5), "viscosity_by_strain": network(8)}

    networks = {"modulus": network(5, 2), "branches": {name: branch() for name in VHB4910_3BRANCH.branches}}
    networks["permittivity"] = {"knots": [0.03, 0.2, 1.0], "weights": rng.normal(0, spread, 3).tolist()}
    return VHB4910_3BRANCH.replace(learned={"tested": {"I1": 12.0, "along_field": 0.1}, **networks})


def assert_obeys_thermodynamics(result, share):
    assert result.status == "ok", result.message
    stored, dissipated, work = (
        result.curves[name] for name in ("stored_energy", "dissipated_energy", "work")
    )
    assert np.diff(dissipated).min() > -1e-9 * dissipated[-1] and dissipated[-1] > 0
    np.testing.assert_allclose(stored - stored[0] + dissipated, work, atol=share * np.abs(work).max())


@pytest.mark.parametrize("mode", ["uniaxial", "pure_shear", "equibiaxial", "simple_shear"])
def test_energy_balances_and_dissipation_never_falls(mode):
    for seed in range(25):
        case = Case(
            material=random_material(seed), specimen=Point(mode=mode), loading=Random(seed=seed, voltage=3)
        )
        result = solve(case)
        assert_obeys_thermodynamics(result, 2e-3)
        assert solve(case.replace(loading=Cycle())).force[0] == 0


@pytest.mark.parametrize(
    ("specimen", "loading"),
    [(Sheet(cells=(4, 4, 1), prestretch=1.3), Cycle(voltage=2)), (Cone(), Pulses(voltage=2))],
    ids=["sheet", "cone"],
)
def test_so_it_is_with_finite_elements(specimen, loading):
    for seed in range(2):
        case = Case(material=random_material(seed, 0.15), specimen=specimen, loading=loading)
        assert_obeys_thermodynamics(solve(case), 0.01)


def test_a_block_equals_a_point_and_both_say_when_they_pass_the_tests():
    for peak, is_beyond in ((3.0, False), (3.6, True)):
        case = Case(material=random_material(0, 0.3), loading=Cycle(peak=peak, voltage=3))
        point, block = solve(case), solve(case.replace(specimen=Block(), solver=Adaptive(tolerance=1e-4)))
        for name in ("force", "charge"):
            np.testing.assert_allclose(
                block.curves[name], point.curves[name], atol=5e-3 * point.curves[name].max()
            )
        assert ["untested" in result.notes for result in (point, block)] == [is_beyond] * 2


def test_zero_weights_give_the_parametric_law():
    case = Case(material=VHB4910_3BRANCH, loading=Cycle(voltage=3))
    plain, learned = solve(case), solve(case.replace(material=random_material(0, 0.0)))
    for name, curve in plain.curves.items():
        np.testing.assert_allclose(learned.curves[name], curve, atol=1e-7 * np.abs(curve).max())


def test_moduli_and_permittivity_are_positive_and_level_off():
    for seed in range(50):
        material = random_material(seed, 2.0).replace(jm=None)
        I1 = 3 + np.geomspace(1e-6, 1e4, 500)
        moduli = reference.equilibrium_modulus(material, I1)
        assert moduli.min() > 0 and moduli[-1] == pytest.approx(moduli[I1 > 14][0])
        assert reference.true_permittivity(material, np.geomspace(1e-4, 1e4, 200)).min() > 0
        assert reference.true_permittivity(material, 1.0) == pytest.approx(material.eps_eq)


def test_a_network_is_a_quadratic_spline_through_its_levels():
    network, x = Network(knots=(0, 1, 1.5, 4, 5), weights=(1, -2, 0.5)), np.linspace(0, 5, 51)
    spline = BSpline([0, 0, *network.knots, 5, 5], np.exp([0, 0, 1, -2, 0.5, 0.5]), 2)
    np.testing.assert_allclose(reference.modulus_factor(network, x), spline(x), rtol=1e-12)


def test_a_design_keeps_the_networks_and_a_surrogate_learns_from_it(tmp_path):
    material = random_material(0, 0.2)
    assert all(
        case.material.learned == material.learned
        for case in Design(cases=3, base=Case(material=material)).sample()
    )
    (tmp_path / "m.yaml").write_text(material.model_dump_json())
    keys, dataset = (
        ("material=file", f"material.file={tmp_path}/m.yaml", "specimen=point"),
        f"dataset={tmp_path}/d",
    )
    assert main(["generate", *keys, "design.cases=30", "cluster.workers=1", dataset]) == 0
    assert (
        main(["export", dataset, f"out={tmp_path}/d.nc"]) == main(["verify", f"dataset={tmp_path}/d.nc"]) == 0
    )
    assert open_dataset(tmp_path / "d.nc").records[0].config["material"]["learned"]["tested"]["I1"] == 12
    assert main(["train", f"dataset={tmp_path}/d.nc", f"model={tmp_path}/model", "surrogate.steps=2"]) == 0
    predict = "predict", f"model={tmp_path}/model", f"out={tmp_path}/p.csv", *keys
    assert main(predict) == 0
    (tmp_path / "m.yaml").write_text(random_material(1, 0.2).model_dump_json())
    assert main(predict) == 2


@pytest.mark.parametrize(
    ("networks", "cause"),
    [
        ({"modulus": {"knots": [0, 1], "weights": [1]}}, "1 weights need 3 knots"),
        ({"modulus": {"knots": [0, 2, 1], "weights": [1]}}, "must rise"),
        ({"modulus": {"knots": [0, 1, 2], "weights": [11]}}, "weights.0=11"),
        ({"branches": {"b9": {}}}, "belongs to no Maxwell branch"),
    ],
)
def test_bad_networks_are_named(networks, cause):
    with pytest.raises(InputError, match=cause):
        VHB4910_3BRANCH.replace(learned={"tested": {"I1": 4}, **networks})


def test_the_papers_method_refuses_it():
    with pytest.raises(InputError, match="no learned law"):
        Case(specimen=Block(), solver=Paper()).replace(material=random_material(0))
