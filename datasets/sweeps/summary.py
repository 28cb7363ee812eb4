"""How a sweep went."""

from dataclasses import dataclass, field
from pathlib import Path

from dielast.datasets.storage.tally import count_of


@dataclass(frozen=True)
class Summary:
    """Counts of a sweep's distinct cases. `print` it for a report.

    Each case was `solved` now, `skipped` as already stored, or is `remaining` after a dry run or a
    stop at the first failure. `ok`, `unstable` and `failed` count the solved and the skipped together.
    """

    dataset: Path
    solved: int = 0
    skipped: int = 0
    remaining: int = 0
    ok: int = 0
    unstable: int = 0
    failed: int = 0
    _notes: tuple[str, ...] = field(default=(), repr=False)

    @property
    def exit_status(self) -> int:
        """1 if a case failed, else 0: an unstable case is a result."""
        return int(self.failed > 0)

    def __str__(self) -> str:
        work = f"{self.solved:,} solved, {self.skipped:,} already stored"
        if self.remaining:
            work += f", {self.remaining:,} to solve"
        lines = [f"{self.dataset}: {count_of(self.solved + self.skipped + self.remaining, 'case')}: {work}"]
        if self.solved or self.skipped:
            lines.append(f"{self.ok:,} ok, {self.unstable:,} unstable, {self.failed:,} failed")
        return "\n".join([*lines, *self._notes])
