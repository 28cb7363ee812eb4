"""Results that an earlier revision of the solver stored."""

import shutil
import signal
from dataclasses import replace
from pathlib import Path

import pytest

from dielast.datasets import Cluster, open_dataset, sweep
from dielast.datasets.storage.record import is_outdated, supersedes
from dielast.simulate.cases.config import case_from_config
from dielast.simulate.run import SOLVER_REVISION

RELEASED = Path(__file__).parents[2] / "format1" / "dataset.zarr"
SHEET = "e6410f74d1c2e913"
KEYS = "specimen=sheet specimen.cells=[2,1,1] loading.trough=1.5 loading.voltage=2 solver.samples=5 solver.frames=2"
WARNING = "1 finite element case from an earlier revision"
KILLED_AT_RENAME = """
import os, signal, sys
from dielast.datasets import open_dataset
from dielast.datasets.storage.versions import versions
from dielast.datasets.storage.arrays import pack
from dielast.datasets.storage.store import Store
from dielast.simulate.cases.config import case_from_config

path, name, left = sys.argv[1], sys.argv[2], int(sys.argv[3])
store = Store.for_writing(path)
packed = pack(case_from_config(store.record(name).config), open_dataset(path).load(name), versions())

def count(event, arguments):
    global left
    left -= event == "os.rename"
    if left < 0 and event == "os.rename":
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(count)
store.add(*packed)
"""


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "old.zarr")


def revisions(path):
    return {
        record.config["specimen"]["kind"]: record.solver_revision for record in open_dataset(path).records
    }


def test_outdated_cases_are_counted_and_solved_again_on_request(old, dielast, tmp_path):
    command = "simulate", *KEYS.split(), f"dataset={old}"
    assert WARNING in dielast("info", f"dataset={old}")[1]
    status, printed = dielast(*command)
    assert status == 0 and "0 solved, 1 already stored" in printed and WARNING in printed
    dielast("export", f"dataset={old}", f"out={tmp_path}/old.nc")
    assert WARNING in (tmp_path / "old.nc.README.md").read_text()
    assert WARNING in dielast("info", f"dataset={tmp_path}/old.nc")[1]

    status, printed = dielast(*command, "refresh=true")
    assert status == 0 and "1 solved" in printed and WARNING not in printed
    assert revisions(old) == {"point": 1, "sheet": SOLVER_REVISION}
    assert open_dataset(old).load(SHEET).force.max() != open_dataset(RELEASED).load(SHEET).force.max()
    assert "earlier revision" not in dielast("info", f"dataset={old}")[1]
    assert "0 solved" in dielast(*command, "refresh=true")[1]


def test_a_refresh_that_fails_keeps_the_stored_case(old, assert_same_result):
    cases = [case_from_config(record.config) for record in open_dataset(old).records]
    summary = sweep(cases, old, Cluster(workers=1), refresh=True, time_limit=1e-4)
    assert (summary.solved, summary.skipped, summary.failed) == (1, 1, 1)
    assert "Kept the outdated result of 1 case" in str(summary)
    assert_same_result(open_dataset(old).load(SHEET), open_dataset(RELEASED).load(SHEET))
    assert sweep(cases, old, Cluster(workers=1), refresh=True).solved == 1
    assert revisions(old) == {"point": 1, "sheet": SOLVER_REVISION}


# The first two renames raise the store's format.
@pytest.mark.parametrize(("renames", "revision"), [(1, 1), (2, 1), (3, 1), (4, 1), (5, SOLVER_REVISION)])
def test_a_kill_at_any_moment_of_a_replacement_loses_nothing(old, start, dielast, renames, revision):
    assert start("-P", "-c", KILLED_AT_RENAME, old, SHEET, renames).finish()[0] == -signal.SIGKILL
    assert dielast("verify", f"dataset={old}")[1].endswith("2 cases, no damage\n")
    assert revisions(old) == {"point": 1, "sheet": revision}
    assert "1 already stored" in dielast("simulate", *KEYS.split(), f"dataset={old}")[1]
    assert sorted(path.name for path in old.iterdir()) == ["cases", "zarr.json"]
    assert (old / "cases" / SHEET).is_dir()


@pytest.mark.parametrize(
    ("kind", "status", "reason", "expected"),
    [
        ("sheet", "ok", "completed", False),
        ("cone", "ok", "completed", False),
        ("cone", "unstable", "loss_of_tension", False),
        ("point", "unstable", "pull_in", False),
        ("cone", "unstable", "limit_load", True),
        ("sheet", "unstable", "pull_in", True),
        ("mesh", "ok", "completed", True),
    ],
)
def test_revision_2_is_outdated_only_where_a_correction_reaches(kind, status, reason, expected):
    stored = next(record for record in open_dataset(RELEASED).records if record.id == SHEET)
    config = {**stored.config, "specimen": {"kind": kind}}
    record = replace(stored, status=status, reason=reason, config=config, versions={"solver_revision": "2"})
    assert is_outdated(record) == expected
    undecided, cut_short = (
        replace(record, status="failed", reason=why, versions={"solver_revision": str(SOLVER_REVISION)})
        for why in ("no_convergence", "time_limit")
    )
    assert supersedes(undecided, record) == (expected and status == "unstable")
    assert not supersedes(cut_short, record)


@pytest.mark.parametrize(
    ("specimen", "changes", "expected"),
    [
        ({"kind": "sheet"}, {}, False),
        ({"kind": "cone"}, {"statistics": {"neglected_inertia": 0.04}}, False),
        ({"kind": "cone"}, {"status": "unstable", "reason": "pull_in"}, False),
        ({"kind": "circular"}, {"status": "unstable", "reason": "loss_of_tension"}, False),
        ({"kind": "point"}, {"status": "unstable", "reason": "pull_in"}, False),
        ({"kind": "mesh"}, {}, True),
        ({"kind": "cone"}, {"statistics": {"neglected_inertia": 0.06}}, True),
        ({"kind": "block"}, {"statistics": {"charge_gathers_at": 1.0}}, True),
        ({"kind": "cone", "mass": 20.0}, {}, True),
        ({"kind": "diaphragm", "resistance": 1.0}, {}, True),
        ({"kind": "diaphragm"}, {"density": 1050.0}, True),
        ({"kind": "sheet"}, {"status": "unstable", "reason": "pull_in"}, True),
        ({"kind": "circular"}, {"status": "unstable", "reason": "limit_load"}, True),
    ],
)
def test_revision_3_is_outdated_only_where_a_correction_reaches(specimen, changes, expected):
    stored, changes = (
        next(record for record in open_dataset(RELEASED).records if record.id == SHEET),
        dict(changes),
    )
    material = {**stored.config["material"], "density": changes.pop("density", None)}
    record = replace(stored, config={**stored.config, "specimen": specimen, "material": material}, **changes)
    assert is_outdated(replace(record, versions={"solver_revision": "3"})) == expected
    assert not is_outdated(replace(record, versions={"solver_revision": str(SOLVER_REVISION)}))


def test_a_refresh_replaces_a_false_result_by_a_refusal(tmp_path, dielast):
    shutil.unpack_archive(RELEASED.with_name("revision3.zip"), tmp_path / "old")
    fast = open_dataset(tmp_path / "old").case("6a48c92891c2144c")
    command = "simulate", f"from={tmp_path}/old", f"case={fast.id}", f"dataset={tmp_path}/old"
    status, printed = dielast(*command)
    assert status == 0 and "1 ok" in printed and "note neglected_inertia" in printed and WARNING in printed
    for solved in (1, 0):
        status, printed = dielast(*command, "refresh=true", "retry=true")
        assert status == 1 and f"{solved} solved" in printed and "1 needs_inertia (failed)" in printed
        assert "material.density" in printed and "retry=" not in printed and "outdated" not in printed
    assert open_dataset(tmp_path / "old").load(fast.id).reason == "needs_inertia"
