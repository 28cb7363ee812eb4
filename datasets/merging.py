"""Write several datasets as one store."""

from dataclasses import dataclass, field
from pathlib import Path

from dielast.datasets.errors import DamagedData
from dielast.datasets.progress import Progress
from dielast.datasets.reading.source import Source, read_checked, source_at
from dielast.datasets.reading.union import Paths, Union, abridged, paths_of
from dielast.datasets.storage.record import Record, is_partial
from dielast.datasets.storage.store import Store
from dielast.datasets.storage.tally import Tally, count_of, describe_outdated
from dielast.simulate.errors import InputError


@dataclass
class Merged:
    """What a merge did. `print` it for a report."""

    store: Path
    disagreements: list[str]
    notes: list[str]
    damage: list[str] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    added: int = 0
    replaced: int = 0
    repeats: int = 0
    partial: int = 0

    @property
    def exit_status(self) -> int:
        return int(bool(self.damage or self.disagreements))

    def __str__(self) -> str:
        counts, cases = self.tally.counts, self.tally.counts.total()
        lines = [
            f"{self.store}: {count_of(cases, 'case')}: {self.added:,} added, {self.replaced:,} replaced, "
            f"{cases - self.added - self.replaced:,} already stored",
            f"{counts['ok']:,} ok, {counts['unstable']:,} unstable, {counts['failed']:,} failed",
        ]
        lines += self.tally.describe_findings()
        if self.repeats:
            lines.append(f"{count_of(self.repeats, 'case')} found in several datasets, and kept once")
        if self.partial:
            lines.append(f"{count_of(self.partial, 'case')} with only the variables that were exported")
        if self.tally.outdated:
            lines.append(f"Stored: {describe_outdated(self.tally.outdated)}")
        lines += abridged(self.disagreements, "cases disagree")
        lines += abridged([f"Left out as damaged: {line}" for line in self.damage], "damaged copies")
        return "\n".join([*lines, *self.notes])


def merge(datasets: Paths, out: Path) -> Merged:
    """Add to the store `out` the intact copy of each case that counts. The datasets stay as they are.

    A case arrives whole or not at all, so the same call resumes after a kill.
    """
    store = Store.for_writing(out, "out")
    sources: dict[Path, Source] = {store.path: store}  # first, so that it keeps its own among equals
    for path in paths_of(datasets):
        if path.resolve() != store.path.resolve():
            sources[path] = source_at(path)
            if store.path.resolve().is_relative_to(path.resolve()):
                raise InputError(f"out={out} is inside {path}: choose another path")
    if len(sources) == 1:
        raise InputError(f"dataset names only out={out} itself: give 'dataset=[a.zarr,b.nc]'")
    union = Union(sources)
    notes = [
        f"A store holds no {key}, so give card.{key} when you export it. That of {path} is: {text}"
        for path, source in sources.items()
        for key in ("licence", "citation")
        if (text := source.attributes.get(key))
    ]
    merged, names = Merged(store.path, union.disagreements, notes), union.names()
    try:
        store.prepare()
        with Progress("Merging", len(names)) as progress:
            for name in names:
                if record := _take(union, name, store, merged):
                    merged.tally.add(record)
                    merged.partial += is_partial(record)
                progress.advance()
    except KeyboardInterrupt:
        raise KeyboardInterrupt("the cases so far are stored, and the same command resumes") from None
    return merged


def _take(union: Union, name: str, store: Store, merged: Merged) -> Record | None:
    """Store the first intact copy of a case, and return what the store then holds."""
    was_stored, copies = name in store, union.copies(name, merged.damage)
    merged.repeats += sum(path != store.path for path, _ in copies) > 1
    for path, record in copies:
        try:
            numbers = read_checked(union.sources[path], record, record.arrays)
        except DamagedData as error:
            merged.damage.append(f"{path}: {error}")
            continue
        if path == store.path:
            return record
        merged.replaced += was_stored
        merged.added += not was_stored
        return store.add(record, numbers)
    return None
