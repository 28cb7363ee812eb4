"""`dielast audit`: the error from mesh and steps, and where it is then shown."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from dielast.cli.main import main
from dielast.datasets import open_dataset
from dielast.datasets.storage.arrays import pack
from dielast.datasets.storage.audits import describe_audits, summarise_audits
from dielast.datasets.storage.store import Store
from dielast.datasets.storage.versions import versions
from dielast.datasets.sweeps.auditing import compared
from dielast.simulate import VHB4910, Adaptive, Block, Case, Cycle, Paper, Result, Sheet, Table, solve
from dielast.simulate.run import solve_finer

TESTS = Path(__file__).parents[2]
REFERENCE = np.genfromtxt(TESTS / "reference/point_uniaxial_rate_0.05.csv", delimiter=",", names=True)
LOOSE = Case(
    material=VHB4910,
    loading=Table.from_arrays(REFERENCE["time"], REFERENCE["stretch"], REFERENCE["voltage"]),
    solver=Adaptive(tolerance=0.01),
)
SPOILED = Case(
    specimen=Block(), loading=Cycle(voltage=4), solver=Adaptive(tolerance=1e-5, samples=9, frames=3)
)
FIXED = LOOSE.replace(solver=Paper(steps=40))
FAILED = Case(loading=Cycle(voltage=1))


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def put(path, case, result):
    Store.for_writing(path).add(*pack(case, result, versions()))


@pytest.fixture(scope="module")
def audited(tmp_path_factory):
    """A store after its audit. Two cases have long steps, and one a charge and a stress that are known to be off."""
    path, result = tmp_path_factory.mktemp("audit") / "a.zarr", solve(SPOILED)
    curves = {**result.curves, "charge": 0.9 * result.charge}
    put(
        path,
        SPOILED,
        replace(result, curves=curves, fields=replace(result.fields, stress=1.2 * result.fields.stress)),
    )
    for case in (LOOSE, FIXED):
        put(path, case, solve(case))
    put(path, FAILED, Result("failed", "crashed"))
    assert main(["audit", f"dataset={path}", "cluster.workers=1"]) == 0
    return path


def audits_of(path):
    return {record.id: record.audit for record in open_dataset(path).records}


# With a loose tolerance, the finer solve has a notable error of its own.
@pytest.mark.parametrize(("case", "within"), [(LOOSE, 0.35), (FIXED, 0.01)], ids=["adaptive", "paper"])
def test_an_audit_finds_the_true_error_of_the_steps(audited, case, within):
    force = open_dataset(audited).load(case.id).force
    true = np.abs(force - REFERENCE["force"]).max() / np.abs(force).max()
    assert true > 1e-4
    assert audits_of(audited)[case.id]["errors"]["force"] == pytest.approx(true, rel=within)


def test_an_audit_measures_each_curve_and_field(audited):
    audits = audits_of(audited)
    errors = dict(audits[SPOILED.id]["errors"])
    assert (errors.pop("charge"), errors.pop("stress")) == pytest.approx((0.1, 0.2), rel=0.01)
    assert (
        errors.keys() >= {"force", "work", "displacement", "potential", "pressure"}
        and max(errors.values()) < 1e-3
    )
    assert audits[FAILED.id] is None


def audit_of(case, stored, finer):
    return compared(pack(case, stored, versions())[0], stored, finer)["errors"]


def test_an_audit_finds_half_the_error_of_cells_at_a_singular_corner():
    true = np.genfromtxt(TESTS / "reference/sheet_prestretch_2_rate_0.01_4kV.csv", delimiter=",", names=True)
    case = Case(
        specimen=Sheet(cells=(2, 2, 1)),
        loading=Table.from_arrays(true["time"], true["stretch"], true["voltage"]),
        solver=Adaptive(mesh_tolerance=None, frames=0),
    )
    coarse = solve(case)
    errors = audit_of(case, coarse, solve_finer(case))
    for name in ("force", "charge"):
        assert (
            0.4
            < errors[name] / (np.abs(coarse.curves[name] - true[name]).max() / np.abs(true[name]).max())
            < 1
        )


def test_a_field_that_is_zero_in_every_frame_has_no_error():
    case = Case(specimen=Block(), loading=Cycle(), solver=Adaptive(samples=3, frames=3))
    result = solve(case)
    stored, finer = (
        replace(result, fields=replace(result.fields, potential=result.fields.potential + noise))
        for noise in (1e-20, 1e-23)
    )
    assert audit_of(case, stored, finer).keys() & {"stress", "potential"} == {"stress"}


def test_the_stress_counts_by_volume_and_not_by_node():
    case = Case(
        specimen=Sheet(cells=(4, 4, 1)), loading=Cycle(peak=1.01), solver=Adaptive(samples=3, frames=3)
    )
    result = solve(case)
    is_near_grip = result.fields.points[:, 1] > 0.75 * result.fields.points[:, 1].max()
    assert is_near_grip.mean() > 0.4
    even = np.ones_like(result.fields.stress)
    stored, finer = (
        replace(result, fields=replace(result.fields, stress=stress))
        for stress in (even + is_near_grip[:, None], even)
    )
    assert audit_of(case, stored, finer)["stress"] ** 2 == pytest.approx(0.25, abs=0.06)


def test_an_audit_resumes_and_travels_with_the_cases(audited, dielast, tmp_path):
    status, printed = dielast("audit", f"dataset={audited}")
    assert status == 0 and "a sample of 3 cases: 0 solved finer, 3 already audited" in printed
    assert ["stress", "1", "20%", "20%", SPOILED.id] in [line.split() for line in printed.splitlines()]
    assert (
        dielast("verify", f"dataset={audited}")[0]
        == dielast("export", f"dataset={audited}", "out=a.nc")[0]
        == 0
    )
    assert f"| stress | 1 | 20% | 20% | {SPOILED.id} |" in (tmp_path / "a.nc.README.md").read_text()
    put("b.zarr", LOOSE, solve(LOOSE))
    assert dielast("merge", "dataset=a.nc", "out=b.zarr")[0] == dielast("show", "dataset=b.zarr")[0] == 0
    assert audits_of("b.zarr") == audits_of(audited)
    for text in (dielast("info", "dataset=b.zarr")[1], (tmp_path / "dataset.html").read_text()):
        assert "in 3 audited cases" in text and "stress 20% / 20%" in text
    assert dielast("export", "dataset=a.nc", "out=other.nc", "status=failed")[0] == 0
    assert "was not measured on these cases" in (tmp_path / "other.nc.README.md").read_text()


def test_a_finer_solve_that_is_cut_short_checks_nothing(dielast):
    put("a.zarr", SPOILED, solve(SPOILED))
    keys = "audit", "dataset=a.zarr", "cluster.workers=1"
    status, printed = dielast(*keys, "time_limit=1e-4")
    assert status == 1 and "its finer solve failed: time_limit" in printed and "retry=true" in printed
    assert "%" not in dielast("info", "dataset=a.zarr")[1]
    status, printed = dielast(*keys, "retry=true")
    assert status == 0 and "1 solved finer" in printed and audits_of("a.zarr")[SPOILED.id]["errors"]


def test_an_export_is_audited_and_left_as_it_is(dielast, tmp_path):
    path = Path(shutil.copy(TESTS / "format1/dataset.nc", tmp_path))
    before = path.read_bytes()
    status, printed = dielast("audit", f"dataset={path}", "cases=1", "cluster.workers=1")
    assert status == 0 and "force" in printed and "Not stored for 1 case" in printed
    assert path.read_bytes() == before


def test_another_ending_and_the_critical_voltage_are_reported(solved, original):
    case, result = solved["unstable"]
    record = next(record for record in open_dataset(original).records if record.id == case.id)
    finer = replace(result, reason="limit_load", critical_voltage=result.critical_voltage / 1.08)
    text = describe_audits(summarise_audits([replace(record, audit=compared(record, result, finer))]))
    assert "critical_voltage 8% / 8%" in text and f"{case.id} ends as limit_load in place of pull_in" in text


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("dataset=none.zarr", "no such file"),
        ("dataset=failed.zarr", "no case to audit"),
        ("dataset=failed.zarr cases=0", "cases"),
        ("dataset=failed.zarr seed=-1", "seed"),
        (f"dataset={TESTS}/format2/mesh.nc", "name it with mesh=PATH"),
    ],
)
def test_bad_input_is_named_before_anything_is_solved(dielast, keys, cause):
    put("failed.zarr", FAILED, Result("failed", "crashed"))
    status, printed = dielast("audit", *keys.split())
    assert status == 2 and cause in printed and printed.count("\n") == 1
