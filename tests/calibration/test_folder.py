"""A calibration's folder: it is replaced whole and only on request, and a fit that is cut short leaves its best."""

import errno
import json
import os
import shutil

import numpy as np
import pytest

from dielast.calibration import Search, calibrate, write_calibration
from dielast.calibration.least_squares import LeastSquares
from dielast.cli.main import main
from dielast.conf import VERSION
from dielast.report import Page
from dielast.simulate import ELASTIC, InputError
from dielast.simulate.cases.files import material_from_config

STRETCH = np.linspace(1, 2, 9)


def pull(modulus):
    """Of an incompressible neo-Hookean solid."""
    return {
        "file": {"stretch": STRETCH, "stress": modulus * (STRETCH - STRETCH**-2)},
        "mode": "uniaxial",
        "rate": 1,
    }


@pytest.fixture(scope="module")
def earlier(write_tests, tmp_path_factory):
    """A fit, and its folder."""
    folder = tmp_path_factory.mktemp("earlier")
    fit = calibrate(write_tests(folder, pull(100)), ELASTIC, Search(fit="mu1", starts=1))
    write_calibration(fit, folder / "fit")
    return fit, folder / "fit"


@pytest.fixture
def folder(earlier, tmp_path):
    return shutil.copytree(earlier[1], tmp_path / "fit")


@pytest.fixture
def fit_again(tests_file, folder, monkeypatch, capsys):
    """Fit a stiffer rubber into `folder` by the command line, with no cluster."""
    monkeypatch.setattr("dielast.cli.verbs.calibrate.Cluster.parse", lambda *_: None)
    command = [
        "calibrate",
        f"tests={tests_file(pull(300))}",
        f"out={folder}",
        "material=elastic",
        "fit=[mu1]",
    ]
    return lambda *keys: (main([*command, "starts=2", *keys]), capsys.readouterr().err)


def test_it_is_replaced_only_on_request(earlier, folder, fit_again, contents, capsys):
    old = contents(folder)
    assert json.loads(old["metrics.json"])["dielast"] == VERSION
    assert all(f" {VERSION}".encode() in old[name] for name in ("material.yaml", "report.html"))
    status, printed = fit_again()
    assert status == 2 and "overwrite=true" in printed
    with pytest.raises(InputError, match="overwrite"):
        write_calibration(earlier[0], folder)
    assert main(["study", f"out={folder}"]) == 2 and "holds a calibration" in capsys.readouterr().err
    assert contents(folder) == old


def test_a_kill_leaves_all_old_or_all_new(folder, fit_again, killed_at_any_moment, contents):
    (folder / "parametric.yaml").write_text("# Written by dielast calibrate, for an earlier fit.")
    (folder / "specimen.yaml").write_text("kind: cone  # the user's own")
    old = contents(folder)
    moments = killed_at_any_moment(lambda: fit_again("overwrite=true"), folder)
    new = contents(folder)
    assert sorted(new) == ["material.yaml", "metrics.json", "report.html", "specimen.yaml"]
    assert material_from_config({"file": folder / "material.yaml"}).mu1 == pytest.approx(300, rel=0.01)
    found = [contents(each) for each in moments]
    assert old in found and new in found and any("unfinished.yaml" in each for each in found)
    for each in found:
        each.pop("unfinished.yaml", None)
        assert each in (old, new)


@pytest.mark.parametrize("fault", ["interrupt", "full disk"])
def test_a_fit_that_is_cut_short_leaves_its_best_so_far(fault, folder, fit_again, contents, monkeypatch):
    old, descend, started = contents(folder), LeastSquares.descend, []

    def interrupt_the_second(problem, start):
        started.append(start)
        if len(started) > 1:
            raise KeyboardInterrupt
        return descend(problem, start)

    def find_no_room(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    if fault == "interrupt":
        monkeypatch.setattr(LeastSquares, "descend", interrupt_the_second)
    else:
        monkeypatch.setattr(Page, "write", find_no_room)
    status, printed = fit_again("overwrite=true")
    assert status == (130 if fault == "interrupt" else 1)
    assert f"the best fit so far is in {folder}/unfinished.yaml" in printed
    left = contents(folder)
    assert b"UNFINISHED" in left.pop("unfinished.yaml") and left == old
    assert material_from_config({"file": folder / "unfinished.yaml"}).mu1 == pytest.approx(300, rel=0.01)
