"""Which cases and variables go into an export."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from dielast.datasets.progress import Progress
from dielast.datasets.reading.source import Source, read_checked
from dielast.datasets.storage.arrays import LABELS, MESH_AND_FRAMES, NODAL_FIELDS, CaseArrays
from dielast.datasets.storage.inventory import Inventory
from dielast.datasets.storage.parameters import NOTES, parameters_of
from dielast.datasets.storage.record import Record, Split
from dielast.datasets.storage.responses import AT_REST, most_moving
from dielast.simulate.cases.variables import dotted
from dielast.simulate.channels import COMMON_LOADS
from dielast.simulate.errors import InputError, InputWarning
from dielast.simulate.result import Status
from dielast.simulate.settings import Settings

_EXAMPLES_TRIED = 200


class CaseSelection(Settings):
    """What to keep; None keeps all. `where` maps a dotted key to a value, or to [lowest, highest].

    `notes.NAME` is true for the cases with that note, and false for all others.
    """

    case: tuple[str, ...] | None = None
    split: tuple[Split, ...] | None = None
    status: tuple[Status, ...] | None = None
    variables: tuple[str, ...] | None = None
    where: dict[str, Any] = Field(default_factory=dict)

    @field_validator("case", "split", "status", "variables", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @field_validator("where")
    @classmethod
    def _dotted(cls, where: dict[str, Any]) -> dict[str, Any]:
        for key, wanted in (flat := dotted(where)).items():
            _check_wanted(key, wanted)
        return flat

    def admits(self, record: Record) -> bool:
        """Whether the case is selected, `case` apart. One that lacks a key of `where` is not."""
        if self.split is not None and record.split not in self.split:
            return False
        if self.status is not None and record.status not in self.status:
            return False
        values = parameters_of(record.config) if self.where else {}
        values |= {
            key: key.removeprefix(NOTES) in record.notes for key in self.where if key.startswith(NOTES)
        }
        return all(_holds(values.get(key), wanted) for key, wanted in self.where.items())

    def narrowed(self, record: Record) -> Record:
        """The record with only the selected variables, and what they cannot do without."""
        if self.variables is None:
            return record
        kept = {
            *self.variables,
            "time",
            "table",
            *(each.name for each in (*COMMON_LOADS, *record.channels.loads)),
        }
        if kept & {*NODAL_FIELDS, *LABELS}:
            kept.update(MESH_AND_FRAMES, LABELS)
        return replace(
            record,
            curves={name: entry for name, entry in record.curves.items() if name in kept},
            arrays={name: entry for name, entry in record.arrays.items() if name in kept},
            left_out=sorted({*record.left_out, *({*record.curves, *record.arrays} - kept)}),
        )


class Selected:
    """The selected part of a dataset. Iterating reads and checks one case at a time."""

    def __init__(self, source: Source, selection: CaseSelection, *, only_with_fields: bool = False) -> None:
        self._source, self._selection = source, selection
        self.names: list[str] = []
        self.inventory = Inventory()
        self.without_fields = 0
        available = Inventory()
        for name in names_of(source, selection.case):
            record = source.record(name)
            available.add(record)
            if not selection.admits(record):
                continue
            record = selection.narrowed(record)
            if only_with_fields and "points" not in record.arrays:
                self.without_fields += 1
            else:
                self.names.append(name)
                self.inventory.add(record)
        _check_names(selection, available)
        if not self.names:
            lack = " has fields" if self.without_fields else ""
            raise InputError(
                f"none of the {available.cases:,} cases is selected{' and' if lack else ''}{lack}"
            )
        for name, units in self.inventory.curves.items():
            if len(units) > 1:
                raise InputError(f"{name} is in {' and in '.join(sorted(units))}: export those cases apart")

    def example(self) -> tuple[int, Record, str]:
        """The position and the record of an early case in which something moves, and the curve that does."""
        fallback = None
        for index, name in enumerate(self.names[:_EXAMPLES_TRIED]):
            whole = self._source.record(name)
            record, curves = self._selection.narrowed(whole), read_checked(self._source, whole, ()).curves
            spans = {
                name: float(np.ptp(curves[name])) for name in record.curves if name != "time" and record.rows
            }
            responses = {each: spans[each.name] for each in record.channels.responses if each.name in spans}
            if moving := most_moving(responses):
                return index, record, moving[0].name
            if changing := [
                name for name in (*(each.name for each in responses), *spans) if spans[name] > AT_REST
            ]:
                fallback = fallback or (index, record, changing[0])
        return fallback or (0, self._source.record(self.names[0]), COMMON_LOADS[0].name)

    def __iter__(self) -> Iterator[tuple[Record, CaseArrays]]:
        with Progress("Exporting", len(self.names)) as progress:
            for name in self.names:
                whole = self._source.record(name)
                numbers = read_checked(self._source, whole, whole.arrays)
                record = self._selection.narrowed(whole)
                curves = {name: numbers.curves[name] for name in record.curves}
                yield record, CaseArrays(curves, {name: numbers.arrays[name] for name in record.arrays})
                progress.advance()


def names_of(source: Source, beginnings: tuple[str, ...] | None) -> list[str]:
    """The ids that these beginnings stand for, or with None all ids."""
    names = source.names()
    if beginnings is None:
        return names
    chosen = set()
    for beginning in beginnings:
        matches = [name for name in names if name.startswith(beginning)]
        if len(matches) != 1:
            raise InputError(
                f"case={beginning}: {len(matches) or 'no'} cases have an id that begins so; "
                "`dielast info list=true` shows the ids"
            )
        chosen.update(matches)
    return sorted(chosen)


def _check_wanted(key: str, wanted: Any) -> None:
    if key.startswith(NOTES) and not isinstance(wanted, bool):
        raise ValueError(f"{key}={wanted} must be true or false")
    if isinstance(wanted, list | tuple):
        limits = [limit for limit in wanted if limit is not None]
        if len(wanted) != 2 or any(type(limit) not in (int, float) for limit in limits):
            raise ValueError(f"{key}={wanted} must be one value, or [lowest,highest] in numbers")
        if limits != sorted(limits):
            raise ValueError(f"{key}={wanted} must be [lowest,highest]")


def _holds(value: Any, wanted: Any) -> bool:
    if not isinstance(wanted, list | tuple):
        return value == wanted
    if value is None or isinstance(value, str):
        return False
    lowest, highest = wanted
    return (lowest is None or lowest <= value) and (highest is None or value <= highest)


def _check_names(selection: CaseSelection, available: Inventory) -> None:
    keys = [parameter.key for parameter in available.parameters()]
    for key in selection.where:
        if key.startswith(NOTES):
            # No error, since one script serves datasets with and without a note.
            if key.removeprefix(NOTES) not in (notes := available.tally.notes):
                others = f"the notes are {', '.join(sorted(notes))}" if notes else "nor has any case another"
                warnings.warn(f"where.{key}: no case has this note; {others}.", InputWarning, stacklevel=1)
        elif key not in keys:
            near = [known for known in keys if known.split(".")[0] == key.split(".")[0]] or keys
            raise InputError(
                f"where.{key}: no case has this key; choose from {', '.join([*near, f'{NOTES}NAME'])}"
            )
    known = [*available.curves, *available.arrays]
    for name in selection.variables or ():
        if name not in known:
            raise InputError(f"variables: no case has {name}; choose from {', '.join(known)}")
