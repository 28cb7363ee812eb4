"""Write one step of a surrogate as an ONNX file, for a control loop that runs without torch or dielast.

Keys such as specimen.thickness=0.7 fix the model's parameters, and the others take their defaults.
The file's metadata has the units and the trained ranges. This needs onnx, onnxruntime and onnxscript.

Examples:
  dielast deploy model=silicone-cone-node specimen.mass=20 out=cone.onnx
  dielast deploy model=diaphragm-node specimen.thickness=0.7 material.mu1=9 out=diaphragm.onnx
"""

import sys
import warnings
from collections.abc import Mapping
from typing import Any

from dielast.cli.paths import path_of
from dielast.simulate.cases.variables import dotted
from dielast.surrogates.deployment import deploy
from dielast.surrogates.model import load_model


def main(config: Mapping[str, Any]) -> int:
    model, out = load_model(path_of(config, "model")), path_of(config, "out")
    given = dotted({group: config[group] for group in ("material", "specimen")})
    parameters = {key: value for key, value in given.items() if value is not None}
    with warnings.catch_warnings(action="always", record=True) as raised:
        metadata = deploy(model, out, parameters)
    for warning in raised:
        print(f"dielast: warning: {warning.message}", file=sys.stderr)
    numbers = " ".join(f"{key}={value:g}" for key, value in metadata["parameters"].items())
    print(f"{out}: a state of {metadata['state_size']} numbers" + f", for {numbers}" * bool(numbers))
    return 0
