"""A trained surrogate, as users call it."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dielast.simulate.cases.case import Case
from dielast.simulate.cases.history import History
from dielast.simulate.errors import InputError
from dielast.surrogates import arguments, intervals, storage
from dielast.surrogates.arguments import Batch, Values, as_tensor, precision
from dielast.surrogates.cautions import warn_outside, warn_unstable
from dielast.surrogates.data import inputs, refusals
from dielast.surrogates.data.loads import Queries, take
from dielast.surrogates.data.plain_values import look
from dielast.surrogates.networks.fields import FieldNetwork
from dielast.surrogates.networks.network import CurveNetwork
from dielast.surrogates.networks.stability import Verdict, criticality_along, verdicts
from dielast.surrogates.networks.stepping import Stepper
from dielast.surrogates.predictions import followed_history, judged_history, named, predictions_of
from dielast.surrogates.protocol import Prediction, Question, with_effects


class TrainedLoad(NamedTuple):
    """A load's unit, and the lowest and the highest value that it had in training."""

    unit: str
    low: float
    high: float


class Surrogate:
    """A trained Neural ODE or DeepONet, from `load_model` or `train`. It is a `Predictor`."""

    def __init__(self, description: storage.Description, network: CurveNetwork) -> None:
        self.description, self.network, self.domain = description, network, description.domain
        self.steppers = {torch.float32: Stepper(network), torch.float64: Stepper(deepcopy(network).double())}

    def __repr__(self) -> str:
        cases, takes = len(self.description.data.train), ", ".join([*self.channels, *self.parameters])
        return f"<{self.network.name} of {cases} cases, taking {takes or 'the time only'}>"

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """The parameters that the model takes, such as `material.mu1`, each with its trained range."""
        return {key: self.domain.ranges[key] for key in self.domain.parameters}

    @property
    def channels(self) -> dict[str, TrainedLoad]:
        """The loads that the model takes, such as `voltage`."""
        return {
            each.name: TrainedLoad(each.unit, *self.domain.load_range(each)) for each in self.domain.applied
        }

    @property
    def knows_stability(self) -> bool:
        """Whether it was trained on enough unstable cases to foresee an instability."""
        return self.domain.knows_stability

    def curves(
        self,
        time: Values,
        stretch: Values = 1.0,
        voltage: Values | None = None,
        parameters: Mapping[str, Values] | None = None,
        **channels: Values,
    ) -> dict[str, Tensor]:
        """Force (mN), charge (nC) and any other curves, each (…, n), differentiable in all inputs.

        `time` (s), `stretch`, `voltage` (kV) and any further `channels` broadcast to (…, n), and are linear between
        rows. Each of `parameters` broadcasts to (…); one that is left out takes its value in the base case of the
        training design, which for the shipped sheets is `VHB4910` at a pre-stretch of 2. The curves go on
        smoothly past an instability, of which an `InstabilityWarning` tells. They are in float32, unless an
        array or a tensor among the loads and parameters is in float64.
        """
        batch = Batch.of(
            self.domain, time, dict(stretch=stretch, voltage=voltage, **channels), parameters or {}
        )
        network = self.steppers[batch.table.dtype].network
        steps = network.steps(batch.loads, batch.table)
        curves = list(network.answer(steps, batch.table, Queries.nodes(steps), steps.time).unbind(2))
        if self.knows_stability:
            curves[-1] = criticality_along(network, curves[-1], steps.values)
        self._warn(batch, curves[-1].amax(dim=1))
        rows = torch.searchsorted(steps.time.detach().contiguous(), batch.loads.time.detach().contiguous())
        return named(self.description, [take(each, rows).reshape(batch.shape) for each in curves])

    def fields(
        self,
        time: Values,
        stretch: Values,
        voltage: Values,
        points: Values,
        parameters: Mapping[str, Values] | None = None,
        **channels: Values,
    ) -> dict[str, Tensor]:
        """A DeepONet's fields at `points` (point, 3) of the undeformed body in mm; the rest as for `curves`.

        Returns displacement (…, n, point, 3) in mm, potential (…, n, point) in kV and Cauchy stress
        (…, n, point, 6) in kPa, as in `Fields`. On a sheet the points lie in the eighth X1, X2, X3 ≥ 0, and on
        an actuator in its section as mounted.
        """
        if not self.description.has_fields:
            raise InputError(
                "this model has no fields: they need a DeepONet that was trained on finite elements"
            )
        batch = Batch.of(
            self.domain, time, dict(stretch=stretch, voltage=voltage, **channels), parameters or {}
        )
        loads, _, table, shape = batch
        self._warn(batch, table.new_full((len(table),), torch.nan))
        network = self.steppers[table.dtype].network
        assert isinstance(network, FieldNetwork)
        positions = as_tensor(points, "points", table.dtype)
        look(partial(arguments.check_finite, ["points"]), positions)
        if positions.dim() != 2 or positions.shape[1] != 3:
            raise InputError(f"points has the shape {tuple(positions.shape)}, not (point, 3)")
        is_shared = not table.requires_grad and network.have_one_geometry(table)
        unit = network.unit_points(positions[None], table[:1] if is_shared else table)
        if ((unit - 0.5).abs() > 0.501).any():
            raise InputError("a point lies outside the bounding box of the specimen's mesh")
        fields = network.fields(loads, table, loads.time, unit)
        return {
            name: values.reshape(*shape, *values.shape[2:]).squeeze(-1) for name, values in fields.items()
        }

    def start(self, parameters: Mapping[str, Values] | None = None) -> Tensor:
        """The state (case, n) with all loads at rest, for `step`. Each of `parameters` broadcasts to (case,).

        The state carries the parameters, as departures from their defaults, and is otherwise zeros. It is in
        float32, unless one of them is an array or a tensor in float64.
        """
        values = arguments.with_defaults(self.domain, parameters or {})
        dtype = precision(values.values())
        try:
            cases, *columns = torch.broadcast_tensors(
                torch.zeros(1), *(as_tensor(values[key], key) for key in values)
            )
        except RuntimeError:
            cases = torch.empty(0)
        if cases.dim() != 1 or not len(cases):
            raise InputError("the parameters must broadcast to (case,)")
        if not torch.compiler.is_exporting() and columns:
            warn_outside(
                self.domain.outside(look(partial(arguments.cases_of, self.domain, values), *columns))
            )
        table = arguments.table_of(self.domain, dict(zip(values, columns, strict=True)), len(cases))
        return self.steppers[dtype].start(table.to(dtype))

    def step(
        self,
        state: Values,
        dt: Values,
        voltage: Values | None = None,
        stretch: Values = 1.0,
        **channels: Values,
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """The state and the `curves` (case,) after `dt` (s), in which the loads go linearly to the given ones.

        These broadcast against the cases of the `state` (case, n), which may also be a single state (n,). The step
        is differentiable, and is in float64 if one of its arguments is. It gives no warnings, so watch
        `criticality_upper`, and the further output `outside`, which is zero until the loads leave the trained ones.
        """
        loads = arguments.loads_among(self.domain, dict(stretch=stretch, voltage=voltage, **channels))
        given = {"state": state, "dt": dt, **loads}
        dtype = precision(given.values())
        stepper = self.steppers[dtype]
        states, *columns = (as_tensor(value, key, dtype) for key, value in given.items())
        if not states.dim() or states.shape[-1] != stepper.size:
            raise InputError(
                f"state has the shape {tuple(states.shape)}, not (case, {stepper.size}): take it from start"
            )
        try:
            shape = torch.broadcast_tensors(states[..., 0], *columns)[0].shape
        except RuntimeError:
            raise InputError("dt and the loads must broadcast against the cases of the state") from None
        states = states.expand(*shape, -1).reshape(-1, stepper.size)
        spans, *ends = (column.expand(shape).reshape(-1) for column in columns)
        if not torch.compiler.is_exporting():
            look(self._check_step, states, spans, *ends)
        states, outputs = self.advance(states, stepper.parameters(states), spans, torch.stack(ends, dim=1))
        return states.reshape(*shape, -1), {name: each.reshape(shape) for name, each in outputs.items()}

    def advance(
        self, state: Tensor, table: Tensor, dt: Tensor, loads: Tensor
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """`step` with no checks, for the parameters `table` (case or 1, parameter) and all `loads` (case, load)."""
        stepper = self.steppers[state.dtype]
        state, curves = stepper.step(state, table, dt[:, None], loads)
        return state, named(self.description, curves) | {"outside": stepper.watch.outside(state)}

    def predict(self, cases: Iterable[Case]) -> list[Prediction]:
        """Curves and intervals at each case's output times."""
        cases, questions = list(cases), []
        for case in cases:
            time = case.output_times()
            questions.append(question := Question(case.config(), followed_history(case.loading, time), time))
            refusals.check_kind(self.domain, *question.inputs)
            refusals.check_loads(self.domain, question.history.loads)
        numbers = [each.numbers for each in questions]
        refusals.check_fixed(self.domain, {key: [each[key] for each in numbers] for key in self.domain.fixed})
        judged = (judged_history(case.loading) for case in cases)
        found = self.verdicts(judged, numbers)
        predictions = predictions_of(self.description, self.network, questions, found)
        warn_outside([prediction.outside for prediction in predictions])
        warn_unstable(found, self.domain.ranges)
        return predictions

    def answer(self, questions: Sequence[Question]) -> list[Prediction]:
        """It warns of nothing, and goes on past an instability. What was fixed in training may be `outside`."""
        for question in questions:
            refusals.check_kind(self.domain, *question.inputs)
        return with_effects(partial(predictions_of, self.description, self.network), questions)

    def numbers(self, config: Mapping[str, Any]) -> dict[str, float]:
        """Those of a `Case.config()`, if the model can take all of them into account."""
        numbers, labels = inputs.split_config(config)
        refusals.check_kind(self.domain, numbers, labels)
        refusals.check_fixed(self.domain, numbers)
        return numbers

    def verdicts(
        self,
        histories: Iterable[History],
        numbers: Sequence[Mapping[str, float]],
        peaks: NDArray[np.floating] | None = None,
    ) -> list[Verdict]:
        """Whether and where each case loses its stability, as `stability.verdicts` finds it."""
        if not self.knows_stability:
            return [Verdict()] * len(numbers)
        factor = self.description.critical_factor or intervals.LEAST_FACTOR
        return verdicts(self.network, list(histories), numbers, factor, peaks)

    def _check_step(self, state: Tensor, dt: Tensor, *loads: Tensor) -> None:
        arguments.check_finite(["state", "dt"], state, dt)
        arguments.check_rows(self.domain, dt, *loads)

    def _warn(self, batch: Batch, peaks: Tensor) -> None:
        """Of all that is wrong with a batch. The `peaks` (case,) of its criticality are NaN if they are not known."""

        def warn(time: Tensor, values: Tensor, peaks: Tensor, *numbers: Tensor) -> None:
            names = [each.name for each in self.domain.loads]
            loads = (dict(zip(names, each, strict=True)) for each in values.double().mT.numpy())
            rows = list(map(History, time.numpy(), loads))
            cases = arguments.cases_of(self.domain, batch.numbers, *numbers) or [{}] * len(rows)
            found = self.verdicts(rows, cases, None if peaks.isnan().any() else peaks.numpy())
            warn_outside(self.domain.outside(cases, list(map(Verdict.reached, found, rows))))
            warn_unstable(found, self.domain.ranges)

        look(warn, *batch.loads, peaks, *batch.numbers.values())


def load_model(model: str | Path) -> Surrogate:
    """Load a folder that training wrote, or a shipped model such as "vhb4910-node" or "circular-node"."""
    return Surrogate(*storage.load(model))
