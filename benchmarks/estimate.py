"""What the estimate of the mesh's error adds to the time, on meshes that are fine enough."""

import sys
from pathlib import Path
from time import process_time

import numpy as np
from sweeps import print_table

from dielast.simulate import VHB4910, Adaptive, Case, Cycle, Mesh, Pulses, solve

sys.path.append(str(Path(__file__).parents[1] / "tests/reference"))
from bent_strips import Strip, box


def block(shape: str, cells: tuple[int, int, int]) -> Case:
    """Two layers of VHB 4910 under a voltage, in a cycle of stretch."""
    conditions = {
        name: {"kind": "displacement", "group": name, name[0]: 0} for name in ("x0", "y0", "z0")
    } | {
        "grip": {"kind": "displacement", "group": "xmax", "x": 10, "follows": "stretch"},
        "earth": {"kind": "potential", "group": "z0", "value": 0},
        "live": {"kind": "potential", "group": "zmax", "value": 1},
    }
    geometry = box(
        shape, [np.linspace(0, size, count + 1) for size, count in zip((10, 10, 2), cells, strict=True)]
    )
    specimen = Mesh(geometry=geometry, conditions=conditions, materials={"layer0": {"mu1": 15}})
    return Case(material=VHB4910, specimen=specimen, loading=Cycle(peak=2, voltage=4))


def row(name: str, case: Case) -> list[object]:
    seconds = []
    for tolerance in (None, 0.02):
        times = []
        for _ in range(3):
            started, result = process_time(), solve(case.replace(solver=Adaptive(mesh_tolerance=tolerance)))
            times.append(process_time() - started)
        seconds.append(min(times))
    assert result.status == "ok" and not result.statistics["refinements"]
    counts = (f"{result.statistics[key]:,.0f}" for key in ("unknowns", "steps"))
    return [name, *counts, *seconds, f"{seconds[1] / seconds[0] - 1:.0%}"]


def main() -> None:
    cases = {}
    for shape, cells in (("quadrilateral", 60), ("triangle", 200), ("hexahedron", 40)):
        ramp = Strip(shape, 20, cells, 0.1, 0.05, 7000.0, voltage=1.5, is_clamped=False).case()
        cases[f"strip, {shape}, one ramp"] = ramp
        cases[f"strip, {shape}, three pulses"] = ramp.replace(loading=Pulses(voltage=1.5, cycles=3))
    cases["block, hexahedron, one cycle"] = block("hexahedron", (8, 8, 2))
    cases["block, tetrahedron, one cycle"] = block("tetrahedron", (8, 8, 3))
    header = "case", "unknowns", "steps", "as given, s", "with the estimate, s", "added"
    print_table(header, (row(*each) for each in cases.items()))


if __name__ == "__main__":
    main()
