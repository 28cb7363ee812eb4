"""Compilation is announced once, and is no part of a time or a forecast."""

import os
import subprocess
import sys

from dielast.datasets.progress import Progress
from dielast.simulate import Case, compilation, solve

SCRIPT = """
from dielast.datasets.progress import Progress
from dielast.simulate.integration.step_size import fit_step, step_factor

with Progress("Solving", 1):
    assert fit_step(0.3, 1.0) == 0.25 and step_factor(1.0) == 0.9
"""


def test_only_a_run_that_compiles_says_so(tmp_path):
    def messages():
        environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path)}
        run = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
        assert run.returncode == 0, run.stderr
        return run.stderr

    assert messages().count("Compiling, once") == 1
    assert not messages()


def test_a_case_and_a_forecast_leave_out_the_time_of_compiling(monkeypatch, capsys):
    from dielast.simulate.point import run

    now, integrate = [0.0], run.integrate

    def slow_to_compile(*arguments):
        with compilation.off_the_clock(), compilation.off_the_clock():
            now[0] += 3600
        now[0] += 20
        return integrate(*arguments)

    monkeypatch.setattr(compilation, "perf_counter", lambda: now[0])
    monkeypatch.setattr(compilation, "_thread", compilation._Thread())
    monkeypatch.setattr(run, "integrate", slow_to_compile)
    with Progress("Solving", 2) as progress:
        assert solve(Case()).statistics["seconds"] == 20
        progress.advance()
    assert "1 of 2, 0:00:20 spent, 0:00:20 left" in capsys.readouterr().err
