import os
import re
import shlex
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import pytest
import yaml

from dielast.cli import usage
from dielast.cli.main import main
from dielast.datasets import open_dataset


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def configs(capsys):
    """The resolved configuration of each job that a command line makes."""

    def show(*arguments):
        status = main([*arguments, "--show-config"])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return list(yaml.safe_load_all(printed.out))

    return show


def modules_loaded_by(*arguments):
    script = (
        "import sys; from dielast.cli.main import main; assert not main(sys.argv[1:]); print(*sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, *arguments], text=True)
    return set(printed.splitlines()[-1].split())


def test_help_and_a_single_solve_load_nothing_slow():
    assert not modules_loaded_by("generate", "--help") & {"numpy", "hydra", "pydantic", "torch"}
    assert not modules_loaded_by("simulate") & {"xarray", "pandas", "dask", "scipy.stats", "torch", "zarr"}


@pytest.mark.parametrize("verb", usage.VERBS)
def test_help_explains_every_key(verb, capsys):
    assert main(["--help"]) == 0 and f"\n  {verb} " in capsys.readouterr().out
    assert main([verb, "--help"]) == 0
    printed = capsys.readouterr().out
    for key in yaml.safe_load((files("dielast.conf") / f"{verb}.yaml").read_text()).keys() - {"defaults"}:
        assert re.search(rf"^  {key}(\.\S+)?=\S+ +\S|^{key}=", printed, re.MULTILINE), key


def test_help_shows_the_keys_of_a_choice(capsys):
    main(["simulate", "loading=sine", "-h"])
    printed = " ".join(capsys.readouterr().out.split())
    assert "loading.frequency=0.1 Hz" in printed and "loading.trough" not in printed
    main(["simulate", "material=nitrile", "-h"])
    assert "material.eta0=2110.0 viscosity at rest, kPa s" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("simulate loading.rat=1", "loading.rat is not a known key. Did you mean loading.rate?"),
        ("simulate loading.frequency=1", "belongs to loading=sine"),
        ("simulate +loading.speed=1", "loading.speed is not a known key"),
        ("simulate +rate=1", "rate is not a known key"),
        ("simulate loading=ramp", "choose from chirp, cycle"),
        ("simulate material.mu1=-1", "material.mu1=-1"),
        ("simulate material.mu1=nan", "material.mu1=nan"),
        ("simulate material.mu1=ü", "material.mu1='ü'"),
        ("simulate material=3", "choose from"),
        ("simulate ~material", "material is missing"),
        ("simulate loading.rate=0,05", "add -m"),
        ("simulate loading.rate=", "has no value"),
        ("simulate loading.rate=[1", "cannot be read"),
        ("simulate 'loading.rate=${speed}'", "speed"),
        ("simulate fast", "key=value"),
        ("simulate retry=maybe", "retry='maybe'"),
        ("simulate time_limit=0", "time_limit=0"),
        ("simulate dataset=null", "dataset needs one path"),
        ("simulate dataset=a.nc", "cannot be added to an export"),
        ("simulate dataset=back.csv/a.zarr", "is not a folder"),
        ("simulate dataset=.", "not a dielast dataset"),
        ("simulate loading=table loading.file=none.csv", "none.csv"),
        ("simulate loading=table loading.file=back.csv", "back.csv"),
        ("simulate material=nitrile loading.voltage=1", "material.eps_eq"),
        ("simulate cluster=scheduler", "cluster.address is missing"),
        ("simulate +cluster.address=127.0.0.1:1", "does not apply to cluster=local"),
        ("simulate --config-dir none", "no such folder"),
        ("simulate -cd . -cn none", "none.yaml"),
        ("simulate -cd . -cn broken", "line 2"),
        ("simulate -m material.mu1=10,20,-1", "material.mu1=-1"),
        ("simulate -m loading.cycles=range(3,1)", "the sweep is empty"),
        ("simulate -m loading=cycle,sine loading.rate=1", "belongs to loading="),
        ("simulate -m hydra/launcher=serial material.mu1=10,-1", "material.mu1=-1"),
        ("simulate -m loading.rate=interval(1,2)", "needs a sweeper that searches"),
        ("simulate -m hydra/sweeper=optuna loading.rate=interval(1,2)", "only train and calibrate"),
        ("simulate hydra.job.chdr=true", "--cfg hydra"),
        ("simulate --config-path none", "--config-path none: no such folder"),
        ("simulate cluster=slurm", "cluster.interface is missing"),
        ("train material=nitrile", "material is not a known key"),
        ("train -m hydra/launcher=dask", "runs only `dielast simulate`"),
        ("generate design.cases=0", "design.cases=0"),
        ("generate specimen.prestretch=1.5", "design.prestretch=null"),
        ("generate -m specimen=point design.cases=2,-1", "design.cases=-1"),
        ("export -m split=train,test out=a.csv", "same out"),
        ("info dataset=none.zarr", "no such file"),
        ("verify dataset=back.csv", "not a dielast dataset"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(command, cause, capsys):
    Path("back.csv").write_text("time,stretch,voltage\n0,1,0\n2,2,0\n1,1,0\n")
    Path("broken.yaml").write_text("a: 1\nb: : 2\n")
    assert main(shlex.split(command)) == 2
    printed = capsys.readouterr()
    assert cause in printed.err and printed.err.count("\n") == 1 and not printed.out
    assert sorted(os.listdir()) == ["back.csv", "broken.yaml"]


def test_an_unknown_verb(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["simulat"])
    assert stop.value.code == 2 and "Did you mean simulate?" in capsys.readouterr().err


@pytest.mark.parametrize(
    "path", ["a b.zarr", "a,b", "数据/ü (1).zarr", "007", "1e3", "true", "it's", "a=b\\c"]
)
def test_a_path_is_taken_as_typed(configs, path):
    for flags in ([], ["-m"]):
        assert [config["dataset"] for config in configs("simulate", *flags, f"dataset={path}")] == [path]


def test_a_multirun_sweeps_paths_groups_and_added_keys(configs):
    Path("x,y").mkdir()
    jobs = configs("simulate", "-m", "loading=table", "loading.file=a b.csv,01", "+specimen.a.b.c=1,2")
    found = [(job["loading"]["file"], job["specimen"]["a"]["b"]["c"]) for job in jobs]
    assert found == [("a b.csv", 1), ("a b.csv", 2), ("01", 1), ("01", 2)]
    jobs = configs(
        "export", "-m", "dataset=x,y/d.zarr", "split=train,test", "out=~/${split}${hydra:job.num}.nc"
    )
    assert [job["out"] for job in jobs] == [str(Path.home() / name) for name in ("train0.nc", "test1.nc")]
    assert jobs[0]["dataset"] == "x,y/d.zarr"
    jobs = configs("simulate", "-m", "loading=cycle,relaxation", "+speed=1,2", "loading.rate=${speed}")
    found = [(job["loading"]["kind"], job["loading"]["rate"]) for job in jobs]
    assert found == [("cycle", 1), ("cycle", 2), ("relaxation", 1), ("relaxation", 2)]


def test_the_users_own_configuration(configs):
    Path("my conf/material").mkdir(parents=True)
    Path("my conf/material/soft.yaml").write_text("defaults: [vhb4910, _self_]\r\nmu1: 1e1 # µ", "utf-16")
    Path("my conf/trial").mkdir()
    Path("my conf/trial/a.yaml").write_text("# @package _global_\nloading: {peak: 3}\n", "utf-8-sig")
    assert configs("simulate", "-cd", "my conf", "+trial=a")[0]["loading"]["peak"] == 3
    Path("my conf/night.yaml").write_text(
        "defaults: [simulate, override material: soft, _self_]\ndataset: 2026\n"
        "hydra:\n  mode: MULTIRUN\n  sweeper:\n    params:\n      loading.rate: 0.1,0.2\n"
    )
    assert configs("simulate", "--config-dir", "my conf", "material=soft")[0]["material"]["mu1"] == 10
    jobs = configs("simulate", "-cd", "my conf", "-cn", "night")
    found = [(job["dataset"], job["material"]["mu1"], job["loading"]["rate"]) for job in jobs]
    assert found == [("2026", 10, 0.1), ("2026", 10, 0.2)]


@pytest.mark.parametrize(
    ("overrides", "cells"),
    [
        ("design=demo", [6, 5, 1]),
        ("design=demo specimen.cells=[14,12,1]", [14, 12, 1]),
        ("design=study", [14, 12, 1]),
        ("design=demo specimen=block", [1, 1, 1]),
        ("design=demo specimen=point", None),
    ],
)
def test_the_demo_coarsens_only_the_default_sheet(configs, overrides, cells):
    assert configs("generate", *overrides.split())[0]["specimen"].get("cells") == cells


def test_serial_jobs_all_run_and_the_worst_status_counts(capsys):
    assert main(["simulate", "dataset=a"]) == 0
    assert main(["export", "-m", "dataset=none,a", "out=${dataset}.csv"]) == 2
    assert sorted(os.listdir()) == ["a", "a.csv", "a.csv.README.md"]


def test_a_case_is_known_by_the_content_of_its_files(capsys):
    for name, peak in (("a.csv", 2), ("b.csv", 2), ("a.csv", 3)):
        Path(name).write_text(f"time,stretch,voltage\n0,1,0\n10,{peak},0\n")
        assert main(["simulate", "loading=table", f"loading.file={name}"]) == 0
    dataset = open_dataset("dataset.zarr")
    assert sorted(dataset.load(record.id).stretch[-1] for record in dataset.records) == [2, 3]
