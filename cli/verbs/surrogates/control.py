"""Find the voltage under which a curve follows a target, and check it by finite elements.

The material and the specimen are those of the model's design. Change their numbers with keys such as
specimen.thickness=0.7, or choose others as for `simulate`. The exit status is 1 if the target is missed.

Examples:
  dielast control model=circular-node target=step.csv out=step
  dielast control model=cone-node specimen.bias=400 target=lift.csv slew_limit=2 return_time=5 out=lift
"""

from collections.abc import Mapping
from typing import Any

from dielast.cli.paths import output_folder, path_of
from dielast.cli.verbs.surrogates.model_case import designed_case
from dielast.surrogates.control.output import write_outcome
from dielast.surrogates.control.run import control
from dielast.surrogates.control.settings import ControlSettings
from dielast.surrogates.control.target import read_target
from dielast.surrogates.model import load_model


def main(config: Mapping[str, Any]) -> int:
    settings = ControlSettings.parse({key: config[key] for key in ControlSettings.model_fields})
    model, out = load_model(path_of(config, "model")), output_folder(config)
    case = designed_case(model, config)
    target = read_target(path_of(config, "target"), model.domain, settings, config["table"])
    outcome = control(model, case, target, settings)
    write_outcome(out, outcome)
    print(f"{outcome.describe()}\nVoltage: {out / 'voltage.csv'}\nPlot: {out / 'control.png'}")
    return int(not outcome.is_met)
