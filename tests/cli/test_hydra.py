"""What users of Hydra expect of any of its programs, with Hydra's real plugins."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from dielast.cli.main import main
from dielast.datasets import open_dataset

PROGRAM = str(Path(sys.executable).with_name("dielast"))
NIGHT = """\
defaults: [simulate, _self_]
dataset: night.zarr
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      loading.rate: 0.01,0.03,0.05
"""
RECORDER = """\
from pathlib import Path
from hydra.experimental.callback import Callback

def note(*words):
    with open(Path(__file__).with_name("events"), "a") as file:
        print(*words, file=file)

class Recorder(Callback):
    def on_run_start(self, config, **_): note("run")
    def on_run_end(self, config, **_): note("ran")
    def on_multirun_start(self, config, **_): note("multirun")
    def on_multirun_end(self, config, **_): note("multiran")
    def on_job_start(self, config, **_): note("start")
    def on_job_end(self, config, job_return, **_):
        note("end", job_return.status.name, Path("dataset.zarr").exists())
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments, status=0, **environment):
    """In a process of its own, since Hydra configures the logging of the one that it runs in."""
    done = subprocess.run([PROGRAM, *arguments], capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == status and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done.stdout + done.stderr


def voltages_in(path):
    return sorted(record.config["loading"]["voltage"] for record in open_dataset(path).records)


def test_a_job_that_names_its_output_folder_gets_one():
    own = "dataset=${hydra:runtime.output_dir}/d.zarr"
    run("simulate", own, "loading.voltage=3")
    (folder,) = Path("outputs").glob("*/*")
    assert voltages_in(folder / "d.zarr") == [3] and (folder / "simulate.log").exists()
    assert yaml.safe_load((folder / ".hydra/config.yaml").read_text())["loading"]["voltage"] == 3
    run("simulate", "-m", own, "loading.voltage=1,2", "cluster.workers=1")
    (folder,) = Path("multirun").glob("*/*")
    assert [voltages_in(folder / job / "d.zarr") for job in "01"] == [[1], [2]]
    assert sorted(os.listdir()) == ["multirun", "outputs"] and (folder / "multirun.yaml").exists()


@pytest.mark.parametrize("launcher", ["dask", "serial"])
def test_given_folders_and_chdir_are_honoured(launcher):
    run("simulate", "hydra.run.dir=one", "hydra.job.chdir=true")
    folders = "hydra.sweep.dir=many", "hydra.sweep.subdir=v${loading.voltage}", "hydra.job.chdir=true"
    run("simulate", "-m", f"hydra/launcher={launcher}", *folders, "loading.voltage=1,2", "cluster.workers=1")
    assert [voltages_in(f"{job}/dataset.zarr") for job in ("one", "many/v1", "many/v2")] == [[0], [1], [2]]
    assert sorted(os.listdir()) == ["many", "one"]


def test_hydras_settings_alone_leave_no_litter():
    run("simulate", "hydra.output_subdir=null", "hydra/job_logging=disabled")
    run("info", "-m", "list=true,false", "hydra.job.name=other")
    assert os.listdir() == ["dataset.zarr"]


def test_callbacks_hear_of_each_job_and_how_it_ended(tmp_path_factory):
    folder = tmp_path_factory.mktemp("callbacks")
    (folder / "recorder.py").write_text(RECORDER)

    def events(*arguments, status=0):
        run(
            *arguments, "+hydra.callbacks.a._target_=recorder.Recorder", status=status, PYTHONPATH=str(folder)
        )
        lines = (folder / "events").read_text().splitlines()
        (folder / "events").unlink()
        return lines

    assert events("info", status=2) == ["run", "start", "end FAILED False", "ran"]
    diverging = "material.alpha1=1,400", "loading.peak=30", "cluster.workers=1"
    ends = ["end COMPLETED True", "end FAILED True"]
    assert events("simulate", "-m", *diverging, status=1) == ["multirun", "start", "start", *ends, "multiran"]
    assert events("info") == ["run", "start", "end COMPLETED True", "ran"]
    assert os.listdir() == ["dataset.zarr"]


def test_hydras_own_options():
    assert yaml.safe_load(run("simulate", "loading.rate=0.3", "--cfg", "job"))["loading"]["rate"] == 0.3
    assert yaml.safe_load(run("train", "--cfg", "job", "--resolve"))["model"] == "out/node"
    assert yaml.safe_load(run("train", "-c", "hydra", "-p", "hydra.job"))["name"] == "train"
    assert "material/vhb4910" in run("simulate", "--info", "defaults")
    assert "DaskLauncher" in run("simulate", "--info")
    assert "hydra/launcher" in run("simulate", "--hydra-help")
    Path("mine/material").mkdir(parents=True)
    Path("mine/material/vhb4910.yaml").write_text("defaults: [nitrile, _self_]\nmu1: 77\n")
    assert yaml.safe_load(run("simulate", "-cp", "mine", "--cfg", "job"))["material"]["mu1"] == 77
    assert os.listdir() == ["mine"]


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("sim", "simulate"),
        ("simulate loading=sine loading.fr", "loading.frequency="),
        ("simulate -m loading.rate=1,2 specimen=c", "specimen=circular specimen=cone"),
        ("train surrogate=d", "surrogate=deeponet"),
        ("simulate -cd . material=s", "material=soft"),
        ("simulate --nonsense lo", ""),
    ],
)
def test_tab_completes_in_bash(line, offered):
    Path("material").mkdir()
    Path("material/soft.yaml").write_text("mu1: 1")
    script = 'eval "$(dielast -sc install=bash)"; hydra_bash_completion; echo "${COMPREPLY[*]}"'
    environment = {"COMP_LINE": f"dielast {line}", "COMP_CWORD": str(len(line.split()))}
    environment["PATH"] = f"{Path(PROGRAM).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-c", script], env=os.environ | environment, capture_output=True, text=True
    )
    assert (done.stdout.strip(), done.stderr) == (offered, "")


def test_a_launcher_that_a_file_chooses_runs_the_jobs():
    Path("parallel.yaml").write_text(
        "defaults: [simulate, override /hydra/launcher: joblib, _self_]\nhydra: {launcher: {n_jobs: 2}}\n"
    )
    command = "simulate", "-cd", ".", "-cn", "parallel", "-m"
    assert "Joblib.Parallel" in run(*command, "loading.voltage=1,2", "dataset=a${now:%f}.zarr")
    (dataset,) = Path().glob("a*.zarr")
    assert voltages_in(dataset) == [1, 2]
    run(*command, "material.alpha1=1,400", "loading.peak=30", status=1)
    design = "specimen=point", "design.cases=1", "design.seed=0,1", "cluster.workers=1", "dataset=drawn"
    run("generate", "-m", "hydra/launcher=joblib", *design)
    assert len(open_dataset("drawn").records) == 2


def test_optuna_minimises_the_tuning_loss_and_counts_a_refused_job_as_failed():
    assert main(["generate", "specimen=point", "design.cases=30", "cluster.workers=1"]) == 0
    search = (
        "hydra/sweeper=optuna hydra.sweep.dir=search hydra.sweeper.sampler.seed=1 hydra.sweeper.n_trials=4"
    )
    command = "train", "-m", *search.split(), "surrogate.steps=5", "model=search/${hydra:job.num}/my model"
    printed = run(
        *command,
        "surrogate.learning_rate=interval(0.001,0.01)",
        "threads=choice(0,1)",
        "hydra.sweeper.max_failure_rate=1",
    )
    models = [json.loads(path.read_text()) for path in Path("search").glob("*/my model/model.json")]
    assert 1 < len(models) == 4 - printed.count("Failed experiment") < 4
    best = min(models, key=lambda model: model["training"]["tuning_loss"])
    found = yaml.safe_load(Path("search/optimization_results.yaml").read_text())
    assert found["best_value"] == best["training"]["tuning_loss"]
    assert found["best_params"]["surrogate.learning_rate"] == best["settings"]["learning_rate"]
    assert "threads=0" in run(*command, "threads=choice(0)", status=2)


def test_optuna_minimises_the_error_of_a_calibration():
    tests = Path(__file__).parents[2] / "examples/tutorial/tests.yaml"
    search = "hydra/sweeper=optuna hydra.sweep.dir=search hydra.sweeper.n_trials=1 material.nu2=interval(1,9)"
    run("calibrate", "-m", *search.split(), f"tests={tests}", "fit=[mu1]", "starts=1", "cluster.workers=1")
    errors = json.loads(Path("out/calibration/metrics.json").read_text())["mean_error"]
    found = yaml.safe_load(Path("search/optimization_results.yaml").read_text())
    assert found["best_value"] == errors["fitted"]["after"]


def jobs_of(capsys, *arguments):
    assert main([*arguments, "--show-config"]) == 0, capsys.readouterr().err
    return list(yaml.safe_load_all(capsys.readouterr().out))


def test_a_file_that_asks_for_a_multirun_takes_further_sweeps(capsys):
    Path("night.yaml").write_text(NIGHT)
    assert main(["simulate", "-cd", ".", "-cn", "night", "loading.voltage=1,2", "dry_run=true"]) == 0
    assert "6 to solve" in capsys.readouterr().out
    assert len(jobs_of(capsys, "simulate", "-cd", ".", "-cn", "night", "material=vhb4910,elastic")) == 6


def test_grids_in_swept_files_are_refused_and_not_dropped(capsys):
    Path("experiment").mkdir()
    for name in "ab":
        Path(f"experiment/{name}.yaml").write_text("# @package _global_\n" + NIGHT.partition("\n")[2])
    assert main(["simulate", "-cd", ".", "-m", "+experiment=a,b"]) == 2
    assert "+experiment=a sets hydra.sweeper" in capsys.readouterr().err
    assert len(jobs_of(capsys, "simulate", "-cd", ".", "+experiment=a")) == 3


def test_a_key_that_all_swept_choices_have_is_accepted(capsys):
    assert main(["simulate", "-m", "specimen=sheet,block", "specimen.cells=[2,2,1]", "dry_run=true"]) == 0
    assert "2 to solve" in capsys.readouterr().out
    jobs = jobs_of(capsys, "simulate", "-m", "specimen=sheet,block", "specimen.cells=[2,2,1]")
    assert [job["specimen"]["cells"] for job in jobs] == [[2, 2, 1]] * 2


@pytest.mark.parametrize(
    "more", [[], ["+job=${hydra:job.num}", "loading.cycles=${job}"], ["loading=cycle,sine"]]
)
def test_all_jobs_have_the_same_now(capsys, more):
    jobs = jobs_of(capsys, "simulate", "-m", "loading.voltage=range(0,5)", "dataset=${now:%S.%f}.zarr", *more)
    assert len({job["dataset"] for job in jobs}) == 1


def test_directives_need_no_quotes(capsys):
    given = "cluster.directives=[--qos=long, --mail-type=END,FAIL]", "cluster.prologue=[export A=1,ml gcc]"
    (job,) = jobs_of(capsys, "simulate", "cluster=slurm", *given)
    assert job["cluster"]["directives"] == ["--qos=long", "--mail-type=END,FAIL"]
    assert job["cluster"]["prologue"] == ["export A=1", "ml gcc"]


def test_a_single_run_is_composed_once_to_look_at_and_once_to_run(tmp_path, monkeypatch):
    from hydra._internal.config_loader_impl import ConfigLoaderImpl

    compositions, load = [], ConfigLoaderImpl.load_configuration
    monkeypatch.setattr(
        ConfigLoaderImpl, "load_configuration", lambda *a, **k: compositions.append(1) or load(*a, **k)
    )
    assert main(["simulate", f"dataset={tmp_path / 'd.zarr'}", "dry_run=true"]) == 0
    assert len(compositions) == 2


def test_a_saved_configuration_that_lacks_a_key_is_told_how_to_get_it(tmp_path, capsys):
    assert (
        main(
            ["generate", "design.cases=3", f"dataset={tmp_path / 'd.zarr'}", "dry_run=true", "--show-config"]
        )
        == 0
    )
    saved = yaml.safe_load(capsys.readouterr().out)
    del saved["near"], saved["material"]["mu_i2"]
    (tmp_path / "saved.yaml").write_text(yaml.safe_dump(saved))
    assert main(["generate", "-cd", str(tmp_path), "-cn", "saved"]) == 2
    cure = "defaults: [generate, _self_]"
    assert f"near is missing; a file of your own can start from `{cure}`" in capsys.readouterr().err
    (tmp_path / "saved.yaml").write_text(f"{cure}\n{yaml.safe_dump(saved)}")
    assert main(["generate", "-cd", str(tmp_path), "-cn", "saved"]) == 0
