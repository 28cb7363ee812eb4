"""Time the shipped surrogates against the solver, on one core of a machine that does nothing else."""

import time
import warnings
from collections.abc import Callable

import numpy as np
import torch
from sweeps import print_table
from threadpoolctl import threadpool_limits

from dielast.datasets import Design
from dielast.simulate import solve
from dielast.surrogates import ExtrapolationWarning, load_model

BATCH, SOLVED = 1024, 32


def seconds(work: Callable[..., object], *arguments: object) -> float:
    """The median of three runs."""
    times = []
    for _ in range(3):
        started = time.perf_counter()
        work(*arguments)
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def main() -> None:
    cases = list(Design(cases=BATCH, seed=1).sample())
    results = [solve(case) for case in [cases[0], *cases[:SOLVED]]][1:]
    solving = np.mean([result.statistics["seconds"] for result in results])
    rows = [("finite elements", solving)]
    for kind in ("node", "deeponet"):
        model = load_model(f"vhb4910-{kind}")
        rows.append((f"{kind}, curves in a batch of {BATCH}", seconds(model.predict, cases) / BATCH))
        rows.append(
            (f"{kind}, curves of one case", np.mean([seconds(model.predict, [c]) for c in cases[:SOLVED]]))
        )
    fields = []
    for case, result in zip(cases, results, strict=False):
        rows_of_frames = np.searchsorted(result.time, np.union1d(result.fields.time, case.load_times()))
        loads = (values[rows_of_frames] for values in (result.time, result.stretch, result.voltage))
        parameters = {
            key: getattr(getattr(case, key.split(".")[0]), key.split(".")[1]) for key in model.parameters
        }
        fields.append(seconds(model.fields, *loads, result.fields.points, parameters))
    rows.append(("deeponet, fields of one case at all nodes and frames", np.mean(fields)))
    print_table(
        ("", "ms a case", "times as fast"), [(name, 1e3 * t, f"{solving / t:,.0f}") for name, t in rows]
    )


if __name__ == "__main__":
    torch.set_num_threads(1)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        main()
