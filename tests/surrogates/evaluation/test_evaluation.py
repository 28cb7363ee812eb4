import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dielast.cli.main import main
from dielast.datasets import open_dataset
from dielast.simulate import Adaptive, Case, Cycle, InputError, Sheet, solve
from dielast.simulate.cases.config import case_from_config
from dielast.surrogates import Prediction, evaluate, load_model
from dielast.surrogates.data.examples import Example
from dielast.surrogates.data.norms import curve_norm, field_norm
from dielast.surrogates.evaluation.baselines import Homogeneous
from dielast.surrogates.evaluation.metrics import headline
from dielast.surrogates.evaluation.run import question_of
from dielast.surrogates.evaluation.scoring import errors_of


@pytest.mark.filterwarnings("ignore::dielast.surrogates.ExtrapolationWarning")
def test_both_models_learn_and_are_scored_on_the_test_split(trained, sheets, tmp_path):
    metrics = evaluate(list(trained.values()), sheets, tmp_path)
    dataset = open_dataset(sheets)
    tests = [record for record in dataset.records if record.split == "test"]
    assert metrics["scored"] == [record.id for record in tests]
    assert json.loads((tmp_path / "metrics.json").read_text()) == metrics
    assert list(metrics["errors"]) == [
        *trained,
        "nearest neighbour",
        "POD and kernel ridge",
        "homogeneous model",
    ]
    for kind in trained:
        assert (
            metrics["errors"][kind]["force"]["median"]
            < metrics["errors"]["nearest neighbour"]["force"]["median"]
        )
    errors = []
    for record in tests:
        result, (prediction,) = (
            dataset.load(record.id),
            load_model(trained["node"]).predict([case_from_config(record.config)]),
        )
        squares = (
            np.trapezoid(values**2, result.time)
            for values in (prediction.curves["force"] - result.force, result.force)
        )
        errors += [] if prediction.outside else [np.sqrt(next(squares) / next(squares))]
    assert metrics["errors"]["node"]["force"]["worst"] == pytest.approx(max(errors), rel=1e-3)
    page = (tmp_path / "report.html").read_text()
    # So few cases calibrate no intervals, and leave some quantities to the baselines.
    verdict, baselines = page.partition("<figure>")[0], metrics["errors"].keys() - trained.keys()
    lost = [
        name
        for name, own in metrics["errors"]["deeponet"].items()
        if any(metrics["errors"][each].get(name, own)["median"] < own["median"] for each in baselines)
    ]
    assert lost and metrics["baseline_wins"]["deeponet"].keys() == set(lost)
    for text in (verdict, headline(metrics)):
        assert all(f"{name} (" in text for name in lost) and text.count("It has no intervals") == 2
    assert "Bands are" not in page
    assert (
        "Worst cases" in page
        and "Fields of the deeponet" in page
        and "://" not in page.replace("http://www.w3.org", "")
    )


def test_a_seen_case_is_not_scored_even_on_another_mesh(trained, sheets, store, tmp_path):
    seen = [
        case_from_config(record.config) for record in open_dataset(sheets).records if record.split != "test"
    ][:4]
    other = store(
        case.replace(specimen=case.specimen.replace(cells=(3, 2, 1)), solver=Adaptive(frames=0))
        for case in seen
    )
    with pytest.raises(InputError, match="has not seen"):
        evaluate([trained["node"]], other, tmp_path, split="all")
    fast = Case(specimen=Sheet(cells=(2, 2, 1), prestretch=1.5), loading=Cycle(rate=1, peak=1.4, trough=1.2))
    metrics = evaluate([trained["node"]], store([fast], other), tmp_path, split="all")
    assert metrics["scored"] == [fast.id]
    assert metrics["cases"] == {
        "in_range": 0,
        "extrapolated": 1,
        "seen_in_training": 4,
        "unfinished": 0,
        "twins": 0,
    }
    assert list(metrics["extrapolation"]) == ["stretch rate"]


def test_errors_of_a_known_distortion(store):
    dataset = open_dataset(
        store([Case(specimen=Sheet(cells=(3, 2, 1)), loading=Cycle(trough=1.4, voltage=2))])
    )
    example = Example.load(dataset, dataset.records[0])
    result, fields = example.result, dataset.load(example.record.id).fields
    homogeneous = Homogeneous().answer([question_of(example, fields)])[0].nodal
    nodal = {"stress": 0.97 * fields.stress}
    nodal["displacement"] = 0.9 * fields.displacement + 0.1 * homogeneous["displacement"]
    errors = errors_of(Prediction({"force": 1.02 * result.force}, nodal=nodal), example, fields, homogeneous)
    expected = {
        "force": 0.02,
        "peak force": 0.02,
        "hysteresis area": 0.02,
        "stress": 0.03,
        "inhomogeneous displacement": 0.1,
    }
    assert {name: errors[name] for name in expected} == pytest.approx(expected, rel=1e-4)
    shifted = errors_of(Prediction({"force": result.force + 500}), example, None, {})
    assert shifted["hysteresis area"] == pytest.approx(0, abs=1e-12)


def test_norms_do_not_depend_on_where_points_crowd():
    time = np.linspace(0, 1, 400) ** 3
    assert curve_norm(time, time) == pytest.approx(3**-0.5, rel=1e-4)
    fields = solve(
        Case(specimen=Sheet(cells=(8, 2, 1), grading=20), loading=Cycle(peak=1.01), solver=Adaptive(frames=2))
    ).fields
    assert field_norm(fields, np.tile(fields.points[:, 0], (2, 1))) == pytest.approx(50 / 3**0.5, rel=0.01)
    shear = np.broadcast_to([0, 0, 0, 1, 0, 0], fields.stress.shape)
    assert field_norm(fields, shear) == pytest.approx(2**0.5)


def test_a_very_wide_sheet_is_the_homogeneous_model(store):
    sheet = Sheet(width=1e5, thickness=0.1, prestretch=1.5, cells=(12, 6, 1), grading=1000)
    dataset = open_dataset(store([Case(specimen=sheet, loading=Cycle(peak=1.5, trough=1.2, voltage=0.3))]))
    example = Example.load(dataset, dataset.records[0])
    fields = dataset.load(example.record.id).fields
    (answer,) = Homogeneous().answer([question_of(example, fields)])
    errors = errors_of(answer, example, fields, {})
    assert max(errors[name] for name in ("force", "charge", "displacement", "potential")) < 0.02
    # At the grip, which also holds the thickness, no sheet is homogeneous.
    inner = (fields.points[:, :2] < [2e4, 20]).all(axis=1)
    np.testing.assert_allclose(
        answer.nodal["stress"][:, inner], fields.stress[:, inner], atol=0.02 * answer.nodal["stress"].max()
    )


def test_the_whole_pipeline_and_fresh_cases_from_another_folder(tmp_path, monkeypatch):
    keys = [
        "design.cases=24",
        "specimen.cells=[2,2,1]",
        "solver.frames=4",
        "node.steps=3",
        "deeponet.steps=3",
        "audit=1",
        "out=here",
    ]
    run = subprocess.run(
        [Path(sys.executable).with_name("dielast"), "run", *keys],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert "deeponet  force" in run.stdout and run.stdout.endswith("Report: here/report.html\n")
    audit = json.loads((tmp_path / "here/metrics.json").read_text())["audit"]
    assert len(audit["cases"]) == 1 and audit["errors"].keys() >= {
        "force",
        "charge",
        "displacement",
        "stress",
    }
    for text in (run.stdout, (tmp_path / "here/report.html").read_text()):
        assert f"in 1 audited case: force {100 * audit['errors']['force']['worst']:.2g}%" in text
    monkeypatch.chdir(tmp_path)
    assert main(["evaluate", "model=here/deeponet", "fresh=3", "dataset=here/dataset.zarr", "out=fresh"]) == 0
    scored = json.loads((tmp_path / "fresh/metrics.json").read_text())["scored"]
    assert len(scored) == 3
    assert not {record.id for record in open_dataset("here/dataset.zarr").records} & set(scored)
