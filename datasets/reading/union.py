"""Several datasets as one, with one case of each id."""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cmp_to_key
from pathlib import Path
from typing import Any

from dielast.datasets.errors import DamagedData
from dielast.datasets.progress import Progress
from dielast.datasets.reading.agreement import disagreement
from dielast.datasets.reading.source import Source, source_at
from dielast.datasets.storage.arrays import CaseArrays
from dielast.datasets.storage.record import Record, supersedes
from dielast.datasets.storage.tally import LISTED
from dielast.simulate.errors import InputError, InputWarning
from dielast.simulate.paths import local_path

type Paths = str | Path | Sequence[str | Path]


def paths_of(given: Paths, key: str = "dataset") -> list[Path]:
    """One path or several, without repeats."""
    listed = [given] if isinstance(given, str) or not isinstance(given, Sequence) else given
    paths: dict[Path, Path] = {}
    for path in (local_path(each, key) for each in listed):
        paths.setdefault(path.resolve(), path)
    if not paths:
        raise InputError(f"{key} needs at least one path")
    return list(paths.values())


def open_source(given: Paths, key: str = "dataset") -> Source:
    """The reader of one dataset or of several. An `InputWarning` tells where they disagree."""
    paths = paths_of(given, key)
    if len(paths) == 1:
        return source_at(paths[0], key)
    union = Union({path: source_at(path, key) for path in paths})
    for line in abridged(union.disagreements, "cases disagree"):
        warnings.warn(line, InputWarning, stacklevel=3)
    return union


def abridged(lines: Sequence[str], what: str) -> list[str]:
    """The first few `lines`, and a count of the others."""
    more = len(lines) - LISTED
    return [*lines[:LISTED], *[f"and {more:,} more {what}"] * (more > 0)]


class Union:
    """The methods of `Store` that read. The copy of a case that `supersedes` the others counts, or the first."""

    def __init__(self, sources: Mapping[Path, Source]) -> None:
        self.sources, self.disagreements = dict(sources), list[str]()
        self._holders: dict[str, Source] = {}
        shared: dict[str, None] = {}
        for source in sources.values():
            for name in source.names():
                if self._holders.setdefault(name, source) is not source:
                    shared[name] = None
        with Progress("Comparing the cases that several datasets hold", len(shared)) as progress:
            for name in sorted(shared):
                self._choose(name)
                progress.advance()

    def copies(self, name: str, damage: list[str]) -> list[tuple[Path, Record]]:
        """The records of a case, with the one that counts first. Unreadable ones are added to `damage`."""
        found = []
        for path, source in self.sources.items():
            try:
                found += [(path, source.record(name))] if name in source else []
            except DamagedData as error:
                damage.append(f"{path}: {error}")
        return sorted(found, key=cmp_to_key(_precedence))

    def _choose(self, name: str) -> None:
        if not (copies := self.copies(name, [])):
            return
        (path, record), *others = copies
        self._holders[name] = self.sources[path]
        for other, theirs in others:
            with suppress(DamagedData):  # whoever reads those numbers is told
                if how := disagreement((self.sources[path], record), (self.sources[other], theirs)):
                    self.disagreements.append(
                        f"{path} and {other} disagree on case {name} at solver revision "
                        f"{record.solver_revision}: {how}. That of {path} counts"
                    )
                    return

    @property
    def attributes(self) -> Mapping[str, Any]:
        """The newest format, and the makers' terms. Those that hold for only some of the datasets say so."""
        terms = {
            "format_version": max(each.attributes.get("format_version", 1) for each in self.sources.values())
        }
        for key in ("licence", "citation"):
            texts = dict.fromkeys(source.attributes.get(key) for source in self.sources.values())
            if any(texts):
                terms[key] = "For some of the cases: " * (len(texts) > 1) + "; ".join(filter(None, texts))
        return terms

    def __contains__(self, name: str) -> bool:
        return name in self._holders

    def names(self) -> list[str]:
        return sorted(self._holders)

    def holder(self, name: str) -> Source:
        """The dataset whose copy of a case counts."""
        return self._holders[name]

    def record(self, name: str) -> Record:
        return self._holders[name].record(name)

    def read_arrays(self, record: Record, arrays: Collection[str]) -> CaseArrays:
        return self._holders[record.id].read_arrays(record, arrays)

    def other_damage(self) -> Iterator[str]:
        return (f"{path}: {line}" for path, source in self.sources.items() for line in source.other_damage())

    def remarks(self) -> Iterator[str]:
        return (f"{path}: {line}" for path, source in self.sources.items() for line in source.remarks())


def _precedence(one: tuple[Path, Record], other: tuple[Path, Record]) -> int:
    return supersedes(other[1], one[1]) - supersedes(one[1], other[1])
