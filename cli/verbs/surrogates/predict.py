"""Ask a surrogate for its answer to a case, given as for `simulate`, and write it as CSV.

The material and the specimen are those of the model's design. Change their numbers with keys such as
specimen.thickness=0.7, or choose others with material= and specimen=.

Each curve comes with the bounds of its 90% interval. An input outside the trained range is named
in a warning, and in the column `outside`. A model that knows stability adds the columns `stable`,
`criticality` and `criticality_upper`, and gives nan after the instability that it foresees.

Examples:
  dielast predict loading.voltage=4 loading.trough=1.4 out=prediction.csv
  dielast predict model=cone-node specimen.hub=8 loading=pulses loading.voltage=5
  dielast predict model=vhb4910-deeponet loading=relaxation material.mu1=12 out=relaxation.csv
"""

import sys
import warnings
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np

from dielast.cli.paths import path_of
from dielast.cli.typed import warn_of_unused
from dielast.datasets.exports.csv_file import write_csv
from dielast.datasets.staging import check_writable, replacing
from dielast.simulate.cases.config import parse_group
from dielast.simulate.errors import InputError


def check(config: Mapping[str, Any]) -> None:
    """Without torch, stop a multirun once, and not in each job."""
    import_module("dielast.surrogates")


def main(config: Mapping[str, Any]) -> int:
    out = path_of(config, "out")
    if out.suffix.lower() != ".csv" or out.is_dir():
        raise InputError(f"out={out}: a prediction is written to a .csv file")
    check_writable(out, "out")
    # These load torch, which is slow.
    from dielast.cli.verbs.surrogates.model_case import predicted_case
    from dielast.surrogates.model import load_model

    model = load_model(path_of(config, "model"))
    keys = [f"solver.{key}" for key in config["solver"] if key not in ("kind", "samples")]
    warn_of_unused(config, dict.fromkeys(keys, "of the solver's keys a prediction takes only solver.samples"))
    case = predicted_case(model, config)
    case = case.replace(
        **{each: parse_group(each, dict(config[each]), case.specimen) for each in ("loading", "solver")}
    )
    with warnings.catch_warnings(action="always", record=True) as raised:
        (prediction,) = model.predict([case])
    bounds, sides = dict[str, Any](), ("lower", "upper")
    for name in prediction.lower:
        # An electrode may be called `lower`. No curve's name has a dot.
        joint = "." if any(f"{name}_{side}" in prediction.curves for side in sides) else "_"
        bounds |= {f"{name}{joint}{side}": getattr(prediction, side)[name] for side in sides}
    columns = {"case": case.id, **prediction.curves, **bounds, "outside": "; ".join(prediction.outside)}
    if model.knows_stability:
        columns["stable"] = 1 - np.isnan(prediction.curves["charge"])
        # They come last, so that the other columns keep their places.
        columns |= {name: columns.pop(name) for name in ("criticality", "criticality_upper")}
    with replacing(out) as draft:
        write_csv(draft, list(columns), [columns])
    for warning in raised:
        print(f"dielast: warning: {warning.message}", file=sys.stderr)
    verdict = "stable" if prediction.critical_time is None else "unstable"
    verdict += ", but near its limit" * prediction.is_near_limit
    print(f"{out}: {len(prediction.curves['time'])} rows" + f"; {verdict}" * model.knows_stability)
    return 0
