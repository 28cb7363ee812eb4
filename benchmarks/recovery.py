"""Recover known materials and devices from noisy logs, as docs/calibration.md reports.

    python benchmarks/recovery.py [circular] [cone] [diaphragm] [deep_cone] [deep_diaphragm] [resistor] [KEY=VALUE ...]

The logs come from the membranes in tests/reference/, which share no code with dielast. Each fit is run as a user
would, with any further keys such as cluster.workers=1. Reports go to out/benchmarks/.
"""

import resource
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from calibration import calibrate  # the benchmark beside this one
from dielast.simulate import ELASTIC, Adaptive, Case, Chirp, Cone, solve
from dielast.simulate.cases.config import case_from_config

ROOT = Path(__file__).resolve().parents[1]
OUT, REFERENCE = ROOT / "out" / "benchmarks", ROOT / "tests" / "reference"
NOISE = 0.005  # of each column's range, the voltage's included
RUBBER = {"mu1": 30.0, "branches.b1.nu": 40.0, "branches.b1.tau": 5.0}
FILMS = {
    "circular": {"thickness": 0.5, "prestretch": 3, "radius": 25, "electrode": 12.5},
    "cone": {"thickness": 0.5, "prestretch": 3, "radius": 25, "hub": 10, "bias": 500, "spring": 10},
    "diaphragm": {"thickness": 0.5, "prestretch": 3, "radius": 25, "pressure": 0.35},
    # A shallow deflection hardly stretches the film, so these two are pushed further, to load the branch.
    "deep_cone": {"thickness": 0.5, "prestretch": 2, "radius": 25, "hub": 10, "bias": 1500},
    "deep_diaphragm": {"thickness": 0.5, "prestretch": 2, "radius": 25, "pressure": 0.9},
}
VOLTAGES = {"deep_diaphragm": 0.6}  # factors, where the film would otherwise burst
# The times in s and the voltages in kV of the fitted history, and of one that is held out.
HISTORIES = ([0, 2, 3, 30, 31, 60], [0, 0, 2.4, 2.4, 0, 0]), ([0, 10, 14, 15, 25, 40], [0, 2.6, 2.6, 1, 2, 0])


def save(path: Path, columns: dict[str, Any], seed: int | None) -> None:
    """Write a log, with noise if there is a `seed`."""
    table = np.column_stack(list(columns.values()))
    if seed is not None:
        table[:, 1:] += (
            NOISE * np.ptp(table[:, 1:], axis=0) * np.random.default_rng(seed).normal(size=table[:, 1:].shape)
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, table, "%.8g", ",", header=",".join(columns), comments="")


def fit(folder: Path, tests: list[dict[str, Any]], truth: dict[str, float], *overrides: str) -> None:
    started, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    metrics = calibrate(folder, tests, "material=elastic", *overrides, *KEYS)
    used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used
    print(f"The command took {time.perf_counter() - started:.0f} s, and {used:.0f} s of CPU.")
    for each in metrics["parameters"]:
        true = truth.get(each["name"], 1.0)
        verdict = f"not identifiable, as it {each['remark']}" if each["remark"] else "identifiable"
        print(
            f"  {each['name']:<22} from {each['start'] / true - 1:+6.0%} to {each['value'] / true - 1:+7.2%}, {verdict}"
        )


def actuator(film: str) -> None:
    """The modulus and a branch of an incompressible rubber of known permittivity, from its motion under one pulse."""
    sys.path.insert(0, str(REFERENCE / "generators"))
    from membrane import VHB, device

    mu1, nu, tau = RUBBER.values()
    rubber = VHB | dict(mu1=mu1, mu2=0.0, nu1=0.0, nu2=0.0, eps_eq=4.7, mK=4.7, branches=[(nu, 1, tau)])
    folder, mode = OUT / f"recovery_{film}", film.removeprefix("deep_")
    curve = "actuation" if mode == "circular" else "deflection"
    for name, (knots, levels), seed in zip(("fitted", "held_out"), HISTORIES, (0, None), strict=True):
        times, voltages = (
            np.linspace(0, knots[-1], 10 * knots[-1] + 1),
            VOLTAGES.get(film, 1) * np.array(levels),
        )
        log = device(knots, voltages, times, rubber, cells=80, **FILMS[film])
        save(folder / f"{name}.csv", {key: log[key] for key in ("time", "voltage", curve)}, seed)
    tests = [
        {"file": f"{name}.csv", "mode": mode, **keys, **FILMS[film]}
        for name, keys in (("fitted", {"smooth": 0.3}), ("held_out", {"held_out": True}))
    ]
    fit(
        folder,
        tests,
        RUBBER,
        "material.mu1=45",
        "material.eps_eq=4.7",
        "material.kappa=1e8",
        "branches=1",
        "fit=[mu1,branches]",
    )


def resistor() -> None:
    """A ringing cone's mass, damping and resistance with its modulus, from its deflection and its charge."""
    folder = OUT / "recovery_resistor"
    for name, seed, curves in (
        ("cone_resistor", 0, ("deflection", "charge")),
        ("cone_ringing", None, ("deflection",)),
    ):
        log = np.genfromtxt(REFERENCE / f"{name}.csv", delimiter=",", names=True)
        save(folder / f"{name}.csv", {key: log[key] for key in ("time", "voltage", *curves)}, seed)
    film = {"thickness": 0.1, "prestretch": 1.3, "radius": 25, "hub": 10, "bias": 1200}
    guess = {"mode": "cone", **film, "mass": 30, "damping": 0.6}
    tests = [
        guess | {"file": "cone_resistor.csv", "resistance": 20, "leakage": 1000, "smooth": 0.003},
        guess | {"file": "cone_ringing.csv", "held_out": True},  # the same cone without its resistor
    ]
    truth = {"mu1": 350.0, "specimen.mass": 20.0, "specimen.damping": 0.3, "specimen.resistance": 40.0}
    rubber = "material.mu1=450", "material.density=1050", "+material.branches.b1={nu:60,tau:0.004}"
    fit(folder, tests, truth, *rubber, f"fit=[{','.join(truth)}]")

    chirp = Chirp(start=5, stop=40, duration=0.5, voltage=1.5, voltage_amplitude=1.5, phase=-90)
    true = Case(
        material=ELASTIC.replace(density=1050, branches={"b1": {"nu": 60, "tau": 0.004}}),
        specimen=Cone(**film, mass=20, damping=0.3, resistance=40, leakage=1000),
        loading=chirp,
        solver=Adaptive(frames=0),
    )
    files = {
        "material": {"file": folder / "material.yaml"},
        "specimen": {"kind": "file", "file": folder / "specimen.yaml"},
    }
    found = case_from_config(files | {"loading": dict(chirp), "solver": dict(true.solver)})
    times = true.output_times()
    exact, fitted = (
        np.interp(times, each.time, each.curves["deflection"]) for each in map(solve, (true, found))
    )
    # The fit has made up for the solid's difference from the membrane at rest, so that is no part of this error.
    error = np.linalg.norm(fitted - fitted[0] - exact + exact[0]) / np.linalg.norm(exact - exact[0])
    print(
        f"Under a chirp, the fitted cone's motion is {error:.2%} off the true one's, both by finite elements."
    )


if __name__ == "__main__":
    KEYS = [argument for argument in sys.argv[1:] if "=" in argument]
    names = [argument for argument in sys.argv[1:] if argument not in KEYS] or [*FILMS, "resistor"]
    if unknown := set(names) - {*FILMS, "resistor"}:
        sys.exit(f"{', '.join(unknown)}: choose from {', '.join(FILMS)}, resistor")
    for name in names:
        print(f"\n{name}", flush=True)
        resistor() if name == "resistor" else actuator(name)
