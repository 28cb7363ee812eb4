"""Solve one named case for speed.py, and print its time, memory and curve as JSON."""

import argparse
import json
import resource
import tempfile
from pathlib import Path

import numpy as np

from dielast.simulate import (
    ELASTIC,
    VHB4910_3BRANCH,
    Adaptive,
    Case,
    Circular,
    Cone,
    Cycle,
    Diaphragm,
    Pulses,
    Relaxation,
    Sheet,
    Sine,
    Table,
    solve,
)
from dielast.simulate.cases.config import case_from_config
from dielast.simulate.parallel import is_first_rank
from dielast.simulate.run import warm_up

SHEET = Case(specimen=Sheet(), loading=Cycle(rate=0.05, peak=2.25, trough=1.625, voltage=4))
VOLTAGES = {"pulse": Pulses(), "sine": Sine(cycles=12, voltage=1.25, voltage_amplitude=1.25, phase=-90)}
CASES = {
    "sheet": SHEET,
    "sheet-branches": SHEET.replace(material=VHB4910_3BRANCH),
    "sheet-10000": SHEET.replace(specimen=Sheet(prestretch=1, cells=(30, 28, 2))),
    "sheet-80000": SHEET.replace(specimen=Sheet(prestretch=1, cells=(88, 76, 2))),
    **{
        f"{specimen.kind}-{name}": Case(material=VHB4910_3BRANCH, specimen=specimen, loading=loading)
        for specimen in (Circular(), Cone(), Diaphragm())
        for name, loading in VOLTAGES.items()
    },
}


def ringing(solver: Adaptive) -> Case:
    """The cone of the reference `cone_resistor.csv`, which rings for five periods."""
    return Case(
        material=ELASTIC.replace(branches={"b1": {"nu": 60, "tau": 0.004}}, density=1050),
        specimen=Cone(
            thickness=0.1, prestretch=1.3, bias=1200, mass=20, damping=0.3, resistance=40, leakage=1000
        ),
        loading=Table.from_arrays(np.linspace(0, 0.3, 61), 1, 3.0 * (abs(np.arange(61) - 15.5) < 15)),
        solver=solver,
    )


def bilayer(folder: Path, solver: Adaptive) -> Case:
    """The cantilever of examples/bilayer, as 5,040 tetrahedra."""
    import gmsh

    example = Path(__file__).parents[1] / "examples/bilayer"
    script = (example / "bilayer.geo").read_text().replace(" Recombine;", "")
    for old, new in (("{10}", "{35}"), ("{2}", "{6}"), ("{1}; }", "{2}; }")):
        script = script.replace(f"Layers{old}", f"Layers{new}")
    (folder / "bilayer.geo").write_text(script)
    gmsh.initialize(["gmsh", "-v", "0"])
    gmsh.open(str(folder / "bilayer.geo"))
    gmsh.model.mesh.generate(3)
    gmsh.write(str(folder / "bilayer.msh"))
    gmsh.finalize()
    (folder / "setup.yaml").write_text((example / "setup.yaml").read_text())
    loading = Relaxation(peak=1, rise=5, hold=30, voltage=2)
    keys = Case(specimen=Sheet(), loading=loading, solver=solver).config()
    return case_from_config({**keys, "specimen": {"kind": "mesh", "setup": folder / "setup.yaml"}})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=[*CASES, "bending", "ringing"])
    parser.add_argument("--tolerance", type=float, default=1e-3)
    parser.add_argument("--repeats", type=int, default=1)
    options = parser.parse_args()
    solver = Adaptive(tolerance=options.tolerance, samples=31, frames=0)
    with tempfile.TemporaryDirectory() as folder:
        if options.case == "bending":
            case = bilayer(Path(folder), solver)
        elif options.case == "ringing":
            case = ringing(solver)
        else:
            case = CASES[options.case].replace(solver=solver)
    warm_up(case)
    results = sorted(
        (solve(case) for _ in range(options.repeats)), key=lambda each: each.statistics["seconds"]
    )
    result = results[len(results) // 2]
    if result.status != "ok":
        raise SystemExit(result.message)
    motion = next(
        (name for name in ("probe_tip_z", "actuation", "deflection") if name in result.curves), None
    )
    curve = result.curves[motion] - result.curves[motion][0] if motion else result.force
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    if is_first_rank():
        curves = {"time": result.time.tolist(), "curve": curve.tolist()}
        print(json.dumps({**result.statistics, "gibibytes": memory, **curves}))


if __name__ == "__main__":
    main()
