"""A machine that only solves needs no torch, and is told what to install when it asks for a surrogate."""

import subprocess
import sys

import pytest

from dielast.cli import usage

LIBRARIES = ("torch", "torchdiffeq", "safetensors")
PROGRAM = "from dielast.cli.main import program; program()"
NEEDING_TORCH = {"train", "evaluate", "predict", "control", "deploy", "run"}


@pytest.fixture
def without(tmp_path):
    """Runs a script in an empty folder, in a Python that cannot import the `libraries`."""

    def run(libraries, script, *arguments):
        # SciPy takes any entry of `sys.modules` for the library itself, so the finder hides them.
        hiding = (
            "import sys; from importlib.machinery import PathFinder as P; find = P.find_spec; "
            f"P.find_spec = lambda name, *more: None if name in {libraries!r} else find(name, *more)\n"
        )
        command = [sys.executable, "-c", hiding + script, *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return run


@pytest.mark.parametrize(
    "command",
    [
        "train dataset=cases.zarr model=node",
        "evaluate model=vhb4910-node fresh=2 out=scores",
        "predict out=prediction.csv",
        "predict -m loading.voltage=1,2 out=${loading.voltage}.csv",
        "control model=circular-node target=step.csv out=step",
        "run design=demo out=demo",
    ],
)
def test_a_verb_of_the_surrogates_says_what_to_install_before_it_starts(command, without, tmp_path):
    done = without(("torch", "torchdiffeq"), PROGRAM, *command.split())
    (line,) = done.stderr.splitlines()
    assert line.startswith("dielast: ") and "pip install torch torchdiffeq (" in line and "CPU build" in line
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (1, "", [])


@pytest.mark.parametrize("library", LIBRARIES)
def test_the_import_names_only_what_is_missing(library, without):
    script = "try: import dielast.surrogates\nexcept ImportError as error: print(error)"
    (line,) = without((library,), script).stdout.splitlines()
    assert line.partition(" (")[0].endswith(f": pip install {library}")
    assert ("CPU build" in line) == (library == "torch")


def test_help_and_the_other_verbs_work(without):
    modules = [usage.module_of(verb) for verb in usage.VERBS.keys() - NEEDING_TORCH]
    commands = ["--help", "train --help", "simulate dataset=a.zarr", "info dataset=a.zarr"]
    commands += ["verify dataset=a.zarr", "export dataset=a.zarr out=a.csv", "show dataset=a.zarr out=a.html"]
    script = (
        f"import {', '.join(modules)}; from dielast.cli.main import main\n"
        "sys.exit(any(main(command.split()) for command in sys.argv[1:]))"
    )
    done = without(LIBRARIES, script, *commands)
    assert done.returncode == 0, done.stderr
