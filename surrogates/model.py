"""A trained surrogate, as users call it."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dielast.simulate.cases.case import Case, output_times
from dielast.simulate.cases.history import History
from dielast.simulate.cases.loading import Loading
from dielast.simulate.cases.solvers import Adaptive
from dielast.simulate.errors import InputError
from dielast.surrogates import intervals, storage
from dielast.surrogates.cautions import warn_outside, warn_unstable
from dielast.surrogates.data import arguments, inputs
from dielast.surrogates.data.arguments import Values, as_tensor, precision
from dielast.surrogates.data.loads import MAX_STEPS, Loads, Queries, padded, take
from dielast.surrogates.data.looking import look
from dielast.surrogates.networks.fields import FieldNetwork
from dielast.surrogates.networks.network import CurveNetwork
from dielast.surrogates.networks.stability import CriticalPoint, Verdict, criticality_along, verdicts
from dielast.surrogates.networks.stepping import Stepper

_ROWS_PER_BATCH = 30_000
_COLUMNS = ("time", "stretch", "voltage")


@dataclass(frozen=True)
class Prediction:
    """Curves (n,) of one case by name, as in a `Result`, and the bounds of their 90% intervals.

    The bounds are NaN if the dataset had too few cases to calibrate them. `outside` has a sentence for
    each input beyond the training set. If the case is foreseen to lose its stability, `critical_time` (s) and
    `critical_voltage` (kV) say where, and the predicted curves and bounds are NaN after that. A model that knows
    stability adds the curves `criticality` and `criticality_upper`, and says if the case `is_near_limit`.
    """

    curves: Mapping[str, NDArray[np.float64]]
    lower: Mapping[str, NDArray[np.float64]]
    upper: Mapping[str, NDArray[np.float64]]
    outside: Mapping[str, str]
    critical_time: float | None = None
    critical_voltage: float | None = None
    is_near_limit: bool = False


class Surrogate:
    """A trained Neural ODE or DeepONet, from `load_model` or `train`."""

    def __init__(self, description: storage.Description, network: CurveNetwork) -> None:
        self._description, self._network, self._domain = description, network, description.domain
        self._steppers = {torch.float32: Stepper(network), torch.float64: Stepper(deepcopy(network).double())}

    def __repr__(self) -> str:
        kind, cases = self._description.settings.kind, len(self._description.data.train)
        return f"<{kind} of {cases} cases, taking {', '.join(self.parameters) or 'loads only'}>"

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """The parameters that the model takes, such as `material.mu1`, each with its trained range."""
        return {key: self._domain.ranges[key] for key in self._domain.parameters}

    @property
    def knows_stability(self) -> bool:
        """Whether it was trained on enough unstable cases to foresee an instability."""
        return self._domain.knows_stability

    def curves(
        self,
        time: Values,
        stretch: Values,
        voltage: Values,
        parameters: Mapping[str, Values] | None = None,
    ) -> dict[str, Tensor]:
        """Force (mN), charge (nC) and any other curves, each (…, n), differentiable in all inputs.

        `time` (s), `stretch` and `voltage` (kV) broadcast to (…, n), and are linear between rows. Each of
        `parameters` broadcasts to (…); one that is left out takes its value in the base case of the
        training design, which for the shipped sheets is `VHB4910` at a pre-stretch of 2. The curves go on
        smoothly past an instability, of which an `InstabilityWarning` tells. They are in float32, unless an
        array or a tensor among the loads and parameters is in float64.
        """
        loads, numbers, table, shape = self._batch(time, stretch, voltage, parameters or {})
        network = self._steppers[table.dtype].network
        steps = _guarded(network.steps, loads, table)
        curves = list(network.answer(steps, table, Queries.nodes(steps), steps.time).unbind(2))
        if self.knows_stability:
            curves[-1] = criticality_along(network, curves[-1], steps.values[..., 1])
        look(partial(self._warn, list(numbers)), *loads, curves[-1].amax(dim=1), *numbers.values())
        rows = torch.searchsorted(steps.time.detach().contiguous(), loads.time.detach().contiguous())
        return self._named([take(each, rows).reshape(shape) for each in curves])

    def start(self, parameters: Mapping[str, Values] | None = None) -> Tensor:
        """The state (case, n) at rest with no voltage, for `step`. Each of `parameters` broadcasts to (case,).

        The state carries the parameters, as departures from their defaults, and is otherwise zeros. It is in
        float32, unless one of them is an array or a tensor in float64.
        """
        values = arguments.with_defaults(self._domain, parameters or {})
        dtype = precision(values.values())
        try:
            _, *columns = torch.broadcast_tensors(
                torch.zeros(1), *(as_tensor(values[key], key) for key in values)
            )
        except RuntimeError:
            columns = [torch.empty(0)]
        if columns and (columns[0].dim() != 1 or not len(columns[0])):
            raise InputError("the parameters must broadcast to (case,)")
        if not torch.compiler.is_exporting() and columns:
            cases = look(partial(arguments.cases_of, self._domain, values), *columns)
            warn_outside(self._domain.all_outside(cases))
        table = self._table(dict(zip(values, columns, strict=True)), len(columns[0]) if columns else 1)
        return self._steppers[dtype].start(table.to(dtype))

    def step(
        self, state: Values, dt: Values, voltage: Values, stretch: Values = 1.0
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """The state and the `curves` (case,) after `dt` (s), in which the loads go linearly to the given ones.

        These broadcast against the cases of the `state` (case, n), which may also be a single state (n,). The step
        is differentiable, and is in float64 if one of its arguments is. It gives no warnings, so watch
        `criticality_upper`, and the further output `outside`, which is zero until the loads leave the trained ones.
        """
        named = {"state": state, "dt": dt, "stretch": stretch, "voltage": voltage}
        dtype = precision(named.values())
        stepper = self._steppers[dtype]
        states, *columns = (as_tensor(value, key, dtype) for key, value in named.items())
        if not states.dim() or states.shape[-1] != stepper.size:
            raise InputError(
                f"state has the shape {tuple(states.shape)}, not (case, {stepper.size}): take it from start"
            )
        try:
            shape = torch.broadcast_tensors(states[..., 0], *columns)[0].shape
        except RuntimeError:
            raise InputError(
                "dt, voltage and stretch must broadcast against the cases of the state"
            ) from None
        states = states.expand(*shape, -1).reshape(-1, stepper.size)
        spans, *loads = (column.expand(shape).reshape(-1) for column in columns)
        if not torch.compiler.is_exporting():
            look(partial(self._check_step, list(named)), states, spans, *loads)
        states, curves = _guarded(
            stepper.step, states, stepper.parameters(states), spans[:, None], torch.stack(loads, dim=1)
        )
        outputs = self._stepped(states, curves)
        return states.reshape(*shape, -1), {name: each.reshape(shape) for name, each in outputs.items()}

    def fields(
        self,
        time: Values,
        stretch: Values,
        voltage: Values,
        points: Values,
        parameters: Mapping[str, Values] | None = None,
    ) -> dict[str, Tensor]:
        """A DeepONet's fields at `points` (point, 3) of the undeformed body in mm; the rest as for `curves`.

        Returns displacement (…, n, point, 3) in mm, potential (…, n, point) in kV and Cauchy stress
        (…, n, point, 6) in kPa, as in `Fields`. On a sheet the points lie in the eighth X1, X2, X3 ≥ 0, and on
        an actuator in its section as mounted.
        """
        if not self._description.has_fields:
            raise InputError(
                "this model has no fields: they need a DeepONet that was trained on finite elements"
            )
        loads, numbers, table, shape = self._batch(time, stretch, voltage, parameters or {})
        look(
            partial(self._warn, list(numbers)),
            *loads,
            table.new_full((len(table),), torch.nan),
            *numbers.values(),
        )
        network = self._steppers[table.dtype].network
        assert isinstance(network, FieldNetwork)
        positions = as_tensor(points, "points", table.dtype)
        look(partial(arguments.check_finite, ["points"]), positions)
        if positions.dim() != 2 or positions.shape[1] != 3:
            raise InputError(f"points has the shape {tuple(positions.shape)}, not (point, 3)")
        is_shared = not table.requires_grad and network.have_one_geometry(table)
        unit = network.unit_points(positions[None], table[:1] if is_shared else table)
        if ((unit - 0.5).abs() > 0.501).any():
            raise InputError("a point lies outside the bounding box of the specimen's mesh")
        fields = _guarded(network.fields, loads, table, loads.time, unit)
        return {
            name: values.reshape(*shape, *values.shape[2:]).squeeze(-1) for name, values in fields.items()
        }

    def predict(self, cases: Iterable[Case]) -> list[Prediction]:
        """Curves and intervals at each case's output times."""
        cases = list(cases)
        times = [case.output_times() for case in cases]
        histories = [followed_history(case.loading, at) for case, at in zip(cases, times, strict=True)]
        parameters = [self._numbers(case.config()) for case in cases]
        for history in histories:
            arguments.check_loads(self._domain, history.stretch, history.voltage)
        found = self._verdicts((judged_history(case.loading) for case in cases), parameters)
        predictions = self._predict(histories, parameters, times, [each.point for each in found])
        warn_outside([prediction.outside for prediction in predictions])
        warn_unstable(found, self._domain.ranges)
        return list(map(_with_verdict, predictions, found))

    def _verdicts(
        self,
        histories: Iterable[History],
        parameters: Sequence[Mapping[str, float]],
        peaks: NDArray[np.floating] | None = None,
    ) -> list[Verdict]:
        if not self.knows_stability:
            return [Verdict()] * len(parameters)
        factor = self._description.critical_factor or intervals.LEAST_FACTOR
        return _guarded(verdicts, self._network, histories, parameters, factor, peaks)

    def _critical_points(
        self, histories: Iterable[History], parameters: Sequence[Mapping[str, float]]
    ) -> list[CriticalPoint | None]:
        return [each.point for each in self._verdicts(histories, parameters)]

    def _named(self, curves: Sequence[Tensor]) -> dict[str, Tensor]:
        """The network's outputs by name, with the upper bound of any criticality."""
        named = dict(zip(self._domain.outputs, curves, strict=False))
        if self.knows_stability:
            factor = self._description.critical_factor or np.nan
            named |= {"criticality": curves[-1], "criticality_upper": factor * curves[-1]}
        return named

    def _stepped(self, state: Tensor, curves: Sequence[Tensor]) -> dict[str, Tensor]:
        """The outputs of the step that led to `state`."""
        return self._named(curves) | {"outside": self._steppers[state.dtype].watch.outside(state)}

    def _numbers(self, config: Mapping[str, Any]) -> dict[str, float]:
        """The numbers of a case, if the model can take all of them into account."""
        numbers = self._numbers_of_kind(config)
        arguments.check_fixed(self._domain, numbers)
        return numbers

    def _numbers_of_kind(self, config: Mapping[str, Any]) -> dict[str, float]:
        """The numbers of a case, if it is of the kind that the model was trained on. It can then be scored."""
        numbers, labels = inputs.split_config(config)
        if len({each.get("specimen.sha256") for each in (labels, self._domain.labels)} - {None}) > 1:
            raise InputError("the specimen's file is not the mesh that the model was trained on")
        if difference := inputs.physical_difference(self._domain.labels, labels):
            hint = f"; give specimen={difference[1]}" * (difference[0] == "specimen.kind")
            raise InputError(
                "the model was trained with {0}={1}, and cannot answer for {0}={2}".format(*difference) + hint
            )
        for key in sorted(numbers.keys() ^ self._domain.ranges.keys()):
            raise InputError(
                f"the model was trained {'without' if key in numbers else 'with'} {key}, unlike this case"
            )
        arguments.check_signs(self._domain, numbers)
        return numbers

    def _predict(
        self,
        histories: Sequence[History],
        parameters: Sequence[Mapping[str, float]],
        times: Sequence[NDArray],
        points: Sequence[CriticalPoint | None] = (),
    ) -> list[Prediction]:
        """Each case at all its `times`. Its loads are checked only up to any critical point in `points`."""
        predictions, answers = [], curves_of(self._network, histories, parameters, times)
        reached = list(map(_reached, histories, points)) if points else histories
        description, outsides = self._description, self._domain.all_outside(parameters, reached)
        for history, at, values, outside in zip(histories, times, answers, outsides, strict=True):
            named, lower, upper = self._named(values.unbind(1)), {}, {}
            curves = history.at(at).columns | {name: each.numpy() for name, each in named.items()}
            nearness = intervals.nearness(curves["criticality"]) if self.knows_stability else 1.0
            for name, output in self._domain.outputs.items():
                multiple = description.half_widths[name]
                width = (np.nan if multiple is None else multiple) * intervals.spread(
                    named[name], output
                ).numpy()
                width = width * nearness ** description.widenings.get(name, 0.0)
                lower[name], upper[name] = curves[name] - width, curves[name] + width
            predictions.append(Prediction(curves, lower, upper, outside))
        return predictions

    def _fields_at(
        self, history: History, parameters: Mapping[str, float], times: NDArray, points: NDArray
    ) -> dict[str, NDArray[np.floating]]:
        """One case's fields, at times that need not be rows of its history."""
        network, table = self._network, torch.from_numpy(self._domain.table([parameters]))
        assert isinstance(network, FieldNetwork)
        unit = network.unit_points(torch.from_numpy(points).float()[None], table)
        fields = network.fields(Loads.of([history]), table, padded([times]), unit)
        return {name: values[0].squeeze(-1).numpy() for name, values in fields.items()}

    def _batch(
        self, time: Values, stretch: Values, voltage: Values, given: Mapping[str, Values]
    ) -> tuple[Loads, dict[str, Tensor], Tensor, torch.Size]:
        """Checked inputs as one batch: the loads, all numbers (case,), their table, and their shape (…, n)."""
        if torch.compiler.is_exporting():
            raise InputError("the steps of a whole history depend on its rows: export `step`")
        values = arguments.with_defaults(self._domain, given)
        dtype = precision([stretch, voltage, *values.values()])
        columns = list(map(as_tensor, (time, stretch, voltage), _COLUMNS))
        try:
            columns = torch.broadcast_tensors(
                *columns, *(as_tensor(value, key)[..., None] for key, value in values.items())
            )
        except RuntimeError:
            raise InputError(
                "time, stretch and voltage must broadcast to (…, n), and parameters to (…)"
            ) from None
        shape = columns[0].shape
        if not shape or shape[-1] < 2 or not columns[0].numel():
            raise InputError("a history needs at least two rows")
        times, stretches, voltages, *rest = (column.reshape(-1, shape[-1]) for column in columns)
        numbers = {key: column[:, 0] for key, column in zip(values, rest, strict=True)}
        look(_check_history, times, stretches, voltages)
        look(partial(arguments.check_loads, self._domain), stretches, voltages)
        look(partial(arguments.cases_of, self._domain, numbers), *numbers.values())
        loads = Loads(times, torch.stack([stretches, voltages], dim=2).to(dtype))
        return loads, numbers, self._table(numbers, len(times)).to(dtype), shape

    def _check_step(
        self, names: Sequence[str], state: Tensor, dt: Tensor, stretch: Tensor, voltage: Tensor
    ) -> None:
        arguments.check_finite(names, state, dt, stretch, voltage)
        if not len(dt) or (dt < 0).any() or (stretch <= 0).any():
            raise InputError("a step needs a case, a dt that is not negative, and a positive stretch")
        arguments.check_loads(self._domain, stretch, voltage)

    def _table(self, numbers: Mapping[str, Tensor], cases: int) -> Tensor:
        columns = [numbers[key] for key in self._domain.parameters]
        return torch.stack(columns, dim=1) if columns else torch.empty(cases, 0)

    def _warn(
        self, keys: Sequence[str], time: Tensor, values: Tensor, peaks: Tensor, *numbers: Tensor
    ) -> None:
        """Of all that is wrong with a batch. The `peaks` (case,) of its criticality are NaN if they are not known."""
        rows = list(map(History.of, time.numpy(), *values.double().permute(2, 0, 1).numpy()))
        cases = arguments.cases_of(self._domain, keys, *numbers) or [{}] * len(rows)
        found = self._verdicts(rows, cases, None if peaks.isnan().any() else peaks.numpy())
        warn_outside(self._domain.all_outside(cases, [*map(_reached, rows, (each.point for each in found))]))
        warn_unstable(found, self._domain.ranges)


def load_model(model: str | Path) -> Surrogate:
    """Load a folder that training wrote, or a shipped model such as "vhb4910-node" or "circular-node"."""
    return Surrogate(*storage.load(model))


@torch.no_grad()
def curves_of(
    network: CurveNetwork,
    histories: Sequence[History],
    parameters: Sequence[Mapping[str, float]],
    times: Sequence[NDArray],
) -> list[Tensor]:
    """Curves (n, output) of each case at its `times`, with any criticality last, in batches of bounded size."""
    curves: dict[int, Tensor] = {}
    lengths = [max(len(at), len(each.time)) for at, each in zip(times, histories, strict=True)]
    waiting = sorted(range(len(times)), key=lambda case: -lengths[case])
    while waiting:
        size = max(1, _ROWS_PER_BATCH // lengths[waiting[0]])
        cases, waiting = waiting[:size], waiting[size:]
        table = torch.from_numpy(network.domain.table([parameters[case] for case in cases]))
        steps = _guarded(network.steps, Loads.of([histories[case] for case in cases]), table)
        at = padded([times[case] for case in cases])
        queries = Queries.locate(steps, at)
        batch = network.answer(steps, table, queries, at).double()
        if network.domain.knows_stability:
            batch[..., -1] = criticality_along(network, batch[..., -1], queries.values[..., 1])
        curves |= {case: values[: len(times[case])] for case, values in zip(cases, batch, strict=True)}
    return [curves[case] for case in range(len(times))]


def followed_history(loading: Loading, times: NDArray[np.float64]) -> History:
    """The history that a network follows, for a case with the output `times`."""
    # A wave has far more rows than its shape needs, and was trained on at its output times.
    return loading.history().at(times) if loading.has_waves else loading.history()


def judged_history(loading: Loading) -> History:
    """The history on which a case is judged, whichever output times it asks for."""
    return followed_history(loading, output_times(loading, Adaptive().samples))


def _reached(history: History, point: CriticalPoint | None) -> History:
    """The history up to its critical point, since later loads never act."""
    if point is None or point.time == history.time[0]:
        return history
    end = point.time, np.interp(point.time, history.time, history.stretch), point.voltage
    is_before = history.time < point.time
    return History.of(
        *(np.append(x[is_before], last) for x, last in zip(history.columns.values(), end, strict=True))
    )


def _with_verdict(prediction: Prediction, verdict: Verdict) -> Prediction:
    if (point := verdict.point) is None:
        return replace(prediction, is_near_limit=verdict.is_near)
    time = prediction.curves["time"]
    is_lost = (time > point.time) | (time[0] == point.time)
    learned = [name for name in prediction.curves if name in prediction.lower or name not in _COLUMNS]
    curves, lower, upper = (
        {name: np.where(is_lost, np.nan, each[name]) for name in learned if name in each}
        for each in (prediction.curves, prediction.lower, prediction.upper)
    )
    return Prediction({**prediction.curves, **curves}, lower, upper, prediction.outside, *point)


def _check_history(time: Tensor, stretch: Tensor, voltage: Tensor) -> None:
    arguments.check_finite(_COLUMNS, time, stretch, voltage)
    if (time.diff() < 0).any() or (stretch <= 0).any():
        raise InputError("time must not run backwards, and the stretch must be positive")


def _guarded(function: Any, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except OverflowError:
        raise InputError(
            f"the history needs more than {MAX_STEPS:,} steps of this model: it is far too long"
        ) from None
