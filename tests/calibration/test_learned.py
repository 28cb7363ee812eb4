"""A law is learned from tests of one outside dielast's family, which this file solves by its own means."""

import json

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from dielast.calibration import Search, calibrate, write_calibration
from dielast.cli.main import main
from dielast.datasets import Cluster, open_dataset
from dielast.simulate import ELASTIC, Case, Circular, Table, solve
from dielast.simulate.cases.files import material_from_config

# Yeoh's energy, two neo-Hookean branches with Eyring's viscosity, and a permittivity that is a power of the stretch.
NU, TAU, ACTIVATION = np.array([[25.0, 12.0], [3.0, 40.0], [15.0, 12.0]])[..., None]  # kPa, s, kPa
POWER = 0.08


def true_law(C, Cv, field):
    """Principal Cauchy stresses (3, n) but for a pressure, and the rates (branch, 3, n) of ln Cv."""
    x, elastic = C.sum(axis=0) - 3, C / Cv
    deviator = elastic - elastic.mean(axis=1, keepdims=True)
    stress = (16 - 0.4 * x + 0.024 * x**2) * C + (NU[..., None] * elastic).sum(axis=0)
    stress[2] += (1 - POWER) * 8.8541878e-3 * 4.7 * C[2] ** (POWER - 1) * field**2
    shear = NU * np.sqrt((deviator**2).sum(axis=1) / 2) / ACTIVATION + 1e-12
    return stress, deviator * (np.sinh(shear) / shear / TAU)[:, None]


def squares(mode, stretch):
    width = {"uniaxial": stretch**-0.5, "pure_shear": 1.0, "equibiaxial": stretch}[mode]
    return np.array([[stretch], [width], [1 / (stretch * width)]]) ** 2


def integrate(response, start, times):
    """The first result of `response(time, Cv)` at `times`; the second is the rates."""

    def at(time, logs):
        return response(time, np.exp(logs).reshape(start.shape))

    path = solve_ivp(
        lambda *state: at(*state)[1].ravel(), times[[0, -1]], np.log(start).ravel(), t_eval=times,
        rtol=1e-6, atol=1e-8, max_step=times[-1] / 100,
    )  # fmt: skip
    return np.array([at(*state)[0] for state in zip(path.t, path.y.T, strict=True)])


def nominal(mode, stretch, Cv, field):
    stress, rates = true_law(squares(mode, stretch), Cv, field)
    return (stress[0, 0] - stress[2, 0]) / stretch, rates


def pulled(mode, corners, stretches, fields=None, **keys):
    time = np.union1d(corners, np.linspace(0, corners[-1], 81).round(9))

    def loads(at):
        return np.interp(at, corners, stretches), np.interp(at, corners, fields or np.zeros(len(corners)))

    stress = integrate(lambda at, Cv: nominal(mode, loads(at)[0], Cv, loads(at)[1]), np.ones((2, 3, 1)), time)
    columns = {"time": time, "stretch": loads(time)[0], "stress": stress}
    return {
        "file": columns | ({"voltage": loads(time)[1]} if fields else {}),
        "mode": mode,
        "thickness": 1,
        **keys,
    }


def actuated(prestretch, corners, fields, **keys):
    """A film under the equibiaxial dead load that holds its `prestretch`."""
    relaxed = np.tile(squares("equibiaxial", prestretch), (2, 1, 1))
    load, time = nominal("equibiaxial", prestretch, relaxed, 0)[0], np.linspace(0, corners[-1], 81)

    def response(at, Cv):
        field = np.interp(at, corners, fields)
        stretch = brentq(
            lambda x: nominal("equibiaxial", x, Cv, field)[0] - load, 0.9 * prestretch, 1.25 * prestretch
        )
        return stretch, nominal("equibiaxial", stretch, Cv, field)[1]

    columns = {
        "time": time,
        "stretch": integrate(response, relaxed, time),
        "voltage": np.interp(time, corners, fields),
    }
    return {"file": columns, "mode": "equibiaxial", "thickness": 1, "prestretch": prestretch, **keys}


def membrane_actuation(time, voltage, rings=24):
    """Of the default circular actuator: an evenly stretched disc, in rings of a passive membrane."""
    radii = np.geomspace(12.5, 25, rings + 1) / 3  # at rest
    middles, widths, now = (radii[1:] + radii[:-1]) / 2, np.diff(radii), 3 * radii

    def forces(r, Cv, field):
        radial = np.append(r[0] / radii[0], np.diff(r) / widths)
        hoop = np.append(r[0] / radii[0], (r[1:] + r[:-1]) / 2 / middles)
        C = np.array([radial, hoop, 1 / (radial * hoop)]) ** 2
        stress, rates = true_law(C, Cv, field * (np.arange(rings + 1) == 0))
        along, around = (stress[0] - stress[2]) / radial, (stress[1] - stress[2]) / hoop
        pull, squeeze = along[1:] * middles, around[1:] * widths / 2
        return np.append(along[0] * radii[0], (pull + squeeze)[:-1]) - pull + squeeze, rates

    def response(at, Cv):
        field = np.interp(at, time, voltage)
        residual = forces(now, Cv, field)[0]
        stiffness = np.array(
            [forces(now + 1e-6 * unit, Cv, field)[0] - residual for unit in np.eye(rings + 1)[:-1]]
        )
        while np.abs(change := np.linalg.solve(stiffness.T / 1e-6, forces(now, Cv, field)[0])).max() > 1e-9:
            now[:-1] -= change
        return now[0] / 12.5, forces(now, Cv, field)[1]

    return integrate(response, np.tile(squares("equibiaxial", 3.0), (2, 1, rings + 1)), time)


@pytest.fixture(scope="module")
def fit(tmp_path_factory, write_tests):
    folder = tmp_path_factory.mktemp("learned")
    fitted = [
        *(pulled("uniaxial", [0, 4.5 / rate, 7.5 / rate], [1, 5.5, 2.5]) for rate in (0.02, 0.5)),
        *(pulled("equibiaxial", [0, 3 / rate, 5 / rate], [1, 4, 2]) for rate in (0.01, 0.2)),
        pulled("pure_shear", [0, 2, 150], [1, 2.5, 2.5]),
        actuated(1.5, [0, 4, 60, 64, 160], [0, 6, 6, 0, 0]),
        actuated(3.0, [0, 4, 60, 64, 160], [0, 4, 4, 0, 0]),
        actuated(3.6, [0, 1, 20, 21, 40], [0, 4, 4, 0, 0]),
    ]
    unseen = [
        pulled("uniaxial", [0, 10, 40, 50, 80, 100], [1, 3, 3, 2, 4.5, 3], held_out=True),
        pulled("pure_shear", [0, 30, 45, 90], [1, 4, 2, 3.5], [0, 5, 8, 2], held_out=True),
        pulled("equibiaxial", [0, 15, 60, 70, 120], [1, 2.5, 2.5, 3.3, 2], [0, 0, 5, 3, 4], held_out=True),
    ]
    calibration = calibrate(
        write_tests(folder, *fitted, *unseen),
        ELASTIC.replace(mu1=15.0, eps_eq=4.0),
        Search(law="learned", branches=2, starts=1),
        cluster=Cluster(workers=2),
    )
    write_calibration(calibration, folder)
    return folder


@pytest.fixture(scope="module")
def material(fit):
    return material_from_config({"file": fit / "material.yaml"})


def test_a_law_outside_the_family_is_learned_and_used(fit, material, accuracy, capsys):
    tests = json.loads((fit / "metrics.json").read_text())["tests"]
    unseen = [test for test in tests if test["held_out"]]
    time = np.linspace(0, 120, 121)
    voltage = np.interp(time, [0, 2, 40, 42, 70, 90, 120], [0, 4.5, 4.5, 0, 0, 4, 2])
    expected = membrane_actuation(time, voltage)
    result = solve(Case(material=material, specimen=Circular(), loading=Table.from_arrays(time, 1, voltage)))
    assert result.status == "ok" and np.ptp(expected) > 0.05, result.message
    errors = (result.curves["actuation"] - expected) / np.ptp(expected)
    accuracy("learned law: unseen histories", [test["error_after"] for test in unseen], 0.01)
    accuracy("learned law: circular actuator", errors, 0.02)
    assert min(test["error_parametric"] for test in unseen) > 0.01
    report = (fit / "report.html").read_text()
    assert "The learned functions" in report and "the learned law did better" in report
    assert material_from_config({"file": fit / "parametric.yaml"}).learned is None

    # Beyond its tests a solve says so, and the weights are a part of a case's id.
    assert "untested" not in result.notes
    keys = "material=file", f"material.file={fit}/material.yaml", f"dataset={fit}/d.zarr"
    assert main(["simulate", "-m", *keys, "loading.peak=3,7", "cluster.workers=1"]) == 0
    assert "note untested: 1 case" in capsys.readouterr().out
    other = yaml.safe_load((fit / "material.yaml").read_text())
    other["learned"]["modulus"]["weights"][0] += 1e-9
    assert Case(material=material_from_config(other)).id != Case(material=material).id
    assert all(record.config["material"]["learned"] for record in open_dataset(fit / "d.zarr").records)
