"""Measure sweeps and datasets through the `dielast` program, on a machine that does nothing else.

scale       1,000 against 10,000 point cases: times, the driver's memory and files per case
merging     two stores of 500 and of 5,000 point cases, and shuffled reading of the result and of its exports
endurance   2,500 small finite element cases on one worker: its memory as they go by
throughput  two workers against one, on sheets of the study design
"""

import argparse
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from dielast.datasets import open_dataset

MEBIBYTE = 2**20
EXPORTS = (".nc", ".zarr", ".zarr.zip")


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_mebibytes: float  # of the program's own process, without its workers


def dielast(*arguments: str, watch: Callable[[psutil.Process], None] | None = None) -> Cost:
    """Run the program to its end, calling `watch` ten times a second."""
    started, peak = time.perf_counter(), 0
    process = psutil.Popen([Path(sys.executable).with_name("dielast"), *arguments], stdout=subprocess.DEVNULL)
    while True:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, process.memory_info().rss)
            if watch:
                watch(process)
        with suppress(psutil.TimeoutExpired):
            if status := process.wait(0.1):
                sys.exit(f"dielast {' '.join(arguments)} exited with {status}")
            return Cost(time.perf_counter() - started, peak / MEBIBYTE)


def seconds_until_stored(path: Path, command: Sequence[str]) -> float:
    """From the start of a sweep to the last case that it adds."""
    started = time.time()
    dielast(*command)
    return (path / "cases").stat().st_mtime - started


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row), "|")


def scale(folder: Path, cases: int = 10_000) -> None:
    columns = []
    for count in (cases // 10, cases):
        path = folder / f"{count}.zarr"
        generate = "generate", "design=study", "specimen=point", f"design.cases={count}", f"dataset={path}"
        costs = {
            "generate": dielast(*generate),
            "resume and check, nothing left": dielast(*generate),
            "info": dielast("info", f"dataset={path}"),
            "verify": dielast("verify", f"dataset={path}"),
            "export to .nc": dielast("export", f"dataset={path}", f"out={path}.nc"),
            "info on the .nc": dielast("info", f"dataset={path}.nc"),
        }
        shutil.rmtree(next(entry for entry in (path / "cases").iterdir() if entry.is_dir()))
        restart = seconds_until_stored(path, generate)
        entries = list(path.rglob("*"))
        columns.append(
            {f"{name}, s": cost.seconds for name, cost in costs.items()}
            | {"resume, until the one missing case is stored, s": restart}
            | {f"{name}, peak MiB": costs[name].peak_mebibytes for name in ("generate", "export to .nc")}
            | {"files per case": sum(entry.is_file() for entry in entries) / count}
            | {"inodes per case": len(entries) / count}
        )
    few, many = columns
    rows = ((name, few[name], many[name], many[name] / few[name]) for name in few)
    print_table(("", f"{cases // 10:,} cases", f"{cases:,} cases", "ratio"), rows)


def merging(folder: Path, cases: int = 5000) -> None:
    rows = []
    for count in (cases // 10, cases):
        first, second, merged = (folder / f"{name}-{count}.zarr" for name in ("first", "second", "merged"))
        keys = "generate", "design=study", "specimen=point"
        dielast(*keys, f"design.cases={count}", f"dataset={first}")
        for seed, number in ((0, count // 10), (1, count - count // 10)):  # a tenth is in both
            dielast(*keys, f"design.seed={seed}", f"design.cases={number}", f"dataset={second}")
        cost = dielast("merge", f"dataset=[{first},{second}]", f"out={merged}")
        rows.append((f"2 of {count:,}", cost.seconds, cost.peak_mebibytes))
    print_table(("stores", "merge, s", "peak MiB"), rows)
    cones = folder / "cones.zarr"
    dielast("generate", "design=silicone_cone", f"design.cases={cases // 50}", f"dataset={cones}")
    print()
    print_table(
        ("shuffled reading, ms a case (growth in MiB)", "store", *EXPORTS),
        [
            (title, *shuffled_reading(path))
            for title, path in (
                ("the smaller merge", folder / f"merged-{cases // 10}.zarr"),
                ("the larger merge", merged),
                ("ringing cones, curves alone", cones),
            )
        ],
    )


def shuffled_reading(store: Path) -> list[str]:
    """Of a store and of each export, in a new process."""
    paths = [store, *(store.with_name(f"{store.stem}-export{suffix}") for suffix in EXPORTS)]
    for path in paths[1:]:
        dielast("export", f"dataset={store}", f"out={path}")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return list(pool.map(one_epoch, paths))


def one_epoch(path: Path) -> str:
    dataset = open_dataset(path)
    ids = dataset._source.names()
    random.Random(0).shuffle(ids)
    dataset.load(ids[0], fields=False)
    started, memory = time.process_time(), psutil.Process().memory_info().rss
    for id in ids:
        dataset.load(id, fields=False)
    growth = (psutil.Process().memory_info().rss - memory) / MEBIBYTE
    return f"{1e3 * (time.process_time() - started) / len(ids):.2f} ({growth:.0f})"


def endurance(folder: Path, cases: int = 2500) -> None:
    path, samples, solvers = folder / "blocks.zarr", {}, set()

    def watch(driver: psutil.Process) -> None:
        for child in driver.children(recursive=True):
            if "solver_process" in " ".join(child.cmdline()) and (path / "cases").is_dir():
                solvers.add(child.pid)
                done = len(list((path / "cases").iterdir())) - 1
                memory = [process.memory_info().rss / MEBIBYTE for process in (child, child.parent(), driver)]
                if done < cases:
                    samples[done * 5 // cases] = (done, *memory)
        time.sleep(0.4)

    keys = "design=demo", "specimen.cells=[2,2,1]", "solver.tolerance=0.02", "solver.frames=2"
    dielast("generate", *keys, f"design.cases={cases}", "cluster.workers=1", f"dataset={path}", watch=watch)
    print_table(("cases done", "solver, MiB", "dask worker, MiB", "driver, MiB"), samples.values())
    finished = sum(record.status == "ok" for record in open_dataset(path).records)
    print(f"\n{finished:,} of {cases:,} cases ran to their end, in {len(solvers)} solver process(es).")


def throughput(folder: Path, cases: int = 120) -> None:
    dielast("generate", "design.cases=1", f"dataset={folder}/warm.zarr")
    rows = []
    for workers in (1, 2):
        path = folder / f"{workers}.zarr"
        keys = "design=study", f"design.cases={cases}", f"cluster.workers={workers}", f"dataset={path}"
        seconds = dielast("generate", *keys).seconds
        solving = sum(record.statistics["seconds"] for record in open_dataset(path).records)
        stored = sorted(entry.stat().st_mtime for entry in (path / "cases").iterdir() if entry.is_dir())
        steady = 60 * (cases - workers) / (stored[-1] - stored[workers - 1])
        rows.append((workers, seconds, solving / cases, steady))
    print_table(("workers", "whole command, s", "solve per case, s", "cases a minute, once started"), rows)
    whole, started = rows[0][1] / rows[1][1], rows[1][3] / rows[0][3]
    print(f"\nTwo workers have {whole:.2f} times the throughput of one, and {started:.2f} once started.")


def main() -> None:
    benchmarks = {benchmark.__name__: benchmark for benchmark in (scale, merging, endurance, throughput)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("benchmark", nargs="?", choices=benchmarks, help="left out, all run")
    parser.add_argument("--cases", type=int, help="in place of the benchmark's own number")
    options = parser.parse_args()
    for name in [options.benchmark] if options.benchmark else benchmarks:
        print(f"\n## {name}\n", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            benchmarks[name](Path(folder), *([options.cases] if options.cases else []))


if __name__ == "__main__":
    main()
