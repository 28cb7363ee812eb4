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


ROWS = {
    "sheet": Row("default sheet", "sheet", repeats=5),
    "sheet-branches": Row("the same, three branches", "sheet-branches", repeats=5),
    **{
        f"{kind}-{load}": Row(f"`{kind}`, {title}", f"{kind}-{load}", repeats)
        for load, title, repeats in (("pulse", "a pulse", 5), ("sine", "12 periods", 3))
        for kind in ("circular", "cone", "diaphragm")
    },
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


def one_solve(row: Row, version: dict[str, str], tolerance: float = 1e-3) -> dict:
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(row.ranks)] * (row.ranks > 1)
    command = [sys.executable, HERE / "one_solve.py", row.case, f"--repeats={row.repeats}"]
    output = subprocess.check_output(
        [*launcher, *command, f"--tolerance={tolerance}"], env=environment | version
    )
    return json.loads(output)


def fastest(row: Row, versions: list[dict[str, str]]) -> list[dict]:
    """The fastest run of each version. They take turns, so that a drift of the machine meets all alike."""
    rounds = [[one_solve(row, version) for version in versions] for _ in range(row.runs)]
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
        "error": difference(run, one_solve(row._replace(repeats=1), {}, 1e-4)) if row.has_error else "",
        "iterations": int(run["iterations"]),
        "factorisations": int(run["factorisations"]),
        "**time**": f"**{run['seconds']:.2f}**",
        **{title: run[f"seconds_{phase}"] for phase, title in PHASES.items()},
        "peak GiB": run["gibibytes"],
    }


def comparison(row: Row, run: dict, other: dict) -> dict[str, object]:
    return {
        "case": row.title,
        "time": f"{run['seconds']:.3f}, {other['seconds']:.3f}",
        "ratio of times": run["seconds"] / other["seconds"],
        "iterations": f"{run['iterations']:.0f}, {other['iterations']:.0f}",
        "peak GiB": f"{run['gibibytes']:.2f}, {other['gibibytes']:.2f}",
        "difference of the curves": difference(other, run),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "rows", nargs="*", metavar="ROW", help=f"{', '.join(ROWS)}; by default all but the last"
    )
    parser.add_argument("--beside", metavar="COMMIT", help="also time this commit, and compare")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row {', '.join(sorted(unknown))}")
    table, comparisons = [], []
    with tempfile.TemporaryDirectory() as folder:
        versions = [{}, unpack(options.beside, Path(folder))] if options.beside else [{}]
        print("compiling", file=sys.stderr)  # apart, since that would count in the peak memory
        for version in versions:
            one_solve(ROWS["sheet"]._replace(repeats=1), version)
        for name in options.rows or list(ROWS)[:-1]:
            print(f"solving {name}", file=sys.stderr)
            run, *others = fastest(ROWS[name], versions)
            table.append(figures(ROWS[name], run))
            comparisons += [comparison(ROWS[name], run, other) for other in others]
    print_table(list(table[0]), (row.values() for row in table))
    if comparisons:
        print(f"\nThis version, and {options.beside}:\n")
        print_table(list(comparisons[0]), (row.values() for row in comparisons))


if __name__ == "__main__":
    main()
