"""Solve 100 seeded Gmsh scripts that set no size, and compare them with converged meshes. Exits with 1 on a miss."""

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from seeds import outcomes_of
from sweeps import print_table

from dielast.simulate import solve

sys.path.append(str(Path(__file__).parents[1] / "tests/reference"))
from devices import KINDS, device


class Outcome(NamedTuple):
    kind: str
    is_solid: bool
    error: float  # NaN if the case was refused
    estimate: float
    unknowns: float
    seconds: float


def outcome(seed: int) -> Outcome:
    each = device(seed)
    with tempfile.TemporaryDirectory() as folder:
        result, reference = (solve(each.case(Path(folder), is_reference)) for is_reference in (False, True))
    error, found = np.nan if result.status == "failed" else each.error(result, reference), result.statistics
    estimate = found.get("mesh_error", np.nan)
    print(
        f"{seed}: {each.kind}, {2 + each.is_solid}-D, {result.reason}, {error:.2%} off, estimated {estimate:.2%}, "
        f"{found['unknowns']:.0f} unknowns, {found['seconds']:.1f} s",
        file=sys.stderr,
        flush=True,
    )
    return Outcome(each.kind, each.is_solid, error, estimate, found["unknowns"], found["seconds"])


def row(outcomes: list[Outcome]) -> list[object]:
    _, _, errors, estimates, unknowns, seconds = map(np.array, zip(*outcomes, strict=True))
    return [
        f"{outcomes[0].kind}, {2 + outcomes[0].is_solid}-D",
        f"{(errors <= 0.02).sum()} of {len(errors)}",
        np.isnan(errors).sum(),
        *(f"{figure:.2%}" for figure in (np.nanmedian(errors), np.nanmax(errors), np.nanmedian(estimates))),
        f"{np.median(unknowns):,.0f}",
        float(np.median(seconds)),
    ]


def main() -> None:
    outcomes, count = outcomes_of(outcome, 100, __doc__)
    groups = (
        [each for each in outcomes if each[:2] == (kind, solid)] for solid in (False, True) for kind in KINDS
    )
    header = (
        "device",
        "within 2%",
        "refused",
        "median error",
        "largest",
        "median estimate",
        "unknowns",
        "median, s",
    )
    print_table(header, [row(group) for group in groups if group])
    targets = {
        "95% within 2%": sum(each.error <= 0.02 for each in outcomes) >= 0.95 * count,
        "no answer is more than 5% off": not any(each.error > 0.05 for each in outcomes),
    }
    if missed := [name for name, is_met in targets.items() if not is_met]:
        raise SystemExit(f"missed: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
