"""Notes, peaks and the solver's refusals, wherever cases are counted."""

import csv
import html
import re
from dataclasses import replace

import pytest
import xarray as xr

from dielast.datasets import open_dataset, sweep
from dielast.datasets.storage.arrays import pack
from dielast.datasets.storage.record import REFUSALS
from dielast.datasets.storage.store import Store
from dielast.datasets.storage.versions import versions
from dielast.simulate import ELASTIC, Adaptive, Block, Case, Cycle, Result, solve

# In uniaxial tension I1 - 3 is 0.58, 3.16 and 3.59 at these stretches.
PEAKS = (1.5, 2.3, 2.4)
GENT = "material=elastic material.jm=3.8 specimen=block solver.samples=5 solver.frames=0"
COUNTED = r"note gent_limit\W.*2 cases, such as \w+\. I1 - 3 reaches [89]\d% of Gent's limit"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def blocks(tmp_path_factory):
    """A store of three blocks, of which two come near Gent's limit, and their cases."""
    path, solver = tmp_path_factory.mktemp("notes") / "gent.zarr", Adaptive(samples=5, frames=0)
    cases = [
        Case(material=ELASTIC.replace(jm=3.8), specimen=Block(), loading=Cycle(peak=peak), solver=solver)
        for peak in PEAKS
    ]
    for case in cases:
        put(path, case, solve(case))
    return path, cases


def put(path, case, result, revision=None):
    made_by = versions() | ({"solver_revision": str(revision)} if revision else {})
    Store.for_writing(path).add(*pack(case, result, made_by))


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_a_note_is_counted_wherever_cases_are(blocks, dielast, tmp_path):
    path, cases = blocks
    texts = [str(sweep(cases, path))]
    for command in ("info", "export out=a.nc", "merge out=b.zarr"):
        texts.append(dielast(*command.split(), f"dataset={path}")[1])
    assert dielast("show", f"dataset={path}", "out=page.html")[0] == 0
    texts += [html.unescape((tmp_path / "page.html").read_text())]
    texts += [(tmp_path / "a.nc.README.md").read_text()]
    for text in texts:
        assert re.search(COUNTED, text), text[:2000]
    assert dielast("info", "dataset=a.nc", "list=true")[1].count("notes.gent_limit=true") == 2
    printed = dielast("simulate", *GENT.split(), "loading.peak=2.4", "dataset=one.zarr")[1]
    assert re.search(r"note gent_limit: I1 - 3 reaches 9\d%", printed)
    assert "Gent" not in str(sweep(cases[:1], path))


def test_exports_have_a_column_for_each_note(blocks, dielast, tmp_path):
    path, cases = blocks
    expected = {case.id: int(case.loading.peak > 2) for case in cases}
    for keys in ("out=a.csv", "out=a.csv rows=cases"):
        assert dielast("export", f"dataset={path}", *keys.split())[0] == 0
        assert {row["case"]: int(row["notes.gent_limit"]) for row in rows_of(tmp_path / "a.csv")} == expected
    for name, engine in (("a.nc", "h5netcdf"), ("a.zarr", "zarr")):
        assert (
            dielast("export", f"dataset={path}", f"out={name}")[0]
            == dielast("verify", f"dataset={name}")[0]
            == 0
        )
        with xr.open_dataset(name, engine=engine) as data:
            assert dict(zip(data.case.values, data.notes_gent_limit.values, strict=True)) == expected
        assert open_dataset(name).records == open_dataset(path).records


@pytest.mark.parametrize(("value", "peaks"), [("false", [1.5]), ("true", [2.3, 2.4])])
def test_where_selects_by_a_note(blocks, dielast, value, peaks):
    keys = f"dataset={blocks[0]}", f"where.notes.gent_limit={value}"
    assert dielast("export", *keys, "out=a.nc")[0] == 0
    assert sorted(record.config["loading"]["peak"] for record in open_dataset("a.nc").records) == peaks
    assert dielast("show", *keys)[1].startswith(f"dataset.html: {len(peaks)} case")


def test_a_note_that_no_case_has_is_warned_of_and_a_bad_value_refused(blocks, dielast):
    keys = "export", f"dataset={blocks[0]}", "out=a.nc"
    status, printed = dielast(*keys, "where.notes.gent=false")
    assert status == 0 and "where.notes.gent: no case has this note; the notes are gent_limit" in printed
    status, printed = dielast(*keys, "where.notes.gent_limit=[0,1]")
    assert status == 2 and "must be true or false" in printed
    status, printed = dielast(*keys, "where.notes=false")
    assert status == 2 and "notes.NAME" in printed


def test_a_note_stays_text(blocks, dielast, tmp_path):
    case = blocks[1][0]
    put("a.zarr", case, replace(open_dataset(blocks[0]).load(case.id), notes={"<i>": "<script>|[a](b)"}))
    assert dielast("show", "dataset=a.zarr")[0] == dielast("export", "dataset=a.zarr", "out=a.nc")[0] == 0
    assert dielast("verify", "dataset=a.nc")[0] == 0
    for name in ("dataset.html", "a.nc.README.md"):
        text = (tmp_path / name).read_text()
        assert "&lt;script&gt;" in text and "<script>" not in text and "<i>" not in text


def test_every_summary_has_the_peak_of_the_true_field(dielast, tmp_path):
    # Equal stretches of 1.5 thin the 1 mm cube by 2.25.
    keys = "specimen=block specimen.mode=equibiaxial loading=relaxation loading.peak=1.5 solver.frames=3 dataset=a.zarr"
    assert dielast("simulate", *keys.split(), "loading.voltage=2")[0] == 0
    texts = [dielast("simulate", *keys.split(), "loading.voltage=4")[1]]
    texts += [
        dielast(*command.split(), "dataset=a.zarr")[1]
        for command in ("info", "export out=a.nc", "merge out=b")
    ]
    assert dielast("show", "dataset=a.zarr")[0] == 0
    texts += [(tmp_path / name).read_text() for name in ("dataset.html", "a.nc.README.md")]
    for text in texts:
        assert float(re.search(r"peak true_field\D*([\d.]+) kV/mm", text)[1]) == pytest.approx(9, rel=2e-3)
    with xr.open_dataset("a.nc", engine="h5netcdf") as data:
        assert data.electric_field.units == "kV/mm"
        assert float(abs(data.electric_field).max()) == pytest.approx(9, rel=2e-3)


def test_peaks_are_those_of_the_whole_path(blocks, dielast, tmp_path):
    path, cases = blocks
    result = open_dataset(path).load(cases[0].id)
    put("a.zarr", cases[0], replace(result, peaks={"force": -12345.0}))
    assert dielast("export", "dataset=a.zarr", "out=a.nc")[0] == 0
    assert dielast("export", "dataset=a.nc", "out=a.csv", "rows=cases")[0] == 0
    (row,) = rows_of(tmp_path / "a.csv")
    assert (float(row["peak_force"]), float(row["peak_stretch"])) == (-12345, 1.5)
    assert (
        "peak force -12345 mN" in dielast("simulate", *GENT.split(), "loading.peak=1.5", "dataset=a.zarr")[1]
    )


@pytest.mark.parametrize("reason", REFUSALS)
def test_a_refusal_is_an_answer(blocks, dielast, reason):
    path, cases = blocks
    result = open_dataset(path).load(cases[0].id)
    refused = replace(result.until(result.time[2]), status="failed", reason=reason, message="what would help")
    put("a.zarr", cases[0], refused)
    summary = sweep(cases[:1], "a.zarr", retry=True)
    assert (summary.solved, summary.failed, summary.exit_status) == (0, 1, 1)
    assert f"1 {reason} (failed)" in str(summary) and "what would help" in str(summary)
    assert "retry" not in str(summary)
    put("a.zarr", cases[0], Result("failed", "crashed"))
    assert open_dataset("a.zarr").load(cases[0].id).time.tolist() == result.time[:3].tolist()

    put("a.zarr", cases[1], Result("failed", "crashed"))
    assert "To solve the cases that were cut short again, add retry=true" in str(sweep(cases[:2], "a.zarr"))
    put("old.zarr", cases[0], result, revision=1)
    for paths in (["old.zarr", "a.zarr"], ["a.zarr", "old.zarr"]):
        assert open_dataset(paths).load(cases[0].id).reason == reason


def test_a_rare_ending_is_explained_among_many_others(dielast):
    cases = sorted((Case(loading=Cycle(voltage=voltage)) for voltage in range(13)), key=lambda case: case.id)
    for case in cases:
        reason = "self_contact" if case is cases[-1] else "needs_inertia"
        put("a.zarr", case, Result("failed", reason, f"about {reason}"))
    for text in (str(sweep(cases, "a.zarr")), dielast("info", "dataset=a.zarr")[1]):
        assert "12 needs_inertia (failed), 1 self_contact (failed)" in text
        assert "about self_contact" in text and "and 2 more failed" in text
