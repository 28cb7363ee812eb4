"""Time a batch of histories and one ONNX step of the shipped models on one core, and compare both with stepping.

`python benchmarks/stepping.py batch` runs only the first, which needs nothing but `curves`.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch
from sweeps import print_table
from threadpoolctl import threadpool_limits

from dielast import surrogates

BATCH, ROWS, STEPS, DT = 256, 301, 2000, 1e-3
# The duration in s of a history, its highest voltage in kV, and its extension.
MODELS = {
    "circular-node": (60, 5.0, 0),
    "cone-node": (60, 4.8, 0),
    "diaphragm-node": (60, 4.8, 0),
    "silicone-cone-node": (0.6, 5.5, 0),
    "vhb4910-node": (60, 5.0, 1),
    "vhb4910-deeponet": (60, 5.0, 1),
}


def least_seconds(work: Callable[[], object], runs: int, calls: int = 1) -> float:
    """The processor time of one call, in the best of some runs."""
    times = []
    for _ in range(runs):
        started = time.process_time()
        for _ in range(calls):
            work()
        times.append(time.process_time() - started)
    return min(times) / calls


def batch_row(name: str) -> list[object]:
    """Sines of up to three periods, with peaks from a quarter of the limit to about the limit."""
    model, (duration, voltage, extension) = surrogates.load_model(name), MODELS[name]
    share, (peaks, periods) = (
        np.linspace(0, 1, ROWS),
        np.random.default_rng(0).uniform(0.25, 1, (2, BATCH, 1)),
    )
    loads = 1 + extension * periods * share, voltage * peaks * np.sin(3 * np.pi * periods * share) ** 2
    calls = (
        partial(model.curves, duration * share, *(x.astype(each) for x in loads)) for each in ("f4", "f8")
    )
    return [name, *(f"{least_seconds(call, 3):.3f}" for call in calls)]


def step_row(name: str, folder: Path) -> list[object]:
    """On a sine with noise, which starts with a jump."""
    import onnxruntime

    model, (_, peak, extension) = surrogates.load_model(name), MODELS[name]
    surrogates.deploy(model, folder / "step.onnx")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(folder / "step.onnx", options)
    at = DT * np.arange(STEPS + 1)
    noise = np.random.default_rng(0).standard_normal(len(at))
    loads = {"voltage": (at > 0) * peak * (0.5 + 0.2 * np.sin(20 * at) + 0.005 * noise)}
    loads |= {"stretch": 1 + 0.05 * at} if extension else {}
    state, stepped, deployed = model.start(), [], []
    feed = {"state": np.zeros(state.shape, "f4"), "dt": np.full(1, DT, "f4")}
    for row in range(1, len(at)):
        feed |= {key: values[row : row + 1].astype("f4") for key, values in loads.items()}
        state, outputs = model.step(**feed | {"state": state})
        feed["state"], *curves = session.run(None, feed)
        stepped.append(torch.cat(list(outputs.values())).numpy())
        deployed.append(np.concatenate(curves))
    whole, idle = (
        next(iter(model.curves(at, loads.get("stretch", 1), factor * loads["voltage"]).values())).numpy()[1:]
        for factor in (1, 0)
    )
    steps = np.array(stepped)
    return [
        name,
        f"{np.abs(steps[:, 0] - whole).max() / np.abs(whole - idle).max():.1e}",
        f"{np.nanmax(np.abs(deployed - steps).max(axis=0) / np.abs(steps).max(axis=0)):.1e}",
        1e6 * least_seconds(partial(session.run, None, feed), 30, 200),
        1e6 * least_seconds(partial(model.step, **feed), 5, 50),
    ]


if __name__ == "__main__":
    torch.set_num_threads(1)
    names = [name for name in MODELS if name in surrogates.storage.SHIPPED]  # an earlier commit has fewer
    with (
        threadpool_limits(1),
        warnings.catch_warnings(action="ignore"),
        tempfile.TemporaryDirectory() as scratch,
    ):
        print_table(
            (f"{BATCH} histories of {ROWS} rows", "float32, s", "float64, s"), list(map(batch_row, names))
        )
        if sys.argv[1:] != ["batch"]:
            heads = "", "stepping against curves", "ONNX against stepping", "ONNX step, µs", "torch step, µs"
            print_table(heads, [step_row(name, Path(scratch)) for name in names])
