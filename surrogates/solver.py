"""The solver as a `Predictor`."""

from collections.abc import Sequence

import numpy as np

from dielast.simulate.cases.history import with_rows
from dielast.simulate.cases.loading import Table
from dielast.simulate.run import solve
from dielast.surrogates.protocol import Prediction, Question, with_effects


class Solver:
    """It gives curves, which are NaN from where the case ends early."""

    def answer(self, questions: Sequence[Question]) -> list[Prediction]:
        return with_effects(lambda asked: list(map(_solved, asked)), questions)


def _solved(question: Question) -> Prediction:
    assert question.case is not None
    history, time = question.history, question.time
    rows = history.at(with_rows(history.time, time))
    result = solve(question.case.replace(loading=Table.from_arrays(rows.time, **rows.loads)))
    end = result.time.max(initial=rows.time[0])
    is_solved, curves = (time < end) | (result.status == "ok"), {}
    for name in (*(each.name for each in question.case.channels.responses), *result.curves):
        curves[name] = np.full(len(time), np.nan)
        if is_solved.any():
            curves[name][is_solved] = np.interp(time[is_solved], result.time, result.curves[name])
    return Prediction(
        curves,
        critical_time=float(end) if result.status == "unstable" else None,
        critical_voltage=result.critical_voltage,
        status=result.status,
        message=result.message,
    )
