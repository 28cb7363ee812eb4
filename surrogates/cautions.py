"""The warnings that a surrogate gives."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import torch

from dielast.surrogates.networks.stability import Verdict

# A warning names the caller's line, which may lie beyond torch's own frames.
_INNER_FOLDERS = (str(Path(__file__).parent), str(Path(torch.__file__).parent))


class ExtrapolationWarning(UserWarning):
    """An input lies outside the range of the training set, where neither values nor intervals hold."""


class InstabilityWarning(UserWarning):
    """The model foresees that a case loses its stability, after which its values mean nothing."""


class NearLimitWarning(UserWarning):
    """A case comes closer to its limit than the model can tell, so it may lose its stability."""


def warn_outside(outside: Sequence[Mapping[str, str]]) -> None:
    """Of each input that some case has beyond the training set."""
    for name, sentence in {name: each[name] for each in reversed(outside) for name in each}.items():
        count = sum(name in each for each in outside)
        cases = f" ({count} of {len(outside)} cases)" if len(outside) > 1 else ""
        warnings.warn(sentence + cases, ExtrapolationWarning, skip_file_prefixes=_INNER_FOLDERS)


def warn_unstable(verdicts: Sequence[Verdict], keys: Iterable[str]) -> None:
    """Of the cases that lose their stability, and of those that may. `keys` name the numbers of the trained cases."""
    # The criticality was taught to reach 1 at either ending, so it cannot tell which of them it foresees.
    limit = "a loss of stability" + " or a breakdown" * any(key.endswith(".breakdown") for key in keys)
    lost = [
        f"the model foresees {limit} at t = {each.point.time:.4g} s and {each.point.voltage:.4g} kV"
        for each in verdicts
        if each.point is not None
    ]
    near = [
        f"the criticality reaches {each.peak:.3f}, which is near the limit of 1 for this model's error: "
        "check the case by finite elements"
        for each in verdicts
        if each.is_near
    ]
    for sentences, category in ((lost, InstabilityWarning), (near, NearLimitWarning)):
        if sentences:
            cases = f" (the first of {len(sentences)} among {len(verdicts)} cases)" * (len(verdicts) > 1)
            warnings.warn(sentences[0] + cases, category, skip_file_prefixes=_INNER_FOLDERS)
