"""The error of a step in the terms' states, and its removal from a vibration, in which it would add up.

TR-BDF2 makes a frequency slightly low, so its error in the phase grows with each period. Taking the estimated error e
off the end of a step would gain an order, but lose the stability. So e first passes through the stage, whose tangent
sheds what stiff modes hold of it (Hosea and Shampine, Applied Numerical Mathematics 20, 1996). With F for one passage,
(A F² + (1 - A) F³) e is taken off. A linear vibration is then of fourth order, and still L-stable.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from math import sqrt
from operator import add

from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.fe.terms.motion import Motion
from dielast.simulate.fe.terms.term import Array, StepError, Term
from dielast.simulate.integration.tr_bdf2 import DIAGONAL, ERROR

_A = (9 - sqrt(2)) / 4
# Of the error's square. If a passage leaves less, the error is not that of a vibration which the steps follow. Where
# viscosity far outweighs inertia, it would even grow by being taken off, since the viscous strains keep theirs.
_LASTING = 0.5


def errors_in(term: int, step: Sequence[TimeLevel]) -> Array:
    """The estimated errors of a term's internal variables, after the three levels of a `step`."""
    h = step[-1].elapsed - step[0].elapsed
    start, middle, end = step[0].onward[term], step[1].state.accounts[term], step[2].state.accounts[term]
    return h * ERROR[0] * start.rates + h * ERROR[1] * middle.rates + h * ERROR[2] * end.rates


def with_errors(newton: Newton, step: Sequence[TimeLevel]) -> TimeLevel:
    """The end of the `step` that was just taken, with its `errors`, and `corrected` if the body has mass."""
    end, terms = step[-1], newton.problem.terms
    timed = [i for i, term in enumerate(terms) if type(term).error_load is not Term.error_load]
    if not timed:
        return end
    h = end.elapsed - step[0].elapsed
    errors = _passing(newton, {i: errors_in(i, step) for i in timed}, DIAGONAL * h)
    end = replace(end, errors=errors)
    if not newton.problem.mass:
        return end
    moving = {i: term for i, term in enumerate(terms) if isinstance(term, Motion)}
    once = {i: term.left_of(errors[i]) for i, term in moving.items()}
    twice = {i: moving[i].left_of(each) for i, each in _passing(newton, once, DIAGONAL * h).items()}
    thrice = {i: moving[i].left_of(each) for i, each in _passing(newton, twice, DIAGONAL * h).items()}
    before, after = (sum(term.square(each[i], h) for i, term in moving.items()) for each in (twice, thrice))
    if not after > _LASTING * before:
        return end
    accounts = list(end.state.accounts)
    for i in moving:
        # The stage makes `in_end` of an error in its base, and the rates are the difference of the two over its step.
        in_base, in_end = _A * once[i] + (1 - _A) * twice[i], _A * twice[i] + (1 - _A) * thrice[i]
        accounts[i] = replace(
            accounts[i],
            internal=accounts[i].internal - in_end,
            rates=accounts[i].rates - (in_end - in_base) / (DIAGONAL * h),
        )
    return replace(end, corrected=tuple(accounts))


def _passing(newton: Newton, errors: Mapping[int, Array], stage: float) -> dict[int, StepError]:
    """`errors` in the bases of some terms, with the response of a stage of this step (s) to them all."""
    terms = newton.problem.terms
    response = newton.linear.solve(
        reduce(add, [terms[i].error_load(each, stage) for i, each in errors.items()])
    )
    return {i: StepError(each, response, stage, newton.problem.mass) for i, each in errors.items()}
