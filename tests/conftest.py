"""Fixtures of all tests. By `accuracy`, a test holds a figure to its limit and reports it for `make accuracy`."""

import importlib
import os
import shutil
import signal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import yaml

from dielast.simulate import Mesh


def pytest_configure():
    # A shell starts background jobs with Ctrl-C ignored, and nohup a hang-up. Programs under test inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # unlike SIG_IGN, a handler ends with the process
        signal.signal(signal.SIGHUP, lambda number, frame: None)


@pytest.fixture
def accuracy(record_property):
    def check(row, errors, limit):
        worst = float(np.abs(errors).max())
        record_property("accuracy", (row, worst, limit))
        assert worst < limit, row

    return check


@pytest.fixture(scope="session")
def films():
    """The module of independent membranes. Its folder holds scripts, which import each other by name."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parent / "reference/generators")
        return importlib.import_module("films")


@pytest.fixture(scope="session")
def driven_film(tmp_path_factory):
    """One cell between two driven electrodes that bears a traction: its `mesh`, and a `setup` file of the same."""
    corners = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
    keys = {
        "groups": {"x0": {"x": 0}, "y0": {"y": 0}, "z0": {"z": 0}, "z1": {"z": 1}},
        "conditions": {
            **{name: {"kind": "displacement", "group": name, name[0]: 0} for name in ("x0", "y0", "z0")},
            "top": {"kind": "potential", "group": "z1", "value": 1},
            "bottom": {"kind": "potential", "group": "z0", "value": 1, "follows": "voltage_b"},
            "pull": {"kind": "traction", "group": "z1", "z": 1, "follows": "load"},
        },
        "probes": {"top": [0, 0, 1]},
    }
    folder = tmp_path_factory.mktemp("driven_film")
    nodes = "".join(f"{number}, {x}, {y}, {z}\n" for number, (x, y, z) in enumerate(corners, 1))
    (folder / "film.inp").write_text(f"*Node\n{nodes}*Element, type=C3D8\n1, 1, 2, 3, 4, 5, 6, 7, 8\n")
    (folder / "film.yaml").write_text(yaml.safe_dump({"file": "film.inp", **keys}))
    return SimpleNamespace(mesh=Mesh.from_file(folder / "film.inp", **keys), setup=folder / "film.yaml")


@pytest.fixture
def killed_at_any_moment(tmp_path_factory):
    """Do `work`, and return a copy of `folder` from before each change of its names, as a kill would leave it."""

    def copies_during(work, folder):
        copies, place, is_copying = [], tmp_path_factory.mktemp("moments"), False

        def watching(operation):
            def watched(*paths, **options):
                nonlocal is_copying
                if not is_copying and any(str(path).startswith(str(folder)) for path in paths):
                    is_copying = True
                    ignore = shutil.ignore_patterns("*.zarr")
                    copies.append(shutil.copytree(folder, place / str(len(copies)), True, ignore))
                    is_copying = False
                return operation(*paths, **options)

            return watched

        with pytest.MonkeyPatch.context() as patch:
            for name in ("rename", "replace", "unlink"):
                patch.setattr(os, name, watching(getattr(os, name)))
            work()
        lasting.setattr(psutil, "pid_exists", lambda pid: False)  # the copies' writer counts as dead
        return copies

    with pytest.MonkeyPatch.context() as lasting:
        yield copies_during


@pytest.fixture(scope="session")
def contents():
    """What another program reads in a folder, by the files' paths. Hidden ones and datasets are left out."""

    def read(folder):
        paths = (file.relative_to(folder) for file in folder.rglob("*") if file.is_file())
        shown = (path for path in paths if not any(part[0] == "." or ".zarr" in part for part in path.parts))
        return {str(path): (folder / path).read_bytes() for path in shown}

    return read


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "accuracy" in item.fixturenames:
            item.add_marker("accuracy")


def pytest_terminal_summary(terminalreporter, config):
    if config.getoption("markexpr") != "accuracy":
        return
    worst = {}
    for report in [*terminalreporter.getreports("passed"), *terminalreporter.getreports("failed")]:
        for _, (row, error, limit) in report.user_properties:
            worst[row, limit] = max(worst.get((row, limit), 0.0), error)
    terminalreporter.section("accuracy: check, limit, measured")
    for (row, limit), error in sorted(worst.items()):
        terminalreporter.line(f"{row:<52} {100 * limit:>6.2g}% {100 * error:>9.2g}%")
