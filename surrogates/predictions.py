"""A network's predictions for whole cases, in NumPy and in batches of bounded size."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dielast.simulate.cases.case import output_times
from dielast.simulate.cases.history import History
from dielast.simulate.cases.loading import Loading
from dielast.simulate.cases.solvers import Adaptive
from dielast.surrogates import intervals
from dielast.surrogates.data.loads import Loads, Queries, padded
from dielast.surrogates.networks.fields import FieldNetwork
from dielast.surrogates.networks.network import CurveNetwork
from dielast.surrogates.networks.stability import Verdict, criticality_along
from dielast.surrogates.protocol import Arrays, Prediction, Question
from dielast.surrogates.storage import Description

_ROWS_PER_BATCH = 30_000


def followed_history(loading: Loading, times: NDArray[np.float64]) -> History:
    """The history that a network follows, for a case with the output `times`."""
    # A wave has far more rows than its shape needs, and was trained on at its output times.
    return loading.history().at(times) if loading.has_waves else loading.history()


def judged_history(loading: Loading) -> History:
    """The history on which a case is judged, whichever output times it asks for."""
    return followed_history(loading, output_times(loading, Adaptive().samples))


@torch.no_grad()
def curves_of(
    network: CurveNetwork,
    histories: Sequence[History],
    parameters: Sequence[Mapping[str, float]],
    times: Sequence[NDArray],
) -> list[Tensor]:
    """Curves (n, output) of each case at its `times`, with any criticality last."""
    curves, domain = dict[int, Tensor](), network.domain
    lengths = [max(len(at), len(each.time)) for at, each in zip(times, histories, strict=True)]
    waiting = sorted(range(len(times)), key=lambda case: -lengths[case])
    while waiting:
        size = max(1, _ROWS_PER_BATCH // lengths[waiting[0]])
        cases, waiting = waiting[:size], waiting[size:]
        table = torch.from_numpy(domain.table([parameters[case] for case in cases]))
        steps = network.steps(Loads.of([histories[case] for case in cases], domain.loads), table)
        at = padded([times[case] for case in cases])
        queries = Queries.locate(steps, at)
        batch = network.answer(steps, table, queries, at).double()
        if domain.knows_stability:
            batch[..., -1] = criticality_along(network, batch[..., -1], queries.values)
        curves |= {case: values[: len(times[case])] for case, values in zip(cases, batch, strict=True)}
    return [curves[case] for case in range(len(times))]


def named(description: Description, curves: Sequence[Tensor]) -> dict[str, Tensor]:
    """A network's outputs by name, with the upper bound of any criticality."""
    found = dict(zip(description.domain.outputs, curves, strict=False))
    if description.domain.knows_stability:
        factor = description.critical_factor or np.nan
        found |= {"criticality": curves[-1], "criticality_upper": factor * curves[-1]}
    return found


def predictions_of(
    description: Description,
    network: CurveNetwork,
    questions: Sequence[Question],
    verdicts: Sequence[Verdict] | None = None,
) -> list[Prediction]:
    """With their intervals, and their fields if it has them. They end where any `verdicts` say."""
    domain, verdicts = description.domain, verdicts or [Verdict()] * len(questions)
    histories, numbers = [each.history for each in questions], [each.numbers for each in questions]
    answers = curves_of(network, histories, numbers, [each.time for each in questions])
    outsides = domain.outside(numbers, list(map(Verdict.reached, verdicts, histories)))
    predictions = []
    for question, values, outside, verdict in zip(questions, answers, outsides, verdicts, strict=True):
        tensors, lower, upper = named(description, values.unbind(1)), {}, {}
        curves = {name: each.numpy() for name, each in tensors.items()}
        nearness = intervals.nearness(curves["criticality"]) if domain.knows_stability else 1.0
        for name in domain.outputs:
            multiple, spread = (
                description.half_widths[name],
                intervals.spread(tensors[name], domain, name).numpy(),
            )
            width = (np.nan if multiple is None else multiple) * spread
            width = width * nearness ** description.widenings.get(name, 0.0)
            lower[name], upper[name] = curves[name] - width, curves[name] + width
        nodal = _fields_of(network, question) if description.has_fields else {}
        prediction = _ended(Prediction(curves, lower, upper, outside, nodal=nodal), verdict, question.time)
        loads = question.history.at(question.time).columns
        predictions.append(replace(prediction, curves={**loads, **prediction.curves}))
    return predictions


def _ended(prediction: Prediction, verdict: Verdict, time: NDArray[np.float64]) -> Prediction:
    if (point := verdict.point) is None:
        return replace(prediction, is_near_limit=verdict.is_near)
    is_lost = (time > point.time) | (time[0] == point.time)
    curves, lower, upper = (
        {name: np.where(is_lost, np.nan, values) for name, values in each.items()}
        for each in (prediction.curves, prediction.lower, prediction.upper)
    )
    return Prediction(curves, lower, upper, prediction.outside, point.time, point.voltage, status="unstable")


def _fields_of(network: CurveNetwork, question: Question) -> Arrays:
    if (like := question.like) is None:
        return {}
    assert isinstance(network, FieldNetwork)
    table = torch.from_numpy(network.domain.table([question.numbers]))
    unit = network.unit_points(torch.from_numpy(like.points).float()[None], table)
    fields = network.fields(
        Loads.of([question.history], network.domain.loads), table, padded([like.time]), unit
    )
    return {name: values[0].squeeze(-1).numpy() for name, values in fields.items()}
