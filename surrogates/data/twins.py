"""Cases that differ in their ids, but of which one repeats the other or its beginning."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.loading import LOADINGS
from dielast.surrogates.data.examples import Example, loads_of, output_names
from dielast.surrogates.data.norms import ROUND_OFF

_SAME = 1e-6  # of a curve's peak


class _Group:
    """Cases with one history and the same output times."""

    def __init__(self, examples: Sequence[Example]) -> None:
        record = examples[0].record
        self.examples, names, loading = examples, output_names(record), record.config["loading"]
        # An example has a wave only at its output times, which depend on its length.
        is_wave = loading["kind"] in ("sine", "chirp")
        history = LOADINGS[loading["kind"]].parse(loading).history() if is_wave else examples[0].history
        self.time = examples[0].result.time - history.time[0]
        self.breakpoints = history.time - history.time[0]
        # Reversing all odd loads is no new test if it leaves the results as they are, but for their signs.
        loads = loads_of(record)
        odd = np.column_stack([history.loads[each.name] for each in loads if each.is_odd]).ravel()
        self.sign = np.sign(odd[(odd != 0).argmax()]) or 1.0
        self.loads = np.stack([(history.loads[c.name] - c.rest) * self.sign**c.is_odd for c in loads])
        self.curves = np.abs(
            [[e.result.curves[name] for name in names] for e in examples]
        )  # (case, curve, time)
        self.parameters = np.array([[e.parameters[key] for key in sorted(e.parameters)] for e in examples])
        self.beginning = np.append(self.loads[:, 0], np.diff(self.loads[:, :2]) / self.breakpoints[1])

    def shares_history_with(self, other: "_Group") -> bool:
        """Whether the loads agree for as long as both last."""
        times = np.union1d(self.breakpoints, other.breakpoints)
        times = times[times <= min(self.breakpoints[-1], other.breakpoints[-1])]
        ours, theirs = (
            np.array([np.interp(times, g.breakpoints, load) for load in g.loads]) for g in (self, other)
        )
        return bool(_agree(ours, theirs).all())

    def twins_of(self, other: "_Group") -> set[str]:
        """The ids of our cases that have the parameters, or at all shared times the results, of one of `other`."""
        after = np.searchsorted(other.time, self.time * (1 - 1e-9)).clip(max=len(other.time) - 1)
        shared = np.isclose(other.time[after], self.time, rtol=1e-9, atol=0)
        theirs, twins = other.curves[..., after[shared]].reshape(len(other.curves), -1), set()
        for example, curves, parameters in zip(self.examples, self.curves, self.parameters, strict=True):
            is_twin = self.sign == other.sign and (other.parameters == parameters).all(axis=1).any()
            if not is_twin and shared.sum() > 1:
                limits = (_SAME * curves.max(axis=1) + ROUND_OFF).repeat(shared.sum())
                is_twin = (np.abs(theirs - curves[:, shared].ravel()) <= limits).all(axis=1).any()
            if is_twin:
                twins.add(example.record.id)
        return twins


def _agree(a: NDArray[np.float64], b: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.isclose(a, b, rtol=_SAME, atol=1e-12)


def _groups(examples: Sequence[Example]) -> list[_Group]:
    alike = defaultdict(list)
    for example in examples:
        rows = (example.result.time, *example.history.columns.values())
        alike[tuple(values.tobytes() for values in rows)].append(example)
    return [_Group(each) for each in alike.values()]


def twins_among(examples: Sequence[Example], seen: Sequence[Example]) -> set[str]:
    """The ids of the `examples` that repeat a case of `seen` for as long as both last."""
    known, twins = _groups(seen), set[str]()
    beginnings = np.array([group.beginning for group in known])
    for group in _groups(examples) if known else ():
        for index in np.flatnonzero(_agree(beginnings, group.beginning).all(axis=1)):
            if group.shares_history_with(known[index]):
                twins |= group.twins_of(known[index])
    return twins
