"""The runs behind the figures in docs/calibration.md.

    python benchmarks/calibration.py [hossain] [machine] [hypercalibration] [branches] [treloar] [learned] [sheet]

The measured curves are third-party, and are read from ../shared/lab. Reports go to out/benchmarks/.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from dielast.simulate import VHB4910, Adaptive, Case, Cycle, Sheet, solve
from dielast.simulate.cases.files import material_from_config
from dielast.simulate.readers.yaml_file import yaml_text

ROOT = Path(__file__).resolve().parents[1]
LAB = ROOT.parent / "shared" / "lab"
OUT = ROOT / "out" / "benchmarks"
RUBBER = "material=elastic", "material.jm=100", "material.mu2=50", "material.alpha2=-1"


def calibrate(folder: Path, tests: list[dict[str, Any]], *overrides: str) -> dict[str, Any]:
    """Run `dielast calibrate` in `folder` as a user would, and return the metrics."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "tests.yaml").write_text(yaml_text({"tests": tests}))
    keys = "tests=tests.yaml", "out=.", "overwrite=true", *overrides
    subprocess.run([sys.executable, "-m", "dielast.cli.main", "calibrate", *keys], cwd=folder, check=True)
    return json.loads((folder / "metrics.json").read_text())


def run(name: str, tests: list[dict[str, Any]], *overrides: str) -> dict[str, Any]:
    """Calibrate, print each test's errors, and return the metrics."""
    started = time.perf_counter()
    metrics = calibrate(OUT / name, tests, *overrides)
    print(f"The command took {time.perf_counter() - started:.0f} s.")
    for given, test in zip(tests, metrics["tests"], strict=True):
        label = f"{Path(test['file']).name} {given.get('select', '')}"
        errors = f"{test['error_before']:8.3%} before, {test['error_after']:8.3%} after"
        if "error_parametric" in test:
            errors += f", {test['error_parametric']:8.3%} parametric"
        print(f"  {label:<32}{errors}{', held out' * test['held_out']}")
    return metrics


def hossain_tests(is_held_out: Callable[[float, float], bool]) -> list[dict[str, Any]]:
    tests = []
    for path in sorted((LAB / "hossain2012").glob("*.txt")):
        stretch, rate = map(float, path.stem.split("_")[1::2])
        test = {"file": str(path), "mode": "uniaxial", "columns": ["stretch", "stress"], "rate": rate}
        tests.append(test | {"held_out": is_held_out(stretch, rate)})
    return tests


def hossain() -> None:
    """Fit the curves at 0.01 and 0.05 /s, and predict those at 0.03 /s."""
    run("hossain", hossain_tests(lambda stretch, rate: rate == 0.03))


def machine() -> None:
    """A tensile machine's file, computed from the published parameters: the error before should vanish."""
    path = ROOT / "tests" / "simulate" / "readers" / "machine_export.csv"
    run("machine", [{"file": str(path), "mode": "uniaxial", "length": 60, "area": 15}], "fit=[mu1,nu2]")


def hypercalibration() -> None:
    """Cycles at 0 and 6 kV (23 °C) and the spectrum (20 °C), together."""
    folder = LAB / "hypercalibration"
    cycle = {"file": str(folder / "coupled.csv"), "mode": "uniaxial", "rate": 0.2, "thickness": 0.5}
    tests = [cycle | {"units": {"stress": "Pa", "voltage": "V"}, "select": {"id": id}} for id in (701, 703)]
    spectrum = {"file": str(folder / "dielectric.csv"), "mode": "permittivity", "select": {"id": 2002}}
    run("hypercalibration", [*tests, spectrum | {"columns": {"permittivity": "dielec"}}])


def large_cycles() -> list[dict[str, Any]]:
    cycle = {
        "file": str(LAB / "hypercalibration" / "loading.csv"),
        "mode": "uniaxial",
        "units": {"stress": "Pa"},
    }
    rates = {116: 0.1, 117: 0.05, 118: 0.03, 126: 0.1, 127: 0.1, 128: 0.01, 129: 0.03, 130: 0.05}
    return [
        cycle | {"select": {"id": id}, "rate": rate, "held_out": id in (117, 126, 129)}
        for id, rate in rates.items()
    ]


def branches() -> None:
    """The cycles at 20 °C up to a stretch of 9, with three of them held out: the paper's law, then three branches."""
    tests = large_cycles()
    run("paper_law", tests)
    run("three_branches", tests, "branches=3")
    run("auto_branches", tests, "branches=auto")


def treloar_tests(held_out: str | None) -> list[dict[str, Any]]:
    curve = {"columns": ["stress", "stretch"], "units": {"stress": "MPa"}, "rate": 0.01}
    return [
        curve | {"file": str(LAB / "treloar" / f"{mode}.txt"), "mode": mode, "held_out": mode == held_out}
        for mode in ("uniaxial", "pure_shear", "equibiaxial")
    ]


def treloar() -> None:
    """Natural rubber in three modes: without the second invariant, with it, and with pure shear held out."""
    run("treloar_first", treloar_tests(None), *RUBBER)
    for held_out in (None, "pure_shear"):
        run(
            f"treloar_{held_out}",
            treloar_tests(held_out),
            *RUBBER,
            "material.mu_i2=20",
            "material.alpha_i2=0.5",
        )


def learned() -> None:
    """The learned law on those cycles, on the two of VHB 4910 to a stretch of 3, and on Treloar's rubber."""
    run("learned_treloar", treloar_tests("pure_shear"), *RUBBER, "law=learned")
    run("learned_large", large_cycles(), "law=learned")
    run("learned_hossain", hossain_tests(lambda stretch, rate: stretch != 3), "law=learned")
    for name in ("parametric", "material"):
        material = material_from_config({"file": OUT / "learned_large" / f"{name}.yaml"})
        case = Case(
            material=material, specimen=Sheet(), loading=Cycle(rate=0.05, peak=2.25, trough=1.625, voltage=4)
        )
        with threadpool_limits(1):
            results = [solve(case) for _ in range(6)]
        seconds = min(result.statistics["seconds"] for result in results)
        print(
            f"The default sheet with {name}.yaml of the first ends {results[0].status} after {seconds:.2f} s."
        )


def sheet() -> None:
    """Recover two perturbed moduli on the default mesh, from a curve with a finer mesh and finer steps."""
    truth = VHB4910.replace(mu1=1.25 * VHB4910.mu1, nu2=0.8 * VHB4910.nu2)
    loading = Cycle(rate=0.05, peak=2.25, trough=1.625)
    specimen = Sheet(cells=(20, 17, 1))
    solver = Adaptive(frames=0, tolerance=1e-5)
    result = solve(Case(material=truth, specimen=specimen, loading=loading, solver=solver))
    assert result.status == "ok", result.message
    OUT.mkdir(parents=True, exist_ok=True)
    curve = np.column_stack([result.time, result.stretch, result.force])
    np.savetxt(OUT / "sheet.txt", curve, header="time stretch force_mN")
    dimensions = specimen.model_dump(include={"width", "length", "thickness", "prestretch"})
    metrics = run("sheet", [{"file": "../sheet.txt", "mode": "sheet", **dimensions}], "fit=[mu1,nu2]")
    for fitted in metrics["parameters"]:
        value, biased = (fitted[key] / getattr(truth, fitted["name"]) - 1 for key in ("value", "homogeneous"))
        print(f"  {fitted['name']} is off by {value:+.2%}, and by {biased:+.2%} in the homogeneous fit")


if __name__ == "__main__":
    runs = {
        function.__name__: function
        for function in (hossain, machine, hypercalibration, branches, treloar, learned, sheet)
    }
    if unknown := set(sys.argv[1:]) - set(runs):
        sys.exit(f"{', '.join(unknown)}: choose from {', '.join(runs)}")
    for name in sys.argv[1:] or runs:
        print(f"\n{name}: {runs[name].__doc__}", flush=True)
        if name in ("hossain", "hypercalibration", "branches", "treloar", "learned") and not LAB.is_dir():
            print(f"Skipped: the measured curves are not in {LAB}.")
        else:
            runs[name]()
