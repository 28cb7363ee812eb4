"""Several datasets as one: read together, and merged into a store."""

import pickle
import shutil
import signal
from dataclasses import replace

import pytest

from dielast.datasets import open_dataset
from dielast.datasets.storage.arrays import pack
from dielast.datasets.storage.record import is_partial
from dielast.datasets.storage.store import Store
from dielast.datasets.storage.versions import versions
from dielast.simulate import ELASTIC, Adaptive, Case, Cone, Pulses, Result, solve

KILLED_AT_RENAME = """
import os, signal, sys
from dielast.cli.main import main

allowed = iter(range(1, 1 + int(sys.argv[1])))
sys.addaudithook(lambda event, _: event != "os.rename" or next(allowed, 0) or os.kill(os.getpid(), signal.SIGKILL))
main(sys.argv[2:])
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def put(path, case, result, revision=None):
    made_by = versions() | ({"solver_revision": str(revision)} if revision else {})
    Store.for_writing(path).add(*pack(case, result, made_by))


def scaled(result, factor):
    return replace(result, curves={**result.curves, "force": factor * result.force})


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture
def halves(solved, dielast):
    """A store and an export, which share one case."""
    cases = list(solved.values())
    for path, part in (("my ü.zarr", cases[:4]), ("b.zarr", cases[3:])):
        for case, result in part:
            put(path, case, result)
    assert dielast("export", "dataset=b.zarr", "out=b (2).nc", "card.licence=CC-BY-4.0")[0] == 0
    return "dataset=[my ü.zarr, b (2).nc]"


def test_every_reader_takes_a_list(halves, original, solved, dielast, assert_same_result):
    together = pickle.loads(pickle.dumps(open_dataset(["my ü.zarr", "b (2).nc", "./my ü.zarr"])))
    assert together.records == open_dataset(original).records
    for case, result in solved.values():
        assert_same_result(together.load(case.id), result)
    assert dielast("info", halves, "list=true") == dielast("info", f"dataset={original}", "list=true")
    assert dielast("verify", halves) == (0, "my ü.zarr + b (2).nc: 7 cases, no damage\n")
    assert dielast("show", halves, "status=unstable") == (0, "dataset.html: 1 case\n")
    assert dielast("export", halves, "out=all.nc")[0] == 0
    assert open_dataset("all.nc").records == together.records
    assert open_dataset("all.nc")._source.attributes["licence"] == "For some of the cases: CC-BY-4.0"
    assert dielast("export", halves, "out=b (2).nc")[0] == 2


def test_a_merge_is_the_store_that_one_sweep_would_have_made(halves, original, dielast, tmp_path):
    before = contents(tmp_path)
    status, printed = dielast("merge", halves, "out=all.zarr")
    assert (
        status == 0
        and "7 added" in printed
        and "1 case found in several" in printed
        and "CC-BY-4.0" in printed
    )
    assert {file: contents(tmp_path)[file] for file in before} == before
    merged, expected = (
        {file.relative_to(folder): data for file, data in contents(folder).items()}
        for folder in (tmp_path / "all.zarr", original)
    )
    assert merged == expected
    assert "0 added, 0 replaced, 7 already stored" in dielast("merge", halves, "out=all.zarr")[1]
    assert "3 added, 0 replaced, 4 already stored" in dielast("merge", halves, "out=my ü.zarr")[1]


@pytest.mark.parametrize("name", ["point", "sheet"])
@pytest.mark.parametrize("order", ["old,new", "new,old"])
def test_the_newer_revision_wins(solved, dielast, name, order):
    case, result = solved[name]
    put("old", case, scaled(result, 2), revision=2)
    put("new", case, result)
    assert open_dataset(order.split(",")).load(case.id).force.tolist() == result.force.tolist()
    status, printed = dielast("merge", f"dataset=[{order}]", "out=old")
    assert status == 0 and "1 replaced" in printed
    assert open_dataset("old").records == open_dataset("new").records


def test_a_result_beats_a_crash_but_not_a_retraction(solved):
    case, result = solved["sheet"]
    put("ok", case, result, revision=1)
    put("unstable", case, replace(result, status="unstable", reason="pull_in"), revision=2)
    put("crashed", case, Result("failed", "crashed"))
    put("undecided", case, Result("failed", "no_convergence"))
    for pair, reason in (
        ("ok crashed", "completed"),
        ("unstable crashed", "pull_in"),
        ("unstable undecided", "no_convergence"),
    ):
        for paths in (pair.split(), pair.split()[::-1]):
            assert open_dataset(paths).records[0].reason == reason


@pytest.mark.parametrize(
    ("name", "change", "how"),
    [
        ("point", lambda result: scaled(result, 1 + 1e-9), None),
        ("point", lambda result: scaled(result, 1.001), "its force differs by 0.1%"),
        (
            "point",
            lambda result: replace(result, status="unstable"),
            "it is ok in one and unstable in the other",
        ),
        (
            "unstable",
            lambda result: replace(result, critical_voltage=1.01 * result.critical_voltage),
            "critical",
        ),
    ],
)
def test_a_disagreement_is_reported_and_round_off_is_not(solved, dielast, name, change, how):
    case, result = solved[name]
    put("a", case, result)
    put("b", case, change(result))
    for verb, fails in (("merge out=c", True), ("verify", True), ("info", False)):
        status, printed = dielast(*verb.split(), "dataset=[a,b]")
        assert status == (fails and how is not None)
        assert (
            (f"a and b disagree on case {case.id}" in printed and how in printed)
            if how
            else "disagree" not in printed
        )
    assert open_dataset("c").records == open_dataset("a").records


@pytest.mark.parametrize(("factor", "status"), [(1.001, 0), (1.1, 1)])
def test_a_small_motion_is_not_hidden_by_the_deflection_under_the_bias(dielast, factor, status):
    case = Case(
        material=ELASTIC,
        specimen=Cone(thickness=0.1, prestretch=1.3, bias=1200, cells=(4, 1)),
        loading=Pulses(voltage=1),
        solver=Adaptive(samples=9, frames=0, mesh_tolerance=None),
    )
    result = solve(case)
    start, motion = (
        result.curves["deflection"][0],
        result.curves["deflection"] - result.curves["deflection"][0],
    )
    assert 0.1 * motion.max() < 5 * case.tolerance * start
    put("a", case, result)
    put("b", case, replace(result, curves={**result.curves, "deflection": start + factor * motion}))
    found, printed = dielast("merge", "dataset=[a,b]", "out=c")
    assert found == status and ("its deflection differs by 9.1%" in printed) == bool(status)


def test_a_damaged_copy_gives_way_to_an_intact_one(store, original, ids, dielast):
    shutil.copytree(store, "copy.zarr")
    (store / "cases" / ids["sheet"] / "stress/c.0.0.0").write_bytes(b"cut")
    (store / "cases" / ids["point"] / "zarr.json").write_bytes(b"{")
    status, printed = dielast("merge", "dataset=mixed.zarr", "out=part.zarr")
    assert status == 1 and "5 added" in printed and ids["sheet"] in printed and ids["point"] in printed
    status, printed = dielast("merge", "dataset=copy.zarr", "out=mixed.zarr")
    assert status == 1 and "2 replaced" in printed
    assert dielast("verify", "dataset=mixed.zarr")[0] == 0


def test_an_export_of_some_variables_never_costs_the_others(store, original, solved, ids, dielast):
    assert not any(map(is_partial, open_dataset(store).records))
    assert dielast("export", "dataset=mixed.zarr", "out=thin.nc", "variables=[charge]")[0] == 0
    assert open_dataset(["thin.nc", "mixed.zarr"]).load(ids["sheet"]).fields is not None
    assert dielast("merge", "dataset=thin.nc", "out=mixed.zarr")[0] == 0
    assert open_dataset(store).records == open_dataset(original).records
    assert "7 cases with only the variables" in dielast("merge", "dataset=thin.nc", "out=thin.zarr")[1]
    assert (
        "1 partly exported case solved again"
        in dielast("simulate", "loading.voltage=4", "dataset=thin.zarr")[1]
    )
    assert open_dataset("thin.zarr").load(ids["point"]).force == pytest.approx(solved["point"][1].force)


def test_a_case_without_its_electric_field_or_one_curve_is_partial(store, ids, dielast):
    whole = next(record for record in open_dataset(store).records if record.id == ids["sheet"])
    for name in {"electric_field", "compressed_area"} & {*whole.curves, *whole.arrays}:
        others = ",".join({*whole.curves, *whole.arrays} - {name})
        assert (
            dielast("export", "dataset=mixed.zarr", "out=a.nc", f"case={whole.id}", f"variables=[{others}]")[
                0
            ]
            == 0
        )
        assert dielast("export", "dataset=a.nc", "out=b.nc")[0] == 0
        (record,) = open_dataset("b.nc").records
        assert is_partial(record) and record.left_out == [name]


@pytest.mark.parametrize("renames", [1, 2, 3])
def test_a_killed_merge_loses_nothing_and_resumes(solved, dielast, start, tmp_path, renames):
    for name in ("point", "slow"):
        case, result = solved[name]
        put("mine", case, scaled(result, 2), revision=1)
        put("theirs", case, result)
    keys = "merge", "dataset=theirs", "out=mine"
    assert start("-c", KILLED_AT_RENAME, renames, *keys, cwd=tmp_path).finish()[0] == -signal.SIGKILL
    assert dielast("verify", "dataset=mine") == (0, "mine: 2 cases, no damage\n")
    assert dielast(*keys)[0] == 0
    assert open_dataset("mine").records == open_dataset("theirs").records
    assert sorted(path.name for path in (tmp_path / "mine").iterdir()) == ["cases", "zarr.json"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("dataset=[mixed.zarr,none.zarr] out=a", "none.zarr: no such file"),
        ("dataset=mixed.zarr,none.zarr out=a", "'dataset=[a.zarr,b.nc]'"),
        ("dataset=[] out=a", "needs a path"),
        ("dataset=mixed.zarr out=mixed.zarr", "itself"),
        ("dataset=mixed.zarr out=mixed.zarr/a", "is inside"),
        ("dataset=mixed.zarr out=a.nc", "out=a.nc: cases cannot be added to an export"),
        ("dataset=mixed.zarr/cases out=a", "is a part of mixed.zarr: give dataset=mixed.zarr"),
        ("dataset=. out=../a", "Did you mean dataset=mixed.zarr?"),
    ],
)
def test_a_bad_merge_writes_nothing(store, dielast, tmp_path, keys, cause):
    before = sorted(tmp_path.rglob("*"))
    status, printed = dielast("merge", *keys.split())
    assert status == 2 and cause in printed and printed.count("\n") == 1
    assert sorted(tmp_path.rglob("*")) == before
