"""A trained surrogate, as users call it."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from dielast.simulate.cases.case import Case, output_times
from dielast.simulate.cases.loading import Chirp, History, Loading, Sine
from dielast.simulate.cases.solvers import Adaptive
from dielast.simulate.errors import InputError
from dielast.surrogates import intervals, storage
from dielast.surrogates.data import inputs
from dielast.surrogates.data.loads import MAX_STEPS, Loads, padded
from dielast.surrogates.networks.fields import FieldNetwork
from dielast.surrogates.networks.network import CurveNetwork
from dielast.surrogates.networks.stability import CriticalPoint, critical_points

_Values = ArrayLike | Tensor
_ROWS_PER_BATCH = 30_000


class ExtrapolationWarning(UserWarning):
    """An input lies outside the range of the training set, where neither values nor intervals hold."""


class InstabilityWarning(UserWarning):
    """The model foresees that a case loses its stability, after which its values mean nothing."""


@dataclass(frozen=True)
class Prediction:
    """Curves (n,) of one case by name, as in a `Result`, and the bounds of their 90% intervals.

    The bounds are NaN if the dataset had too few cases to calibrate them. `outside` has a sentence for
    each input beyond the training set. If the case is foreseen to lose its stability, `critical_time` (s) and
    `critical_voltage` (kV) say where, and the predicted curves and bounds are NaN after that.
    """

    curves: Mapping[str, NDArray[np.float64]]
    lower: Mapping[str, NDArray[np.float64]]
    upper: Mapping[str, NDArray[np.float64]]
    outside: Mapping[str, str]
    critical_time: float | None = None
    critical_voltage: float | None = None


class Surrogate:
    """A trained Neural ODE or DeepONet, from `load_model` or `train`."""

    def __init__(self, description: storage.Description, network: CurveNetwork) -> None:
        self._description, self._network, self._domain = description, network, description.domain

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
        time: _Values,
        stretch: _Values,
        voltage: _Values,
        parameters: Mapping[str, _Values] | None = None,
    ) -> dict[str, Tensor]:
        """Force (mN), charge (nC) and any other curves, each (…, n), differentiable in all inputs.

        `time` (s), `stretch` and `voltage` (kV) broadcast to (…, n), and are linear between rows. Each of
        `parameters` broadcasts to (…); one that is left out takes its value in the base case of the
        training design, which for the shipped sheets is `VHB4910` at a pre-stretch of 2. The curves go on
        smoothly past an instability, of which an `InstabilityWarning` tells.
        """
        loads, table, shape = self._batch(time, stretch, voltage, parameters or {})
        curves = _guarded(self._network, loads, table, loads.time)
        return {name: curves[..., i].reshape(shape) for i, name in enumerate(self._domain.outputs)}

    def fields(
        self,
        time: _Values,
        stretch: _Values,
        voltage: _Values,
        points: _Values,
        parameters: Mapping[str, _Values] | None = None,
    ) -> dict[str, Tensor]:
        """A DeepONet's fields at `points` (point, 3) of the undeformed body in mm; the rest as for `curves`.

        Returns displacement (…, n, point, 3) in mm, potential (…, n, point) in kV and Cauchy stress
        (…, n, point, 6) in kPa, as in `Fields`. On a sheet the points lie in the eighth X1, X2, X3 ≥ 0, and on
        an actuator in its section as mounted.
        """
        network = self._network
        if not (isinstance(network, FieldNetwork) and self._description.has_fields):
            raise InputError(
                "this model has no fields: they need a DeepONet that was trained on finite elements"
            )
        loads, table, shape = self._batch(time, stretch, voltage, parameters or {})
        positions = _tensor(points, "points").float()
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
        points = self._critical_points((judged_history(case.loading) for case in cases), parameters)
        predictions = self._predict(histories, parameters, times, points)
        _warn([prediction.outside for prediction in predictions])
        _warn_unstable(points)
        return list(map(_cut_short, predictions, points))

    def _critical_points(
        self, histories: Iterable[History], parameters: Sequence[Mapping[str, float]]
    ) -> list[CriticalPoint | None]:
        if not self.knows_stability:
            return [None] * len(parameters)
        return _guarded(critical_points, self._network, histories, parameters)

    def _numbers(self, config: Mapping[str, Any]) -> dict[str, float]:
        """The parameters of a case, if it is of the kind that the model was trained on."""
        numbers, labels = inputs.split_config(config)
        ours, theirs = (
            {key: value for key, value in each.items() if key not in inputs.DISCRETISATION}
            for each in (self._domain.labels, labels)
        )
        if difference := inputs.first_difference(ours, theirs):
            hint = f"; give specimen={difference[1]}" * (difference[0] == "specimen.kind")
            raise InputError(
                "the model was trained with {0}={1}, and cannot answer for {0}={2}".format(*difference) + hint
            )
        for key in sorted(numbers.keys() ^ self._domain.ranges.keys()):
            raise InputError(
                f"the model was trained {'without' if key in numbers else 'with'} {key}, unlike this case"
            )
        self._check_signs(numbers)
        return numbers

    def _check_signs(self, numbers: Mapping[str, float]) -> None:
        for key, (low, high) in self.parameters.items():
            if low > 0 >= numbers[key]:
                raise InputError(
                    f"{key}={numbers[key]:g} must be positive: the model knows {low:.4g} to {high:.4g}"
                )

    def _predict(
        self,
        histories: Sequence[History],
        parameters: Sequence[Mapping[str, float]],
        times: Sequence[NDArray],
        points: Sequence[CriticalPoint | None] = (),
    ) -> list[Prediction]:
        """Each case at all its `times`. Its loads are checked only up to any critical point in `points`."""
        predictions, answers = [], curves_of(self._network, histories, parameters, times)
        for history, numbers, at, values, point in zip_longest(histories, parameters, times, answers, points):
            curves, lower, upper = dict(vars(_sampled(history, at))), {}, {}
            for column, (name, output) in zip(values.T, self._domain.outputs.items(), strict=False):
                multiple = self._description.half_widths[name]
                width = (np.nan if multiple is None else multiple) * intervals.spread(column, output).numpy()
                curves[name] = column.numpy()
                lower[name], upper[name] = curves[name] - width, curves[name] + width
            outside = self._domain.outside(numbers, _reached(history, point))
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
        self, time: _Values, stretch: _Values, voltage: _Values, given: Mapping[str, _Values]
    ) -> tuple[Loads, Tensor, torch.Size]:
        """Checked inputs as one batch, and the shape (…, n) to give back. It gives the warnings about them."""
        domain = self._domain
        for key in sorted(given.keys() - domain.ranges.keys()):
            raise InputError(
                f"{key} is not a parameter; the model takes {', '.join(domain.parameters) or 'none'}"
            )
        values: dict[str, _Values] = {key: low for key, (low, high) in self.parameters.items() if low == high}
        values = (
            {key: domain.defaults[key] for key in domain.parameters if key in domain.defaults}
            | values
            | dict(given)
        )
        for key in sorted(set(domain.parameters) - values.keys()):
            raise InputError(
                f"{key} varied in training, and the model has no default for it: give it in parameters"
            )
        named = {"time": time, "stretch": stretch, "voltage": voltage}
        columns = [_tensor(value, key) for key, value in named.items()]
        try:
            columns = torch.broadcast_tensors(
                *columns, *(_tensor(value, key)[..., None] for key, value in values.items())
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
        if (times.diff() < 0).any() or (stretches <= 0).any():
            raise InputError("time must not run backwards, and the stretch must be positive")
        self._check_signs({key: column.min().item() for key, column in numbers.items()})
        rows = [
            History(*each)
            for each in zip(*(c.detach().numpy() for c in (times, stretches, voltages)), strict=True)
        ]
        plain = {key: column.tolist() for key, column in numbers.items()}
        cases = [{key: plain[key][i] for key in plain} for i in range(len(rows))]
        points = self._critical_points(rows, cases)
        _warn(list(map(domain.outside, cases, map(_reached, rows, points))))
        _warn_unstable(points)
        table = torch.stack([times[:, 0], *(numbers[key] for key in domain.parameters)], dim=1)[:, 1:].float()
        return Loads(times, torch.stack([stretches, voltages], dim=2).float()), table, shape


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
    """Curves (n, output) of each case at its `times`, computed in batches of bounded size."""
    curves: list[Tensor] = []
    size = max(
        1, _ROWS_PER_BATCH // max(map(len, [*times, *(history.time for history in histories)]), default=1)
    )
    for start in range(0, len(times), size):
        part = slice(start, start + size)
        table = torch.from_numpy(network.domain.table(parameters[part]))
        batch = _guarded(network, Loads.of(histories[part]), table, padded(times[part])).double()
        curves += [values[: len(at)] for values, at in zip(batch, times[part], strict=True)]
    return curves


def followed_history(loading: Loading, times: NDArray[np.float64]) -> History:
    """The history that a network follows, for a case with the output `times`."""
    # A wave has far more rows than its shape needs, and was trained on at its output times.
    return _sampled(loading.history(), times) if isinstance(loading, Sine | Chirp) else loading.history()


def judged_history(loading: Loading) -> History:
    """The history on which a case is judged, whichever output times it asks for."""
    return followed_history(loading, output_times(loading, loading.history().time, Adaptive().samples))


def _reached(history: History, point: CriticalPoint | None) -> History:
    """The history up to its critical point, since later loads never act."""
    if point is None or point.time == history.time[0]:
        return history
    end = point.time, np.interp(point.time, history.time, history.stretch), point.voltage
    is_before = history.time < point.time
    return History(
        *(np.append(x[is_before], last) for x, last in zip(vars(history).values(), end, strict=True))
    )


def _cut_short(prediction: Prediction, point: CriticalPoint | None) -> Prediction:
    if point is None:
        return prediction
    time = prediction.curves["time"]
    is_lost = (time > point.time) | (time[0] == point.time)
    curves, lower, upper = (
        {name: np.where(is_lost, np.nan, each[name]) for name in prediction.lower}
        for each in (prediction.curves, prediction.lower, prediction.upper)
    )
    return Prediction({**prediction.curves, **curves}, lower, upper, prediction.outside, *point)


def _warn_unstable(points: Sequence[CriticalPoint | None]) -> None:
    if found := [point for point in points if point is not None]:
        cases = f" (the first of {len(found)} among {len(points)} cases)" if len(points) > 1 else ""
        sentence = "the model foresees a loss of stability at t = {:.4g} s and {:.4g} kV".format(*found[0])
        warnings.warn(sentence + cases, InstabilityWarning, skip_file_prefixes=(str(Path(__file__).parent),))


def _guarded(function: Any, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except OverflowError:
        raise InputError(
            f"the history needs more than {MAX_STEPS:,} steps of this model: it is far too long"
        ) from None


def _sampled(history: History, at: NDArray[np.float64]) -> History:
    return History(
        at, np.interp(at, history.time, history.stretch), np.interp(at, history.time, history.voltage)
    )


def _tensor(values: _Values, name: str) -> Tensor:
    tensor = values.cpu().double() if isinstance(values, Tensor) else torch.tensor(np.asarray(values, float))
    if not tensor.isfinite().all():
        raise InputError(f"{name} is not finite")
    return tensor


def _warn(outside: Sequence[Mapping[str, str]]) -> None:
    for name, sentence in {name: each[name] for each in reversed(outside) for name in each}.items():
        count = sum(name in each for each in outside)
        cases = f" ({count} of {len(outside)} cases)" if len(outside) > 1 else ""
        warnings.warn(
            sentence + cases, ExtrapolationWarning, skip_file_prefixes=(str(Path(__file__).parent),)
        )
