"""Nothing that is typed is ignored or misplaced, and what cannot work is refused before any work."""

import os
import re
import shlex
import subprocess
import sys
from itertools import islice
from pathlib import Path

import pytest

from dielast.cli.main import main
from dielast.datasets import Design, open_dataset, sweep
from dielast.datasets.storage.record import split_of
from dielast.datasets.sweeps.unused import unused_keys
from dielast.simulate import Case, InputError, Point, Pulses, solve

FOREIGN = """
import hydra
from hydra.core.plugins import Plugins
from hydra_plugins.dielast_launcher import PLUGINS

for plugin in PLUGINS:
    Plugins.instance().register(plugin)
hydra.main(version_base="1.3")(lambda config: None)()
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def dielast(capsys):
    def run(command):
        status, printed = main(shlex.split(command)), capsys.readouterr()
        return status, printed.out + printed.err

    return run


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("generate design=cone design.voltage=[1,2]", "add design.relative_voltage=null"),
        ("generate design=cone loading.voltage=3", "design.relative_voltage=null"),
        ("simulate dataset=s3://127.0.0.1/d.zarr", "is a URL"),
        ("simulate -m loading.rate=1,2 dataset=me@127.0.0.1:d.zarr", "another machine"),
        (r"simulate 'dataset=C:\data\d.zarr'", "Windows path"),
        ("simulate dataset=$SCRATCH/d.zarr", "${oc.env:SCRATCH}"),
        ("simulate dataset=~no-such-user/d.zarr", "no user"),
        ("simulate hydra.run.dir=gs://127.0.0.1/runs", "is a URL"),
        ("simulate loading=table loading.file=http://127.0.0.1/a.csv", "is a URL"),
        ("export out=file:///d.nc", "is a URL"),
        ("merge dataset=[s3://127.0.0.1/a.zarr] out=b.zarr", "is a URL"),
        ("study out=s3://127.0.0.1/study", "is a URL"),
        ("run out=s3://127.0.0.1/run", "is a URL"),
        ("run design=cone design.cases=8", "0 validation, 0 test"),
        ("run audit=true", "should be a number of cases"),
        ("run node.steps=0", "node.steps=0"),
        ("simulate -m loading.voltage=range(0,1000000000)", "1,000,000,000 jobs, and the limit is 100,000"),
        ("simulate -m loading.voltage=range(0,1,0.001) loading.peak=shuffle(range(2,992))", "990,000 jobs"),
        ("simulate -m loading.voltage=range(0,1,0)", "a step other than 0"),
        ("simulate -m loading.rate=0.01,-1 hydra.sweeper.max_batch_size=1", "loading.rate=-1"),
        ("simulate -m loading.voltage=linspace(0,4,5)", "range(start,stop,step)"),
        ("simulate loading.voltage=3kV", "a number of kV"),
        ("simulate +material.branches.a-b={nu:1,tau:1}", "branches.a-b: a name has up to 40 letters"),
        ("simulate cluster=slurm cluster.walltime=4h", "as in 04:00:00"),
        ("simulate cluster=scheduler cluster.address=127.0.0.1", "a host and a port"),
        ("simulate cone", "Did you mean specimen=cone?"),
        ("info first.zarr", "Did you mean dataset=first.zarr?"),
    ],
)
def test_it_is_refused_in_words_and_nothing_is_made(dielast, command, cause):
    status, printed = dielast(command)
    assert status == 2 and cause in printed and printed.count("\n") == 1 and "pattern" not in printed
    assert not os.listdir()


def test_no_setting_states_its_rule_as_a_regular_expression():
    sources = (
        path
        for folder in ("simulate", "datasets", "surrogates", "calibration")
        for path in (Path(__file__).parents[2] / folder).rglob("*.py")
    )
    assert not [path for path in sources if "pattern=" in path.read_text()]


def test_python_refuses_a_url_too():
    for path in ("s3://127.0.0.1/d.zarr", Path("s3://127.0.0.1/d.zarr")):
        for call in (open_dataset, lambda path: sweep([Case()], path)):
            with pytest.raises(InputError, match="is a URL"):
                call(path)


@pytest.mark.parametrize(
    ("command", "warning"),
    [
        ("generate design=cone specimen.thickness=1", "specimen.thickness has no effect"),
        ("generate design=cone design.kinds=[sine] design.rise=[1,2]", "design.rise has no effect"),
        ("generate material=elastic design.factors.eta0=[1,2]", "no eta0 to multiply"),
        ("generate +design.ranges.material.mu1=[9,12] material.mu1=3", "material.mu1 has no effect"),
        ("generate specimen=point design.prestretch=[1,2]", "design.prestretch has no effect"),
        ("generate band=0.2", "no near=MODEL"),
        ("generate design=cone design.relative_voltage=null design.voltage=[1,2]", None),
        ("generate specimen=point design.prestretch=null material.mu1=3", None),
        ("simulate loading.voltage=1 loading.voltage=2", "loading.voltage=1 has no effect"),
        ("simulate +case=a dataset=${case}.zarr", None),
        ("simulate solver.frames=3", "a point has no fields"),
        ("simulate material=file material.file=m.yaml material.jm=null", "null keeps what m.yaml says"),
        ("simulate dataset=d.h5", "will be a folder"),
        ("simulate loading.voltage=3000", "for 3000 V give 3"),
    ],
)
def test_a_key_without_effect_gets_a_warning(dielast, command, warning):
    Path("m.yaml").write_text("mu1: 10\njm: 100\n")
    status, printed = dielast(f"{command} dry_run=true" + " design.cases=2" * command.startswith("generate"))
    assert status == 0 and printed.count("warning") == (warning is not None) and (warning or "") in printed


@pytest.mark.parametrize(
    "kind", ["cycle", "relaxation", "random", "random voltage", "pulses", "ramp", "sine", "chirp"]
)
def test_the_keys_called_unused_are_those_that_change_no_case(kind):
    peak = {"peak": (1, 1)} if kind == "random voltage" else {}
    design = Design(cases=4, kinds=(kind.split()[0],), base=Case(), **peak)
    others = {
        "rate": (0.2, 0.3),
        "peak": (1.1, 1.2),
        "trough": (0.7, 0.8),
        "cycles": (4, 4),
        "segments": (9, 9),
    }
    others |= {"rise": (0.01, 0.02), "frequency": (2, 3), "prestretch": (3, 4), "voltage": (6, 7)}
    for key, limits in others.items():
        is_same = list(design.replace(**{key: limits}).sample()) == list(design.sample())
        assert is_same == (f"design.{key}" in unused_keys(design)), key


def test_run_names_the_fewest_cases_that_fill_its_splits(dielast):
    least = int(re.search(r"give design.cases=(\d+)", dielast("run design=study design.cases=3")[1])[1])
    splits = [split_of(case.physics_id) for case in islice(Design().sample(), least)]
    assert splits.count("train") >= 4 and {"validation", "test"} <= set(splits)
    assert [
        dielast(f"run design=study design.cases={count} dry_run=true")[0] for count in (least - 1, least)
    ] == [2, 0]
    assert not os.listdir()


def test_run_reports_when_its_only_test_case_is_unstable(dielast):
    status, printed = dielast(
        "run design=cone design.cases=11 node.steps=2 deeponet.steps=2 solver.frames=0 cluster.workers=1 audit=0"
    )
    assert status == 0 and "split=test is unstable" in printed and Path("out/run/report.html").exists()


def test_any_multirun_can_stop_at_its_first_failure(dielast):
    status, printed = dielast("export -m split=train,test,validation out=${split}.csv fail_fast=true")
    assert status == 2 and printed.count("no such file") == 1 and "2 of 3 jobs not run" in printed


def test_a_case_far_beyond_its_critical_voltage_suspects_volts():
    film = Point(mode="equibiaxial", control="force")
    near, far = (
        solve(Case(specimen=film, loading=Pulses(voltage=peak, rise=peak))) for peak in (100, 30_000)
    )
    assert near.status == far.status == "unstable"
    assert "for 30000 V give 30" in far.message and "give" not in near.message


def test_a_missing_reading_is_named_as_its_column_is(dielast):
    Path("load.csv").write_text("time,stretch,voltage\nn/a,1,1\n1,2,1\n2,2,1\n")
    assert "line 2: the time 'n/a' is not a" in dielast("simulate loading=table loading.file=load.csv")[1]
    Path("target.csv").write_text("time,deflection\n0,5\n1,\n2,5.1\n")
    assert "line 3: the deflection is empty" in dielast("control model=cone-node target=target.csv")[1]


@pytest.mark.parametrize("choice", ["hydra/launcher=dask", "hydra/sweeper=grid"])
def test_the_plugins_tell_another_program_whose_they_are(choice):
    Path("foreign.py").write_text(FOREIGN)
    run = subprocess.run(
        [sys.executable, "foreign.py", "-m", choice, "+a=1,2"], capture_output=True, text=True
    )
    assert (
        run.returncode == 1
        and run.stderr.startswith(f"{choice} is dielast's own")
        and "Traceback" not in run.stderr
    )
