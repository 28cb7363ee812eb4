"""How well a model foresees whether and when a case loses its stability."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from dielast.datasets.reading.dataset import Dataset
from dielast.datasets.storage.record import Record
from dielast.surrogates.data.inputs import split_config
from dielast.surrogates.evaluation.scoring import summary_of
from dielast.surrogates.model import Surrogate
from dielast.surrogates.predictions import judged_history


class Call(NamedTuple):
    """A model's verdict on one case, beside the solver's. Times are in s from the start, and voltages in kV."""

    record: Record
    duration: float
    true_time: float | None
    time: float | None
    voltage: float | None
    is_on_hold: bool  # the solver's instability; any call within that hold then has the exact voltage
    is_warned: bool  # of an instability, or of being near the limit


def calls_of(model: Surrogate, dataset: Dataset, records: Sequence[Record]) -> list[Call]:
    """The model is given each whole loading, so the end of a stored curve tells it nothing."""
    histories = [judged_history(dataset.loading(record.id)) for record in records]
    verdicts = model.verdicts(histories, [split_config(record.config)[0] for record in records])
    calls = []
    for record, history, verdict in zip(records, histories, verdicts, strict=True):
        point = verdict.point
        at, true_time, is_on_hold = history.time, None, False
        if record.status == "unstable":
            result = dataset.load(record.id, fields=False)
            true_time = float(result.time.max(initial=at[0]) - at[0])
            odd = (result.curves[each.name] for each in model.domain.odd_loads)
            is_on_hold = record.rows > 1 and all(values[-1] == values[-2] for values in odd)
        time, voltage = (None, None) if point is None else (point.time - at[0], point.voltage)
        calls.append(
            Call(
                record,
                at[-1] - at[0],
                true_time,
                time,
                voltage,
                is_on_hold,
                point is not None or verdict.is_near,
            )
        )
    return calls


def stability_metrics(calls: Sequence[Call]) -> dict[str, Any]:
    """Counts, the ids of the wrong calls, and the errors of the instabilities that were foreseen."""
    stable = [call for call in calls if call.true_time is None]
    unstable = [call for call in calls if call.true_time is not None]
    missed = [call.record.id for call in unstable if call.time is None]
    false_alarms = [call.record.id for call in stable if call.time is not None]
    unwarned = [call.record.id for call in unstable if not call.is_warned]
    warned = [call.record.id for call in stable if call.is_warned]
    overestimates: list[dict[str, Any]] = []
    errors: dict[str, list[float]] = {
        "critical voltage": [],
        "critical voltage on a ramp": [],
        "critical time": [],
    }
    for record, duration, true_time, time, voltage, is_on_hold, _ in calls:
        if true_time is not None and time is not None and voltage is not None:
            errors["critical time"].append(abs(time - true_time) / duration)
            if record.critical_voltage:
                errors["critical voltage"].append(abs(voltage / record.critical_voltage - 1))
                errors["critical voltage on a ramp"] += errors["critical voltage"][-1:] * (not is_on_hold)
                if (foreseen := abs(voltage)) > (true := abs(record.critical_voltage)):
                    overestimates.append(
                        {"case": record.id, "share": foreseen / true - 1, "foreseen": foreseen, "true": true}
                    )
    return {
        "cases": len(calls),
        "unstable": len(unstable),
        "right": 1 - (len(missed) + len(false_alarms)) / len(calls),
        "missed": missed,
        "false_alarms": false_alarms,
        "unwarned": unwarned,
        "unwarned_share": len(unwarned) / len(unstable) if unstable else None,
        "warned": warned,
        "warned_share": len(warned) / len(stable) if stable else None,
        "worst_overestimate": max(overestimates, key=lambda each: each["share"], default=None),
        "errors": {name: summary_of(values) for name, values in errors.items() if values},
    }
