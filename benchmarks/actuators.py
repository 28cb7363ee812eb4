"""Solve 300 seeded cases of each design into the folder given, and each unstable one again on a finer mesh.

The designs may follow the folder. A case with inertia is also given a tenth of the tolerance.
"""

import sys
from pathlib import Path

from sweeps import dielast, print_table

from dielast.datasets import Design, open_dataset, sweep

CASES, AGREEMENT = 300, 0.03


def row_of(kind: str, folder: Path) -> list[object]:
    dielast("generate", f"design={kind}", f"design.cases={CASES}", f"dataset={folder}/{kind}.zarr")
    stored = open_dataset(folder / f"{kind}.zarr").records
    records = {record.id: record for record in stored}
    cases = list(Design.from_settings(stored[0].design, cases=CASES).sample())
    unstable = [case for case in cases if records[case.id].status == "unstable"]
    finer = [
        case.replace(
            specimen=case.specimen.replace(cells=(3 * case.specimen.cells[0], 2)),
            solver=case.solver.replace(tolerance=1e-4) if case.is_dynamic else case.solver,
        )
        for case in unstable
    ]
    sweep(finer, folder / f"{kind}-finer.zarr")
    voltages = {
        record.id: record.critical_voltage for record in open_dataset(folder / f"{kind}-finer.zarr").records
    }
    pairs = zip(unstable, finer, strict=True)
    errors = [abs(records[a.id].critical_voltage / voltages[b.id] - 1) for a, b in pairs if voltages[b.id]]
    ok, confirmed = (
        sum(records[case.id].status == "ok" for case in cases),
        sum(error < AGREEMENT for error in errors),
    )
    return [kind, ok, len(unstable), confirmed, f"{max(errors):.2%}", f"{(ok + confirmed) / CASES:.1%}"]


if __name__ == "__main__":
    rows = [row_of(kind, Path(sys.argv[1])) for kind in sys.argv[2:] or ("circular", "cone", "diaphragm")]
    print_table(("design", "ok", "unstable", "confirmed", "largest difference", "ok or confirmed"), rows)
