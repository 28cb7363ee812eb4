"""Time the solver beside that of the first release, in one run on a machine that does nothing else.

Each solve has a process of its own, and the two versions take turns. The error is that of the time steps and
the iteration: against the same version and mesh at a tenth of the tolerance. `large` solves 80,000 tetrahedra.
"""

import argparse
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from io import BytesIO
from pathlib import Path

import numpy as np
from sweeps import print_table

RELEASE = "503bfa0"
HERE = Path(__file__).parent
ROUNDS = {"default": 3, "10000": 2, "bending": 2, "80000": 1}


def unpack_release(folder: Path) -> None:
    """Make the release importable from `folder`."""
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE.parent)
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder / "dielast", filter="data")
    (folder / "dielast/__init__.py").touch()


def one_solve(case: str, *options: str, version: Path | None = None, ranks: int = 1) -> dict:
    print(
        f"solving {case} {' '.join(options)} with {RELEASE if version else 'this version'}", file=sys.stderr
    )
    environment = {
        **os.environ,
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONPATH": str(version or ""),
    }
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] * (ranks > 1)
    command = [
        *launcher,
        sys.executable,
        HERE / "one_solve.py",
        case,
        f"--repeats={5 if case == 'default' else 1}",
    ]
    return json.loads(subprocess.check_output([*command, *options], env=environment))


def fastest(case: str, *variants: tuple[tuple[str, ...], dict]) -> list[dict]:
    """The fastest run of each variant, which is the options and the keywords of `one_solve`."""
    rounds = [[one_solve(case, *options, **keys) for options, keys in variants] for _ in range(ROUNDS[case])]
    return [min(runs, key=lambda run: run["seconds"]) for runs in zip(*rounds, strict=True)]


def difference(run: dict, reference: dict) -> str:
    return f"{np.abs(np.subtract(run['curve'], reference['curve'])).max() / np.abs(reference['curve']).max():.2%}"


def compare(case: str, release: Path) -> None:
    variants = {RELEASE: ((), {"version": release}), "now": ((), {})}
    if case in ("default", "10000"):
        variants["now, three branches"] = ("--material=vhb4910_3branch",), {}
    if case == "10000":
        variants["now, two ranks"] = (), {"ranks": 2}
    runs = dict(zip(variants, fastest(case, *variants.values()), strict=True))
    errors = {
        name: difference(runs[name], one_solve(case, "--tolerance=1e-4", "--repeats=1", **variants[name][1]))
        for name in (RELEASE, "now")
        if case != "80000"
    }
    phases = ("factorise", "solve", "residual", "tangent")
    rows = [
        [name, errors.get(name, ""), int(run["iterations"]), int(run["factorisations"]), run["seconds"]]
        + [run[f"seconds_{phase}"] for phase in phases]
        + [run["gibibytes"], runs[RELEASE]["seconds"] / run["seconds"]]
        for name, run in runs.items()
    ]
    print(f"\n## {case}\n")
    print_table(("version", "error", "iterations", "factors", "total, s", *phases, "peak GiB", "ratio"), rows)
    print(f"\nThe two versions differ by {difference(runs[RELEASE], runs['now'])}.", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", nargs="?", choices=["large"])
    cases = ["80000"] if parser.parse_args().size else ["default", "10000", "bending"]
    with tempfile.TemporaryDirectory() as folder:
        unpack_release(Path(folder))
        for case in cases:
            compare(case, Path(folder))


if __name__ == "__main__":
    main()
