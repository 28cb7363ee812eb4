"""Print the table of solves in docs/validation.md, on a machine that does nothing else.

Each run has a process of its own and one thread, and the faster of two counts. The error is that of the time steps
and the iteration: against the same mesh at a tenth of the tolerance.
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
from typing import NamedTuple

import numpy as np
from sweeps import print_table

HERE = Path(__file__).parent
PHASES = {"factorise": "factorising", "solve": "solving", "residual": "residuals", "tangent": "tangents"}


class Row(NamedTuple):
    title: str
    case: str  # of one_solve.py
    repeats: int = 1  # in one process, of which the median counts
    ranks: int = 1
    runs: int = 2
    has_error: bool = True
    tolerance: float = 1e-3
    is_dynamic: bool = False  # then it is compared by the period with the other commit's quasi-static cone


ROWS = {
    "sheet": Row("default sheet", "sheet", repeats=5),
    "sheet-branches": Row("the same, three branches", "sheet-branches", repeats=5),
    **{
        f"{kind}-{load}": Row(f"`{kind}`, {title}", f"{kind}-{load}", repeats)
        for load, title, repeats in (("pulse", "a pulse", 5), ("sine", "12 periods", 3))
        for kind in ("circular", "cone", "diaphragm")
    },
    "ringing": Row("`cone` with inertia and a resistor, 5 periods", "ringing", 3, is_dynamic=True),
    "ringing-loose": Row("the same, at a tolerance of 0.01", "ringing", 3, tolerance=1e-2, is_dynamic=True),
    "bending": Row("cantilever, 5,040 tetrahedra", "bending"),
    "sheet-10000": Row("sheet, 10,080 tetrahedra", "sheet-10000"),
    "two-ranks": Row("the same, two MPI ranks", "sheet-10000", ranks=2, has_error=False),
    "sheet-80000": Row("sheet, 80,256 tetrahedra", "sheet-80000", runs=1, has_error=False),
}


def unpack(commit: str, folder: Path) -> dict[str, str]:
    """Put `commit` into `folder`. Returns the environment in which it is imported, with a cache of its own."""
    archive = subprocess.run(["git", "archive", commit], cwd=HERE.parent, stdout=subprocess.PIPE)
    if archive.returncode:
        raise SystemExit(f"git has no commit {commit}")
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
        files.extractall(folder / "dielast", filter="data")
    (folder / "dielast/__init__.py").touch()
    return {"PYTHONPATH": str(folder), "XDG_CACHE_HOME": str(folder / "cache")}


def one_solve(row: Row, version: dict[str, str]) -> dict:
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(row.ranks)] * (row.ranks > 1)
    command = [sys.executable, HERE / "one_solve.py", row.case, f"--repeats={row.repeats}"]
    output = subprocess.check_output(
        [*launcher, *command, f"--tolerance={row.tolerance}"], env=environment | version
    )
    return json.loads(output)


def fastest(row: Row, versions: list[dict[str, str]]) -> list[dict]:
    """The fastest run of each version. They take turns, so that a drift of the machine meets all alike."""
    rows = [row, ROWS["cone-sine"] if row.is_dynamic else row]
    rounds = [list(map(one_solve, rows, versions)) for _ in range(row.runs)]
    return [min(runs, key=lambda run: run["seconds"]) for runs in zip(*rounds, strict=True)]


def difference(run: dict, reference: dict) -> str:
    """The largest difference at the times that both report, over the peak."""
    _, ours, theirs = np.intersect1d(run["time"], reference["time"], return_indices=True)
    errors = np.take(run["curve"], ours) - np.take(reference["curve"], theirs)
    return f"{np.abs(errors).max() / np.abs(reference['curve']).max():.2%}"


def figures(row: Row, run: dict) -> dict[str, object]:
    return {
        "case": row.title,
        "unknowns": f"{run['unknowns']:,.0f}",
        "error": difference(run, one_solve(row._replace(repeats=1, tolerance=1e-4), {}))
        if row.has_error
        else "",
        "iterations": int(run["iterations"]),
        "factorisations": int(run["factorisations"]),
        "**time**": f"**{run['seconds']:.2f}**",
        **{title: run[f"seconds_{phase}"] for phase, title in PHASES.items()},
        "peak GiB": run["gibibytes"],
    }


def comparison(row: Row, run: dict, other: dict) -> dict[str, object]:
    ours, theirs = (
        run["seconds"] / (5 if row.is_dynamic else 1),
        other["seconds"] / (12 if row.is_dynamic else 1),
    )
    return {
        "case": row.title + " (a period, beside a quasi-static one)" * row.is_dynamic,
        "time": f"{ours:.3f}, {theirs:.3f}",
        "times as fast": theirs / ours,
        "iterations": f"{run['iterations']:.0f}, {other['iterations']:.0f}",
        "peak GiB": f"{run['gibibytes']:.2f}, {other['gibibytes']:.2f}",
        "difference of the curves": "" if row.is_dynamic else difference(other, run),
    }


def cases_a_second(version: dict[str, str]) -> float:
    """How fast two workers store the cases of `design=cone`, after the first tenth."""
    with tempfile.TemporaryDirectory() as folder:
        keys = ["design=cone", "design.cases=200", "cluster.workers=2", "dataset=cones.zarr"]
        command = [sys.executable, "-m", "dielast.cli.main", "generate", *keys]
        subprocess.run(command, cwd=folder, env=os.environ | version, stdout=subprocess.DEVNULL, check=True)
        stored = sorted(path.stat().st_mtime for path in Path(folder).glob("cones.zarr/cases/*/zarr.json"))[
            20:
        ]
    return (len(stored) - 1) / (stored[-1] - stored[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "rows", nargs="*", metavar="ROW", help=f"sweep, {', '.join(ROWS)}; by default all but the last"
    )
    parser.add_argument("--beside", metavar="COMMIT", help="also time this commit, and compare")
    options = parser.parse_args()
    if unknown := set(options.rows) - {"sweep", *ROWS}:
        parser.error(f"there is no row {', '.join(sorted(unknown))}")
    names, table, comparisons = options.rows or ["sweep", *ROWS][:-1], [], []
    with tempfile.TemporaryDirectory() as folder:
        versions = [{}, unpack(options.beside, Path(folder))] if options.beside else [{}]
        print("compiling", file=sys.stderr)  # apart, since that would count in the peak memory
        for version in versions:
            one_solve(ROWS["sheet"]._replace(repeats=1), version)
        rates = [cases_a_second(version) for version in versions if "sweep" in names]
        for name in filter(ROWS.get, names):
            print(f"solving {name}", file=sys.stderr)
            run, *others = fastest(ROWS[name], versions)
            table.append(figures(ROWS[name], run))
            comparisons += [comparison(ROWS[name], run, other) for other in others]
    if table:
        print_table(list(table[0]), (row.values() for row in table))
    if comparisons:
        print(f"\nThis version, and {options.beside}:\n")
        print_table(list(comparisons[0]), (row.values() for row in comparisons))
    if rates:
        print(
            f"\n`generate design=cone` on two workers: {' and '.join(f'{rate:.1f}' for rate in rates)} cases a second"
        )


if __name__ == "__main__":
    main()
