"""A model's step as an ONNX file, which runs without torch or dielast."""

import json
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from dielast.conf import VERSION
from dielast.datasets.staging import check_writable, write_atomically
from dielast.simulate.errors import InputError, MachineError
from dielast.simulate.paths import local_path
from dielast.surrogates import arguments, libraries
from dielast.surrogates.model import Surrogate
from dielast.surrogates.networks.range_watch import OUTSIDE

LEAST_TORCH = "2.14"  # earlier ones cannot export the loop of the inner steps
_OPSET = 18
_AGREEMENT = 1e-4  # of a curve; the two differ by round-off


class _Step(nn.Module):
    """It takes the state, dt, and the loads with these `names`. The others are at rest."""

    def __init__(self, model: Surrogate, table: Tensor, names: list[str]) -> None:
        super().__init__()
        self.model, self.table, self.names = model, table, names

    def forward(self, state: Tensor, dt: Tensor, loads: list[Tensor]) -> tuple[Tensor, ...]:
        given = dict(zip(self.names, loads, strict=True))
        columns = [given.get(each.name, torch.full_like(dt, each.rest)) for each in self.model.domain.loads]
        state, outputs = self.model.advance(state, self.table, dt, torch.stack(columns, dim=1))
        return state, *outputs.values()


def deploy(
    model: Surrogate, out: str | Path, parameters: Mapping[str, float] | None = None
) -> dict[str, Any]:
    """Write `model.step` for these `parameters` to the ONNX file `out`. Returns the file's metadata.

    Its inputs are `state` (case, n), which starts as zeros, `dt` (s) and each of `model.channels` (case,), in
    float32. Its outputs are `next_state`, and each curve and `outside` (case,). All are NaN for a case whose input
    `model.step` would refuse.
    """
    path = local_path(out, "out")
    if path.suffix.lower() != ".onnx" or path.is_dir():
        raise InputError(f"out={path}: a model is deployed to an .onnx file")
    check_writable(path, "out")
    libraries.require("onnx", "onnxruntime", "onnxscript", purpose="deploy needs")
    if torch.__version__ < LEAST_TORCH:
        raise MachineError(
            f"deploy needs torch {LEAST_TORCH}, and this is {torch.__version__}: pip install --upgrade torch"
        )
    domain = model.domain
    numbers: Mapping[str, Any] = arguments.with_defaults(model.domain, parameters or {})
    for key, value in numbers.items():
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{key}={value!r}: should be a number")
    state = model.start(numbers).float()
    # Two cases, of which one takes a single inner step and the other several.
    dt, loads = model.network.longest_step[0] * torch.tensor([0.001, 2.5]), {}
    for load in sorted(domain.applied, key=lambda each: not each.is_odd):
        reach = max(domain.load_range(load), key=lambda end: abs(end - load.rest)) - load.rest
        loads[load.name] = load.rest + reach * torch.tensor([0.01, 0.3])
    expected = model.step(state, dt, **loads)[1]
    feed = {"state": torch.zeros(2, state.shape[1]), "dt": dt, **loads}
    metadata = _metadata(model, numbers, ["dt", *loads, *expected])
    step = _Step(model, torch.from_numpy(domain.table([numbers])), list(loads))
    content = _exported(step, feed, list(expected), metadata)
    _check(content, feed, expected, model)
    write_atomically(path, content)
    return metadata


def _exported(
    step: _Step, feed: Mapping[str, Tensor], curves: list[str], metadata: Mapping[str, Any]
) -> bytes:
    import onnx
    from onnxscript.ir.passes.common import ClearMetadataAndDocStringPass

    (state, dt, *loads), cases = feed.values(), {0: "case"}
    torch.compiler.reset()  # or the numbers in which two models differ would be traced as unknowns
    with _quietly():
        program = torch.onnx.export(
            step.eval(),
            (state, dt, loads),
            input_names=list(feed),
            output_names=["next_state", *curves],
            dynamic_shapes=(cases, cases, [cases] * len(loads)),
            opset_version=_OPSET,
            verbose=False,
        )
    assert program is not None
    ClearMetadataAndDocStringPass()(program.model)  # the exporter's notes have the paths of this installation
    graph = program.model_proto
    onnx.helper.set_model_props(graph, {key: json.dumps(value) for key, value in metadata.items()})
    # The exporter states its own newest version, which older runtimes refuse.
    graph.ir_version = onnx.helper.find_min_ir_version_for(list(graph.opset_import))
    graph.producer_name, graph.producer_version = "dielast", VERSION
    onnx.checker.check_model(graph)
    return graph.SerializeToString()


def _check(
    content: bytes, feed: Mapping[str, Tensor], expected: Mapping[str, Tensor], model: Surrogate
) -> None:
    """Run the file once, since the exporter changes with each release of torch."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level = 3  # errors only; it remarks on the empty table of a model without parameters
    session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    _, *curves = session.run(None, {name: values.numpy() for name, values in feed.items()})
    scales = {name: output.scale for name, output in model.domain.outputs.items()}
    for found, (name, values) in zip(curves, expected.items(), strict=True):
        if not np.allclose(
            found, values.numpy(), _AGREEMENT, _AGREEMENT * scales.get(name, 1), equal_nan=True
        ):
            raise MachineError(
                f"the exported step gives another {name} than the model, and was not written: install the "
                "versions of torch and onnxscript that constraints.txt names"
            )


def _metadata(model: Surrogate, numbers: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
    domain = model.domain
    units = {"dt": "s"} | {name: each.unit for name, each in model.channels.items()}
    units |= {name: each.unit for name, each in domain.outputs.items()}
    ranges = domain.ranges_for(numbers)
    return {
        "state_size": model.steppers[torch.float32].size,
        "units": {name: units.get(name, "1") for name in names},
        "outside": OUTSIDE,
        "parameters": dict(numbers),
        "trained_ranges": {key: ranges[key] for key in (*numbers, *domain.measures) if key in ranges},
    }


@contextmanager
def _quietly() -> Iterator[None]:
    """The exporter warns of its own internals, and of packages that are not needed."""
    theirs = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(theirs)
