import csv
from pathlib import Path

import numpy as np
import pytest

from dielast.cli.main import main
from dielast.simulate import VHB4910, Fields
from dielast.simulate.constitutive import reference as law
from dielast.studies import paper_integrators
from dielast.studies.sheet import stretch_across
from dielast.studies.spectroscopy import measure_permittivity

EPSILON_0 = 8.8541878128e-3
RECORDS = paper_integrators.records_of(VHB4910)


def reference(name):
    return np.genfromtxt(Path(__file__).parents[1] / "reference" / f"{name}.csv", delimiter=",", names=True)


def run_study(folder, name, *overrides):
    assert main(["study", f"study={name}", f"out={folder}", *overrides]) == 0
    assert "<img" in (folder / "report.html").read_text()
    assert list(folder.glob("*.png"))


def rows(folder, name, **where):
    with (folder / f"{name}.csv").open() as file:
        return [row for row in csv.DictReader(file) if where.items() <= row.items()]


def column(table, name):
    return np.array([float(row[name]) for row in table])


@pytest.mark.parametrize("prestretch", [1.0, 2.0])
@pytest.mark.parametrize("frequency", [0.1, 1e3, 2e4, 1e5, 1e6, 1e7])
def test_spectroscopy_meets_the_closed_form(frequency, prestretch):
    c = prestretch**-4
    lagging = -0.2788 + (-2.68 + 0.2788) * c
    x = 2j * np.pi * frequency * -3.69e-6 / lagging
    exact = 3.08 + (4.48 - 3.08) * c + lagging * x / (1 + x)
    measured = measure_permittivity(VHB4910, frequency, prestretch)
    assert measured.real == pytest.approx(exact.real, rel=1e-3)
    assert measured.imag == pytest.approx(exact.imag, abs=1e-3 * abs(lagging) / 2)


def test_the_spectroscopy_study(tmp_path):
    run_study(tmp_path, "spectroscopy", "study.prestretches=[1.5]", "study.points=9")
    curves = rows(tmp_path, "curves")
    assert column(curves, "frequency (Hz)") == pytest.approx(10.0 ** np.arange(-1, 8))
    assert column(curves, "permittivity") == pytest.approx(
        column(curves, "closed-form permittivity"), rel=1e-3
    )
    assert 0 < float(rows(tmp_path, "summary")[0]["loss error"]) < 1e-3


@pytest.mark.parametrize("stretch", [1.0, 3.0])
def test_the_stability_limit_of_rk5(stretch):
    tau = 3.69e-6 / (0.2788 + (2.68 - 0.2788) * stretch**2)
    assert paper_integrators.rk5_limit(RECORDS, stretch) == pytest.approx(5.60 * tau, rel=0.05)


@pytest.mark.parametrize(("step", "is_stable"), [(0.9e-6, True), (1.0e-6, False)])
def test_rk5_diverges_on_a_wave_just_past_its_limit(step, is_stable):
    states, _ = paper_integrators.rk5(RECORDS, (0.1, 3.0, 20.0), np.array([0, 0.1]), step, lambda: None)
    assert (abs(states[-1, 2] - 20) < 0.01) == is_stable


@pytest.mark.parametrize(
    ("scheme", "step", "order"), [(paper_integrators.rk5, 0.5, 5), (paper_integrators.backward_euler, 0.1, 1)]
)
def test_orders_of_convergence(scheme, step, order):
    # Slow polarisation and no thinning, whose slope is infinite at rest, make the problem smooth.
    records = paper_integrators.records_of(VHB4910.replace(zeta=100, k2=0))
    wave, times = (20.0, 2.0, 20.0), np.linspace(0, 40, 5)
    exact, _ = paper_integrators.adaptive(records, wave, times, "DOP853", 1e-13)
    errors = [
        np.abs(scheme(records, wave, times, h, lambda: None)[0] - exact).max() for h in (step, step / 2)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.25)


def test_the_one_dimensional_rates_are_those_of_the_law():
    F, Cv, axis = np.diag([2, 0.5**0.5, 0.5**0.5]), np.diag([2.25, 1 / 1.5, 1 / 1.5]), np.eye(3)[0]
    Cv_rate, Ev_rate = (
        law.viscous_rate(VHB4910, F, Cv),
        law.polarisation_rate(VHB4910, F, 10 * axis, 7 * axis),
    )
    rates = paper_integrators.rates(1.0, np.array([2.25, 1 / 1.5, 7.0]), RECORDS, (2.0, 3.0, 20.0))
    assert rates == pytest.approx((*Cv_rate.diagonal()[:2], Ev_rate[0]), rel=1e-10)


def test_every_integrator_follows_the_reference(tmp_path):
    # Polarisation that is a thousand times slower leaves the stress as it is, and makes RK5 cheap.
    run_study(tmp_path, "integrators", "study.rates=[0.05]", "material.zeta=3.69e-3")
    exact = reference("point_uniaxial_rate_0.05")["force"]
    for scheme, tolerance in {"RK5": 1e-6, "backward Euler": 1e-3, "BDF": 1e-4, "dielast": 1e-4}.items():
        stress = column(rows(tmp_path, "curves", scheme=scheme), "stress (kPa)")[::5]
        assert stress == pytest.approx(exact, abs=tolerance * exact.max()), scheme
    summary = {row["scheme"]: row for row in rows(tmp_path, "summary")}
    assert int(summary["RK5"]["steps"]) == pytest.approx(80 / (0.95 * 0.944e-3), rel=0.01)
    assert float(summary["dielast"]["drift of det Cv"]) < 1e-10 < float(summary["BDF"]["drift of det Cv"])


def test_the_field_and_ev_have_their_closed_form_effects(tmp_path):
    run_study(tmp_path, "dissipation", "study.rates=[0.05]")
    mechanical, coupled, settled = (
        rows(tmp_path, "curves", loading=name) for name in ("mechanical", "coupled", "coupled without Ev")
    )
    stretch, field = column(coupled, "stretch"), column(coupled, "field (kV/mm)")
    added = column(coupled, "stress (kPa)") - column(mechanical, "stress (kPa)")
    assert added == pytest.approx(3.08 * EPSILON_0 * field**2 / stretch**3, abs=1e-6)
    # On a slow ramp Ev trails the field by τ Ė, so that D trails by ζ Ė / λ².
    lag = column(settled, "electric displacement (nC/mm2)") - column(
        coupled, "electric displacement (nC/mm2)"
    )
    assert lag[1:100] == pytest.approx(3.69e-6 * EPSILON_0 * 0.5 / stretch[1:100] ** 2, rel=0.01)


def test_f11_is_exact_for_a_quadratic_displacement():
    corners = np.random.default_rng(0).normal(size=(4, 3))
    points = np.vstack([corners, (corners[[0, 1, 2, 0, 1, 2]] + corners[[1, 2, 0, 3, 3, 3]]) / 2])
    x, y, z = points.T
    displacement = np.column_stack([x * x + 3 * x * y + z, y, x])[None]
    fields = Fields(points, np.arange(10)[None], "tetra10", [0], displacement, None, None, None)
    assert stretch_across(fields, 0) == pytest.approx(1 + 2 * x + 3 * y)


def test_the_sheet_study(tmp_path):
    run_study(tmp_path, "sheet", "study.specimen.cells=[7,6,1]", "study.meshes=[[3,3,1]]")
    for rate, voltage in ((0.01, 0), (0.01, 4), (0.05, 0)):
        curve = rows(tmp_path, "curves", **{"rate (1/s)": str(rate), "voltage (kV)": f"{voltage:.1f}"})
        exact = reference(f"sheet_prestretch_2_rate_{rate}_{voltage}kV")
        force = np.interp(exact["time"], column(curve, "time (s)"), column(curve, "force (mN)"))
        assert force == pytest.approx(exact["force"], abs=0.02 * exact["force"].max())
    assert [row["tetrahedra"] for row in rows(tmp_path, "convergence")] == ["54", "252"]
    assert "claim no match" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["study=shet"], "choose from dissipation"),
        (["study=sheet", "material=nitrile"], "give material.eps_eq"),
        (["study=sheet", "study.meshes=[[900,900,1]]"], "the limit is 500,000"),
        (["study=spectroscopy", "study.lowest=1e8"], "must be below highest"),
        (["study=integrators", "study.rk5_rates=[1e-5]"], "study.rk5_rates asks for 4.5e+11 steps"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, capsys, overrides, message):
    assert main(["study", f"out={tmp_path / 'out'}", *overrides]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
