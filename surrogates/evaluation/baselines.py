"""Simpler predictors that a network has to beat."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dielast.datasets.progress import Progress
from dielast.datasets.reading.dataset import Dataset
from dielast.datasets.volumes import volume_weights
from dielast.simulate.cases.history import History
from dielast.simulate.cases.interfaces.baseline import HasBaseline
from dielast.simulate.cases.specimens import SPECIMENS
from dielast.simulate.constitutive.material import Material
from dielast.simulate.result import Fields
from dielast.surrogates.data.domain import Domain
from dielast.surrogates.data.examples import EFFECT, Example
from dielast.surrogates.networks.fields import FIELDS

Answer = dict[str, NDArray[np.floating]]  # curves (n,) and fields (frame, node, …) by name
_CURVE_TIMES, _FIELD_TIMES, _SENSORS = 128, 24, 24
_MODES, _SPATIAL_MODES, _SNAPSHOT_CASES = 64, 40, 60
_MAX_CASES = 3000  # kernel regression takes cubic time


def homogeneous_answer(example: Example, fields: Fields | None) -> Answer:
    """The curves and fields of the specimen's homogeneous baseline, or none if it declares none."""
    config, time = example.record.config, example.result.time
    specimen = SPECIMENS[config["specimen"]["kind"]]
    if not issubclass(specimen, HasBaseline):
        return {}
    from dielast.simulate.point.baseline import (
        homogeneous_response,  # loads numba, which predictions do without
    )

    material, film = Material.parse(config["material"]), specimen.baseline(config["specimen"])
    response = homogeneous_response(material, film, example.history, time)
    answer: Answer = {"force": response.force, "charge": response.charge}
    if "force" in example.effects:
        idle = History.of(example.history.time, example.history.stretch)
        answer[EFFECT + "force"] = response.force - homogeneous_response(material, film, idle, time).force
    return (
        answer
        if fields is None
        else answer | response.fields(np.searchsorted(time, fields.time), fields.points)
    )


def _resample(
    time: NDArray[np.float64], values: NDArray[np.floating], at: NDArray[np.float64]
) -> NDArray[np.float64]:
    """`values` (n, …) at the shares `at` of their duration, by linear interpolation."""
    place = np.interp(time[0] + at * (time[-1] - time[0]), time, np.arange(len(time)))
    before = place.astype(int)
    share = (place - before).reshape(-1, *[1] * (values.ndim - 1))
    return values[before] * (1 - share) + values[np.minimum(before + 1, len(time) - 1)] * share


def _shares(example: Example, time: NDArray[np.float64]) -> NDArray[np.float64]:
    first, last = example.history.time[[0, -1]]
    return (time - first) / (last - first)


def _even(count: int) -> NDArray[np.float64]:
    return np.linspace(0, 1, count)


@dataclass(frozen=True)
class _Kernel:
    """Polynomial times Gaussian, on parameters and the sensors of the history."""

    history_weight: float
    width: float

    def __call__(self, a: NDArray[np.float64], b: NDArray[np.float64]) -> NDArray[np.float64]:
        inner, distances = _compare(a, b, self.history_weight)
        return (1 + inner / 8) ** 2 * np.exp(-distances / self.width**2)


def _compare(
    a: NDArray[np.float64], b: NDArray[np.float64], history_weight: float
) -> tuple[NDArray, NDArray]:
    """Inner products and squared distances (a, b) of features, whose last columns are the sensors."""
    weights = np.append(
        np.ones(a.shape[1] - 2 * _SENSORS), np.full(2 * _SENSORS, history_weight**2 / _SENSORS)
    )
    inner = (a * weights) @ b.T
    return inner, (a**2 @ weights)[:, None] + b**2 @ weights - 2 * inner


class Classical:
    """Nearest neighbour, and POD with kernel ridge regression, both over time as a fraction of the duration.

    Each picks its settings for each quantity on the same tuning cases as the network.
    """

    def __init__(
        self,
        dataset: Dataset,
        domain: Domain,
        train: Sequence[Example],
        tuning: Sequence[Example],
        with_fields: bool,
    ) -> None:
        self.dataset, self.domain, self.train = dataset, domain, train[:_MAX_CASES]
        examples, count = [*self.train, *tuning], len(self.train)
        raw = np.array([self._raw_features(example) for example in examples])
        self._mean, self._deviation = raw[:count].mean(axis=0), raw[:count].std(axis=0)
        for load in (slice(-2 * _SENSORS, -_SENSORS), slice(-_SENSORS, None)):
            self._deviation[load] = self._deviation[load].mean()
        self._deviation[self._deviation < 1e-9] = 1.0
        self._features, tuning_features = np.split((raw - self._mean) / self._deviation, [count])

        targets = {
            name: np.array(
                [_resample(e.result.time, e.result.curves[name], _even(_CURVE_TIMES)) for e in examples]
            )
            for name in domain.outputs
        }
        for name in set(domain.outputs).intersection(*(example.unpowered for example in examples)):
            changes = ((e.result.time, e.result.curves[name] - e.unpowered[name]) for e in examples)
            targets[EFFECT + name] = np.array([_resample(*change, _even(_CURVE_TIMES)) for change in changes])
        self._spatial: dict[str, NDArray[np.float64]] = {}
        self._node_weights = np.empty(0)
        if with_fields:
            targets |= self._field_targets(examples)
        self._neighbour_weights = {
            name: min(
                (0.5, 1, 2, 4, 8),
                key=lambda weight: _misfit(values[self._nearest(tuning_features, weight)], values[count:]),
            )
            for name, values in targets.items()
        }
        self._targets = {name: values[:count] for name, values in targets.items() if name not in FIELDS}
        self._regressors: dict[str, Callable[[NDArray], NDArray]] = {}
        best = dict.fromkeys(targets, np.inf)
        for name, regressor in self._candidates({name: values[:count] for name, values in targets.items()}):
            if (misfit := _misfit(regressor(tuning_features), targets[name][count:])) < best[name]:
                best[name], self._regressors[name] = misfit, regressor

    def _raw_features(self, example: Example) -> NDArray[np.float64]:
        history, values = example.history, self.domain.table([example.parameters])[0].astype(float)
        positive = np.array([self.domain.ranges[key][0] > 0 for key in self.domain.parameters], bool)
        values[positive] = np.log(values[positive])
        sensors = (
            _resample(history.time, load, _even(_SENSORS)) for load in (history.stretch, history.voltage)
        )
        return np.concatenate([values, [np.log(np.ptp(history.time))], *sensors])

    def _nearest(self, features: NDArray[np.float64], history_weight: float) -> NDArray[np.int64]:
        return _compare(features, self._features, history_weight)[1].argmin(axis=1)

    def _fields(self, example: Example) -> Fields:
        fields = self.dataset.load(example.record.id).fields
        assert fields is not None
        return fields

    def _snapshots(self, fields: Fields, name: str) -> NDArray[np.float32]:
        """(frame, node × component), weighted so that the Euclidean norm is the one over the volume."""
        values = getattr(fields, name)
        return (values.reshape(*values.shape[:2], -1) * self._node_weights).reshape(len(values), -1)

    def _field_targets(self, examples: Sequence[Example]) -> dict[str, NDArray[np.float64]]:
        sample = [self._fields(example) for example in self.train[:_SNAPSHOT_CASES]]
        self._node_weights = np.sqrt(volume_weights(sample[0]))[:, None].astype(np.float32)
        for name in FIELDS:
            snapshots = [self._snapshots(fields, name)[i % 3 :: 3] for i, fields in enumerate(sample)]
            self._spatial[name] = _modes(np.vstack(snapshots).astype(float), _SPATIAL_MODES)
        targets: dict[str, list[NDArray[np.float64]]] = {name: [] for name in FIELDS}
        with Progress("Fitting baselines", len(examples)) as progress:
            for example in examples:
                fields = self._fields(example)
                for name, modes in self._spatial.items():
                    amplitudes = self._snapshots(fields, name) @ modes.T
                    targets[name].append(_resample(fields.time, amplitudes, _even(_FIELD_TIMES)).ravel())
                progress.advance()
        return {name: np.array(rows) for name, rows in targets.items()}

    def _candidates(
        self, targets: Mapping[str, NDArray[np.float64]]
    ) -> Iterator[tuple[str, Callable[[NDArray], NDArray]]]:
        means = {name: values.mean(axis=0) for name, values in targets.items()}
        modes = {name: _modes(values - means[name], _MODES) for name, values in targets.items()}
        amplitudes = {name: (values - means[name]) @ modes[name].T for name, values in targets.items()}
        for kernel in (_Kernel(weight, width) for weight in (0.7, 2, 6) for width in (6, 20, 60)):
            eigenvalues, vectors = np.linalg.eigh(kernel(self._features, self._features))
            for ridge in 10.0 ** np.arange(-6, 2):
                for name in targets:
                    weights = vectors @ (
                        vectors.T @ amplitudes[name] / (np.abs(eigenvalues) + ridge)[:, None]
                    )

                    def regressor(
                        at: NDArray, k: _Kernel = kernel, w: NDArray = weights, name: str = name
                    ) -> NDArray:
                        return means[name] + k(at, self._features) @ w @ modes[name]

                    yield name, regressor

    def answers(self, example: Example, fields: Fields | None) -> dict[str, Answer]:
        """Both baselines' answers for a case. Fields are given only on the mesh of the training set."""
        features = ((self._raw_features(example) - self._mean) / self._deviation)[None]
        shares = _shares(example, example.result.time)
        nearest: Answer = {}
        pod: Answer = {}
        for name, regressor in self._regressors.items():
            neighbour = self._nearest(features, self._neighbour_weights[name])[0]
            if name in self._targets:
                nearest[name] = np.interp(shares, _even(_CURVE_TIMES), self._targets[name][neighbour])
                pod[name] = np.interp(shares, _even(_CURVE_TIMES), regressor(features)[0])
            elif fields is not None and len(fields.points) == len(self._node_weights):
                theirs, frames = self._fields(self.train[neighbour]), _shares(example, fields.time)
                nearest[name] = _resample(theirs.time, getattr(theirs, name), frames)
                amplitudes = _resample(
                    _even(_FIELD_TIMES), regressor(features).reshape(_FIELD_TIMES, -1), frames
                )
                weighted = (amplitudes @ self._spatial[name]).reshape(len(frames), len(fields.points), -1)
                pod[name] = (weighted / self._node_weights).reshape(nearest[name].shape)
        return {"nearest neighbour": nearest, "POD and kernel ridge": pod}


def _modes(rows: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    """The leading POD modes (mode, column) of snapshots (row, column), by the method of snapshots."""
    energies, vectors = np.linalg.eigh(rows @ rows.T)
    kept = np.flatnonzero(energies > 1e-13 * energies[-1])[::-1][:count]
    return (vectors[:, kept] / np.sqrt(energies[kept])).T @ rows


def _misfit(predicted: NDArray[np.float64], expected: NDArray[np.float64]) -> float:
    norms = np.maximum(np.linalg.norm(expected, axis=1), 1e-300)
    return float(np.median(np.linalg.norm(predicted - expected, axis=1) / norms))
