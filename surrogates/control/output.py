"""The files of a designed voltage: its loading table, the responses, a plot and the figures."""

import json
from pathlib import Path

import numpy as np

from dielast.datasets.exports.csv_file import write_csv
from dielast.datasets.staging import replacing_files
from dielast.report import axis_label, new_figure
from dielast.surrogates.control.outcome import Outcome


def write_outcome(folder: Path, outcome: Outcome) -> None:
    """Write the best attempt into `folder`."""
    with replacing_files(folder) as draft:
        _write(draft, outcome)


def _write(folder: Path, outcome: Outcome) -> None:
    best = outcome.best
    target, solved = best.target, best.solved
    wanted = np.where(target.counts, target.values, np.nan)
    responses = {
        "time": target.time,
        "target": wanted,
        "surrogate": best.predicted,
        "finite_elements": solved,
    }
    for name, columns in (("voltage.csv", best.loading.columns), ("response.csv", responses)):
        write_csv(folder / name, list(columns), [columns])

    figure, (row,) = new_figure(1, 3, width=11)
    for name in target.voltages:
        row[0].plot(target.time, best.loading.loads[name], label=name)
    if len(target.voltages) > 1:
        row[0].legend(fontsize="small")
    row[1].plot(target.time, wanted, color="0.75", linewidth=4, label="target")
    row[1].plot(target.time, best.predicted, "C1--", label="surrogate")
    row[1].plot(target.time, solved, "C0", label="finite elements")
    row[1].legend(fontsize="small")
    row[2].axhspan(-100 * outcome.tolerance, 100 * outcome.tolerance, color="0.93", zorder=0)
    row[2].plot(target.time, 100 * (solved - wanted) / outcome.scale)
    labels = ("voltage (kV)", axis_label(target.name, target.unit), "error (% of the change)")
    for axes, label in zip(row, labels, strict=True):
        axes.set(xlabel="time (s)", ylabel=label)
    figure.savefig(folder / "control.png", dpi=110)

    metrics = {
        "curve": target.name,
        "is_met": bool(outcome.is_met),
        "status": best.result.status,
        "change": outcome.scale,
        "error": best.error if np.isfinite(best.error) else None,
        "errors": [attempt.error if np.isfinite(attempt.error) else None for attempt in outcome.attempts],
        "peak_voltage": best.voltages.max(),
        "worst": best.worst_row if np.isfinite(best.error) else None,
        "obstacles": outcome.obstacles,
    }
    (folder / "metrics.json").write_text(json.dumps(metrics, indent=1) + "\n")
