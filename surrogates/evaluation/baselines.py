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
from dielast.surrogates.data.examples import Example
from dielast.surrogates.networks.fields import FIELDS
from dielast.surrogates.protocol import Prediction, Question, with_effects

type Array = NDArray[np.float64]
type _Key = tuple[str, str]  # the part of a `Prediction`, and a name in it
_CURVE_TIMES, _FIELD_TIMES, _SENSORS = 128, 24, 24
_MODES, _SPATIAL_MODES, _SNAPSHOT_CASES = 64, 40, 60
_MAX_CASES = 3000  # kernel regression takes cubic time


class Homogeneous:
    """The specimen's homogeneous idealisation. It gives nothing for one that declares none."""

    def answer(self, questions: Sequence[Question]) -> list[Prediction]:
        return with_effects(lambda asked: list(map(_homogeneous, asked)), questions)


def _homogeneous(question: Question) -> Prediction:
    config, time, like = question.config, question.time, question.like
    specimen = SPECIMENS[config["specimen"]["kind"]]
    if not issubclass(specimen, HasBaseline):
        return Prediction({})
    # It loads numba, which predictions do without.
    from dielast.simulate.point.baseline import homogeneous_response

    material, film = Material.parse(config["material"]), specimen.baseline(config["specimen"])
    response = homogeneous_response(material, film, question.history, time)
    nodal = {} if like is None else response.fields(np.searchsorted(time, like.time), like.points)
    return Prediction({"force": response.force, "charge": response.charge}, nodal=nodal)


def _resample(
    time: NDArray[np.float64], values: NDArray[np.floating], at: NDArray[np.float64]
) -> NDArray[np.float64]:
    """`values` (n, …) at the shares `at` of their duration, by linear interpolation."""
    place = np.interp(time[0] + at * (time[-1] - time[0]), time, np.arange(len(time)))
    before = place.astype(int)
    share = (place - before).reshape(-1, *[1] * (values.ndim - 1))
    return values[before] * (1 - share) + values[np.minimum(before + 1, len(time) - 1)] * share


def _shares(history: History, time: Array) -> Array:
    first, last = history.time[[0, -1]]
    return (time - first) / (last - first)


def _even(count: int) -> NDArray[np.float64]:
    return np.linspace(0, 1, count)


class SampledCases:
    """The training and the tuning cases as features, and as targets over time as a fraction of the duration.

    Both baselines that use them pick their settings for each target on the same tuning cases as the network.
    """

    def __init__(
        self,
        dataset: Dataset,
        domain: Domain,
        train: Sequence[Example],
        tuning: Sequence[Example],
        with_fields: bool,
    ) -> None:
        self._dataset, self._loads, self.train = dataset, domain.loads, train[:_MAX_CASES]
        self._varied = domain.varied
        examples, count = [*self.train, *tuning], len(self.train)
        raw = np.array([self._raw_features(each.parameters, each.history) for each in examples])
        self._sensors = len(domain.loads) * _SENSORS
        self._mean, self._deviation = raw[:count].mean(axis=0), raw[:count].std(axis=0)
        by_load = self._deviation[-self._sensors :].reshape(-1, _SENSORS)
        self._deviation[-self._sensors :] = by_load.mean(axis=1).repeat(_SENSORS)
        self._deviation[self._deviation < 1e-9] = 1.0
        self.features, self.tuning_features = np.split((raw - self._mean) / self._deviation, [count])

        times, even = [example.result.time for example in examples], _even(_CURVE_TIMES)
        curves = {("curves", name): [e.result.curves[name] for e in examples] for name in domain.outputs}
        for name in set(domain.outputs).intersection(*(example.unpowered for example in examples)):
            curves["effects", name] = [e.result.curves[name] - e.unpowered[name] for e in examples]
        targets = {
            key: np.array([_resample(*row, even) for row in zip(times, each, strict=True)])
            for key, each in curves.items()
        }
        self.spatial_modes, self.node_weights = dict[str, Array](), np.empty(0)
        targets |= self._field_targets(examples) if with_fields else {}
        self.targets = {key: values[:count] for key, values in targets.items()}
        self._tuning_targets = {key: values[count:] for key, values in targets.items()}

    def _raw_features(self, numbers: Mapping[str, float], history: History) -> Array:
        shares = [each.share_of(numbers[each.key]) for each in self._varied]
        sensors = (_resample(history.time, history.loads[each.name], _even(_SENSORS)) for each in self._loads)
        return np.concatenate([shares, [np.log(np.ptp(history.time))], *sensors])

    def compare(self, features: Array, history_weight: float) -> tuple[Array, Array]:
        """The inner products and the squared distances (case, training case) of `features` (case, feature)."""
        weights = np.ones(features.shape[1])
        weights[-self._sensors :] = history_weight**2 / _SENSORS
        inner = (features * weights) @ self.features.T
        return inner, (features**2 @ weights)[:, None] + self.features**2 @ weights - 2 * inner

    def misfit(self, key: _Key, predicted: Array) -> float:
        """The median relative error on the tuning cases."""
        expected = self._tuning_targets[key]
        norms = np.maximum(np.linalg.norm(expected, axis=1), 1e-300)
        return float(np.median(np.linalg.norm(predicted - expected, axis=1) / norms))

    def fields(self, example: Example) -> Fields:
        fields = self._dataset.load(example.record.id).fields
        assert fields is not None
        return fields

    def _weighted(self, fields: Fields, name: str) -> NDArray[np.float32]:
        """(frame, node × component), weighted so that the Euclidean norm is the one over the volume."""
        values = getattr(fields, name)
        return (values.reshape(*values.shape[:2], -1) * self.node_weights).reshape(len(values), -1)

    def _field_targets(self, examples: Sequence[Example]) -> dict[_Key, Array]:
        sample = [self.fields(example) for example in self.train[:_SNAPSHOT_CASES]]
        self.node_weights = np.sqrt(volume_weights(sample[0]))[:, None].astype(np.float32)
        for name in FIELDS:
            snapshots = [self._weighted(fields, name)[i % 3 :: 3] for i, fields in enumerate(sample)]
            self.spatial_modes[name] = _modes(np.vstack(snapshots).astype(float), _SPATIAL_MODES)
        targets: dict[str, list[Array]] = {name: [] for name in FIELDS}
        with Progress("Fitting baselines", len(examples)) as progress:
            for example in examples:
                fields = self.fields(example)
                for name, modes in self.spatial_modes.items():
                    amplitudes = self._weighted(fields, name) @ modes.T
                    targets[name].append(_resample(fields.time, amplitudes, _even(_FIELD_TIMES)).ravel())
                progress.advance()
        return {("nodal", name): np.array(rows) for name, rows in targets.items()}

    def prediction(
        self,
        question: Question,
        curve: Callable[[_Key, Array], Array],
        field: Callable[[str, Array, Array], Array],
    ) -> Prediction:
        """From a `curve` of the features (1, feature), and a `field` of them at some shares of the duration.

        Fields are given only on the mesh of the training set.
        """
        history, like = question.history, question.like
        features = ((self._raw_features(question.numbers, history) - self._mean) / self._deviation)[None]
        parts: dict[str, dict[str, Array]] = {"curves": {}, "effects": {}, "nodal": {}}
        for part, name in self.targets:
            if part != "nodal":
                values = curve((part, name), features)
                parts[part][name] = np.interp(_shares(history, question.time), _even(_CURVE_TIMES), values)
            elif like is not None and len(like.points) == len(self.node_weights):
                values = field(name, features, _shares(history, like.time))
                parts[part][name] = values.reshape(getattr(like, name).shape)
        return Prediction(parts["curves"], effects=parts["effects"], nodal=parts["nodal"])


class NearestNeighbour:
    def __init__(self, samples: SampledCases) -> None:
        self._samples, self._weights = samples, {}
        nearest = {each: self._nearest(samples.tuning_features, each) for each in (0.5, 1, 2, 4, 8)}
        for key, values in samples.targets.items():
            misfits = {weight: samples.misfit(key, values[cases]) for weight, cases in nearest.items()}
            self._weights[key] = min(misfits, key=misfits.__getitem__)

    def answer(self, questions: Sequence[Question]) -> list[Prediction]:
        return [self._samples.prediction(each, self._curve, self._field) for each in questions]

    def _nearest(self, features: Array, history_weight: float) -> NDArray[np.int64]:
        return self._samples.compare(features, history_weight)[1].argmin(axis=1)

    def _curve(self, key: _Key, features: Array) -> Array:
        return self._samples.targets[key][self._nearest(features, self._weights[key])[0]]

    def _field(self, name: str, features: Array, frames: Array) -> Array:
        (neighbour,) = self._nearest(features, self._weights["nodal", name])
        theirs = self._samples.fields(self._samples.train[neighbour])
        return _resample(theirs.time, getattr(theirs, name), frames)


@dataclass(frozen=True)
class _Kernel:
    """Polynomial times Gaussian, on parameters and the sensors of the history."""

    samples: SampledCases
    history_weight: float
    width: float

    def __call__(self, features: Array) -> Array:
        inner, distances = self.samples.compare(features, self.history_weight)
        return (1 + inner / 8) ** 2 * np.exp(-distances / self.width**2)


class KernelRidge:
    """Kernel ridge regression on the amplitudes of POD modes."""

    def __init__(self, samples: SampledCases) -> None:
        self._samples, self._fits = samples, dict[_Key, tuple[_Kernel, Array]]()
        self._means = {key: values.mean(axis=0) for key, values in samples.targets.items()}
        centred = {key: values - self._means[key] for key, values in samples.targets.items()}
        self._modes = {key: _modes(values, _MODES) for key, values in centred.items()}
        best = dict.fromkeys(centred, np.inf)
        for key, fit in self._candidates({key: each @ self._modes[key].T for key, each in centred.items()}):
            misfit = samples.misfit(key, self._regressed(key, samples.tuning_features, *fit))
            if misfit < best[key]:
                best[key], self._fits[key] = misfit, fit

    def answer(self, questions: Sequence[Question]) -> list[Prediction]:
        return [self._samples.prediction(each, self._curve, self._field) for each in questions]

    def _candidates(self, amplitudes: Mapping[_Key, Array]) -> Iterator[tuple[_Key, tuple[_Kernel, Array]]]:
        for kernel in (_Kernel(self._samples, a, b) for a in (0.7, 2, 6) for b in (6, 20, 60)):
            eigenvalues, vectors = np.linalg.eigh(kernel(self._samples.features))
            for ridge in 10.0 ** np.arange(-6, 2):
                for key, values in amplitudes.items():
                    yield (
                        key,
                        (kernel, vectors @ (vectors.T @ values / (np.abs(eigenvalues) + ridge)[:, None])),
                    )

    def _regressed(self, key: _Key, features: Array, kernel: _Kernel, weights: Array) -> Array:
        return self._means[key] + kernel(features) @ weights @ self._modes[key]

    def _curve(self, key: _Key, features: Array) -> Array:
        return self._regressed(key, features, *self._fits[key])[0]

    def _field(self, name: str, features: Array, frames: Array) -> Array:
        samples, amplitudes = self._samples, self._curve(("nodal", name), features).reshape(_FIELD_TIMES, -1)
        weighted = _resample(_even(_FIELD_TIMES), amplitudes, frames) @ samples.spatial_modes[name]
        return weighted.reshape(len(frames), len(samples.node_weights), -1) / samples.node_weights


def _modes(rows: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    """The leading POD modes (mode, column) of snapshots (row, column), by the method of snapshots."""
    energies, vectors = np.linalg.eigh(rows @ rows.T)
    kept = np.flatnonzero(energies > 1e-13 * energies[-1])[::-1][:count]
    return (vectors[:, kept] / np.sqrt(energies[kept])).T @ rows
