"""The error from mesh and steps that the audited cases of a dataset show."""

from collections.abc import Iterable, Mapping
from statistics import median
from typing import Any

from dielast.datasets.storage.record import Audit, Record, is_answer
from dielast.datasets.storage.tally import count_of

_LARGEST_SHOWN = 6
MEASURE = (
    "An error is the largest difference from a solve on finer cells and in shorter steps, as a share of the largest "
    "motion or of the peak; for the pressure, the stress and the electric field it is the root mean square "
    "over the volume. That solve has an error of its own, so the true one is larger, and about twice as large "
    "where a sharp corner causes it."
)


def summarise_audits(records: Iterable[Record]) -> dict[str, Any] | None:
    """What the audits among `records` come to, as JSON types, or None if there is none.

    `cases` are the ids of those that were compared, and `errors` has the median and the worst share of each quantity.
    `other_endings` says how those end that end otherwise when solved finer, and `unchecked` why that solve failed.
    """
    audited = {record.id: (record, record.audit) for record in records if record.audit}
    if not audited:
        return None
    shares: dict[str, dict[str, float]] = {}
    cases, other_endings, unchecked = [], {}, {}
    for name, (record, audit) in sorted(audited.items()):
        if not is_answer(audit["status"], audit["reason"]):
            unchecked[name] = audit["reason"]
            continue
        cases.append(name)
        if (audit["status"], audit["reason"]) != (record.status, record.reason):
            other_endings[name] = f"{_ending(audit)} in place of {_ending(vars(record))}"
        for quantity, share in audit["errors"].items():
            shares.setdefault(quantity, {})[name] = share
    errors = {
        quantity: {
            "cases": len(each),
            "median": median(each.values()),
            "worst": max(each.values()),
            "worst_case": max(each, key=each.__getitem__),
        }
        for quantity, each in shares.items()
    }
    return {"cases": cases, "errors": errors, "other_endings": other_endings, "unchecked": unchecked}


def describe_audits(summary: Mapping[str, Any], quantities: Iterable[str] | None = None) -> str:
    """A `summarise_audits` in sentences, with the errors of these `quantities`, or else with the largest."""
    errors, more = summary["errors"], 0
    if quantities is None:
        quantities = sorted(errors, key=lambda name: -errors[name]["worst"])[:_LARGEST_SHOWN]
        more = len(errors) - len(quantities)
    shown = [
        f"{name} {percent(errors[name]['median'])} / {percent(errors[name]['worst'])}"
        for name in dict.fromkeys(quantities)
        if name in errors
    ]
    shown += [f"and less in {more} more"] * (more > 0)
    scope = f"Median / worst error from mesh and steps in {count_of(len(summary['cases']), 'audited case')}"
    return " ".join([*[f"{scope}: {', '.join(shown)}."] * bool(shown), *describe_endings(summary)])


def describe_endings(summary: Mapping[str, Any]) -> list[str]:
    """Sentences on how the finer solves ended."""
    sentences = [
        f"Solved finer, case {name} ends as {how}." for name, how in summary["other_endings"].items()
    ]
    if summary["cases"] and not sentences:
        sentences.append("Solved finer, no case ends otherwise.")
    for name, reason in summary["unchecked"].items():
        sentences.append(f"Case {name} is not checked, since its finer solve failed: {reason}.")
    return sentences


def audit_table(summary: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """A header, and a row for each quantity."""
    rows = [
        (name, str(each["cases"]), percent(each["median"]), percent(each["worst"]), each["worst_case"])
        for name, each in summary["errors"].items()
    ]
    return [("quantity", "cases", "median", "worst", "worst case"), *rows]


def percent(share: float) -> str:
    return "<0.001%" if share < 1e-5 else f"{100 * share:.2g}%" if share < 0.995 else f"{share:.0%}"


def _ending(ended: Audit | Mapping[str, Any]) -> str:
    return "ok" if ended["status"] == "ok" else str(ended["reason"])
