"""Solve 200 seeded strips that bend, and compare them with their exact arcs. Exits with 1 if a target is missed."""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from seeds import outcomes_of
from sweeps import print_table

from dielast.simulate import solve

sys.path.append(str(Path(__file__).parents[1] / "tests/reference"))
from bent_strips import SHAPES, seeded


class Outcome(NamedTuple):
    shape: str
    status: str
    error: float
    is_refined: bool
    seconds: float


def outcome(seed: int) -> Outcome:
    strip = seeded(seed)
    result = solve(strip.case())
    error = strip.error(result) if result.status == "ok" else np.nan
    print(f"{seed}: {strip.shape}, {result.status}, {error:.2%}", file=sys.stderr, flush=True)
    statistics = result.statistics
    return Outcome(strip.shape, result.status, error, statistics["refinements"] > 0, statistics["seconds"])


def row(shape: str, outcomes: list[Outcome]) -> list[object]:
    errors = [each.error for each in outcomes if each.status == "ok"]
    return [
        shape,
        f"{len(errors)} of {len(outcomes)}",
        sum(each.status == "unstable" for each in outcomes),
        *(f"{figure:.2%}" for figure in (np.median(errors), max(errors))),
        sum(each.is_refined for each in outcomes),
        float(np.median([each.seconds for each in outcomes])),
    ]


def main() -> None:
    outcomes, count = outcomes_of(outcome, 200, __doc__)
    header = "cells", "ran to the end", "unstable", "median error", "largest", "refined", "median, s"
    print_table(header, [row(shape, [each for each in outcomes if each.shape == shape]) for shape in SHAPES])
    targets = {
        "99% run to their end": sum(each.status == "ok" for each in outcomes) >= 0.99 * count,
        "none is unstable": all(each.status != "unstable" for each in outcomes),
        "within 1%": not any(each.error > 0.01 for each in outcomes),
    }
    if missed := [name for name, is_met in targets.items() if not is_met]:
        raise SystemExit(f"missed: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
