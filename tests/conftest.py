"""The fixture `accuracy`, by which a test holds a figure to its limit and reports it for `make accuracy`."""

import importlib
import signal
from pathlib import Path

import numpy as np
import pytest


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
