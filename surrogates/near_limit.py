"""The second round of a design: those of its cases that a first model puts near the limit of stability."""

from itertools import batched

from dielast.datasets.progress import Progress
from dielast.datasets.sweeps.design import Design
from dielast.simulate.cases.case import Case
from dielast.simulate.errors import InputError
from dielast.surrogates.model import Surrogate
from dielast.surrogates.predictions import judged_history

_CASES_AT_ONCE = 512


def near_the_limit(design: Design, model: Surrogate, band: float) -> list[Case]:
    """The cases that `model` calls unstable if their odd loads rise by the share `band`, and stable if they fall."""
    if not model.knows_stability:
        raise InputError("near needs a model that knows stability, and this one saw too few unstable cases")
    if type(band) is not float or not 0 < band < 1:
        raise InputError(f"band={band!r}: should be a share between 0 and 1")

    def among(cases: list[Case], factor: float, is_lost: bool) -> list[Case]:
        histories = [judged_history(case.loading).scaled(model.domain.odd_loads, factor) for case in cases]
        verdicts = model.verdicts(histories, [model.numbers(case.config()) for case in cases])
        return [
            case for case, each in zip(cases, verdicts, strict=True) if (each.point is not None) == is_lost
        ]

    chosen = []
    with Progress("Choosing cases near the limit", design.cases) as progress:
        for count, cases in enumerate(batched(design.sample(), _CASES_AT_ONCE)):
            chosen += among(among(list(cases), 1 + band, True), 1 - band, False)
            progress.update(count * _CASES_AT_ONCE + len(cases))
    return chosen
