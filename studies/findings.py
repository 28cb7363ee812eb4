"""What the studies share: their settings' base, and the files that they write."""

import csv
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from matplotlib.figure import Figure
from pydantic import Field

from dielast.datasets.errors import SweepStopped
from dielast.datasets.staging import replacing_files
from dielast.report import Page
from dielast.simulate import Case, Material, Result, solve
from dielast.simulate.settings import Positive, Settings

Values = Annotated[tuple[Positive, ...], Field(min_length=1, max_length=8)]


class Findings:
    """A study's report, with each of its figures and tables kept as a file too."""

    def __init__(self, title: str) -> None:
        self.page = Page(title)
        self.tables: dict[str, list[dict[str, Any]]] = {}
        self._figures: dict[str, Figure] = {}

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        """Show `figure`, and keep it as NAME.png."""
        self.page.figure(figure, caption)
        self._figures[name] = figure

    def table(self, name: str, rows: Sequence[Mapping[str, Any]], caption: str) -> None:
        """Show `rows`, and keep them as NAME.csv."""
        self.page.table(list(rows[0]), [list(row.values()) for row in rows], caption)
        self.tables[name] = [dict(row) for row in rows]

    def add_curves(self, name: str, columns: Mapping[str, Any]) -> None:
        """Append to NAME.csv, which is not shown. Each column is an array (n,) or a single value."""
        arrays = [array.tolist() for array in np.broadcast_arrays(*columns.values())]
        rows = (dict(zip(columns, values, strict=True)) for values in zip(*arrays, strict=True))
        self.tables.setdefault(name, []).extend(rows)

    def write(self, folder: Path) -> None:
        """Write report.html, the figures and the tables."""
        with replacing_files(folder) as draft:
            self.page.write(draft / "report.html")
            for name, figure in self._figures.items():
                figure.savefig(draft / f"{name}.png", dpi=200)
            for name, rows in self.tables.items():
                with (draft / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
                    writer = csv.DictWriter(file, list(rows[0]))
                    writer.writeheader()
                    writer.writerows(rows)


class Study(Settings):
    """The settings of one study; its file under `conf/study/` explains them."""

    @abstractmethod
    def run(self, material: Material) -> Findings:
        """Do the study for a `material` with electric parameters."""


def solved(case: Case, progress: Callable[[float], None] | None = None) -> Result:
    """The result of `case`, which a study needs to its end."""
    result = solve(case, progress=progress)
    if result.status != "ok":
        raise SweepStopped(f"a case of the study is {result.status} ({case.loading}): {result.message}")
    return result


def gap(values: Any, reference: Any) -> float:
    """The largest difference between two curves (n,), over the peak of the `reference`."""
    return float(np.abs(values - reference).max() / np.abs(reference).max())
