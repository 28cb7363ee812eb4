"""A model's step as an ONNX file, which runs without torch or dielast."""

import json
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from dielast.datasets.staging import check_writable, write_atomically
from dielast.simulate.errors import InputError
from dielast.surrogates import libraries
from dielast.surrogates.data import arguments, inputs
from dielast.surrogates.model import Surrogate

_OPSET = 18


class _Step(nn.Module):
    def __init__(self, model: Surrogate, parameters: Tensor) -> None:
        super().__init__()
        self.model, self.fixed = model, parameters

    def forward(self, state: Tensor, dt: Tensor, voltage: Tensor, stretch: Tensor | None = None) -> tuple[Tensor, ...]:
        if stretch is None:
            loads = nn.functional.pad(voltage[:, None], (1, 0), value=1.0)
        else:
            loads = torch.stack([stretch, voltage], dim=1)
        state, curves = self.model._steppers[state.dtype].step(state, self.fixed, dt[:, None], loads)
        return state, *self.model._named(curves).values()


def deploy(model: Surrogate, out: str | Path, parameters: Mapping[str, float] | None = None) -> dict[str, Any]:
    """Write `model.step` for these `parameters` to the ONNX file `out`. Returns the file's metadata.

    Its inputs are `state` (case, n), which starts as zeros, and `dt` (s), `voltage` (kV) and, if that varied in
    training, `stretch` (case,), in float32. Its outputs are `next_state` and each curve (case,).
    """
    path = Path(out).expanduser()
    if path.suffix.lower() != ".onnx" or path.is_dir():
        raise InputError(f"out={path}: a model is deployed to an .onnx file")
    check_writable(path, "out")
    libraries.require("onnx", "onnxscript", purpose="deploy needs")
    import onnx

    domain, numbers = model._domain, arguments.with_defaults(model._domain, parameters or {})
    for key, value in numbers.items():
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{key}={value!r}: should be a number")
    state = model.start(numbers).float()
    with warnings.catch_warnings(action="ignore"):
        curves = list(model.step(state, dt=0, voltage=0)[1])
    is_pulled = domain.history_ranges["lowest stretch"][0] != 1 or domain.history_ranges["highest stretch"][1] != 1
    names = ["state", "dt", "voltage", *["stretch"] * is_pulled]
    example = (state.repeat(2, 1), *(torch.ones(2) for _ in names[1:]))
    torch.compiler.reset()  # or the numbers in which two models differ would be traced as unknowns
    with _quietly():
        program = torch.onnx.export(
            _Step(model, torch.from_numpy(domain.table([numbers]))).eval(),  # type: ignore[list-item]
            example,
            input_names=names,
            output_names=["next_state", *curves],
            dynamic_shapes=[{0: "case"}] * len(names),
            opset_version=_OPSET,
            verbose=False,
        )
    assert program is not None
    graph, metadata = program.model_proto, _metadata(model, numbers, names[1:], curves)
    _forget_sources(graph.graph)
    onnx.helper.set_model_props(graph, {key: json.dumps(value, ensure_ascii=False) for key, value in metadata.items()})
    graph.producer_name, graph.producer_version = "dielast", version("dielast")
    write_atomically(path, graph.SerializeToString())
    return metadata


def _metadata(model: Surrogate, numbers: Mapping[str, Any], loads: list[str], curves: list[str]) -> dict[str, Any]:
    domain = model._domain
    units = {"dt": "s", "voltage": "kV"} | {name: output.unit for name, output in domain.outputs.items()}
    ranges = domain.ranges_for(numbers)
    return {
        "state_size": model._steppers[torch.float32].size,
        "units": {name: units.get(name, "1") for name in (*loads, *curves)},
        "parameters": dict(numbers),
        "trained_ranges": {key: ranges[key] for key in (*numbers, *inputs.HISTORY_UNITS) if key in ranges},
    }


def _forget_sources(graph: Any) -> None:
    """Remove the exporter's notes, which have the paths of this installation."""
    for each in (graph, *graph.node, *graph.input, *graph.output, *graph.value_info, *graph.initializer):
        each.ClearField("metadata_props")
    for node in graph.node:
        for attribute in node.attribute:
            if attribute.HasField("g"):
                _forget_sources(attribute.g)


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
