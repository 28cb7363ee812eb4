"""Make silicone cones step in one period of their ringing, by `control`. Exits with 1 if one overshoots by over 5%."""

import argparse
import sys

import numpy as np
from scipy.signal import find_peaks
from sweeps import print_table

from dielast.simulate import ELASTIC, Adaptive, Case, Cone, Table, solve
from dielast.surrogates import Surrogate, load_model
from dielast.surrogates.control.run import control
from dielast.surrogates.control.settings import ControlSettings
from dielast.surrogates.control.target import Target

SILICONE = ELASTIC.replace(branches={"b1": {"nu": 60, "tau": 0.004}}, density=1050)
KEYS = ("mass", "thickness", "damping", "resistance")
CONES = [
    (20, 0.1, 0.3, 2),
    (10, 0.08, 0.3, 2),
    (10, 0.12, 0.3, 2),
    (40, 0.08, 0.3, 2),
    (40, 0.12, 0.1, 2),
    (20, 0.1, 0.3, 10),
    (80, 0.1, 0.3, 2),
]
FIELD = 25.0  # of the plain step, in kV for each mm of thickness at rest
DURATION, ROW = 0.6, 5e-4  # s


def deflection(case: Case, time: np.ndarray, voltage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Times and deflections, on more rows and at a finer tolerance than those of `control`."""
    rows = np.union1d(time, np.arange(time[0], time[-1], ROW * np.sqrt(0.99)))
    loading = Table.from_arrays(rows, 1, np.interp(rows, time, voltage))
    result = solve(case.replace(loading=loading, solver=Adaptive(frames=0, tolerance=2e-4)))
    assert result.status == "ok", result.message
    return result.time, result.curves["deflection"]


def measured(model: Surrogate, numbers: tuple[float, ...]) -> tuple[float, list[float]]:
    """The period in s, and as shares of the step: both overshoots, and the largest error after one period."""
    cone = Cone(prestretch=1.3, bias=1200, **dict(zip(KEYS, numbers, strict=True)))
    case = Case(
        material=SILICONE, specimen=cone, loading=Table.from_arrays([0, 1]), solver=Adaptive(frames=0)
    )
    voltage = np.array([0, 1, 1]) * FIELD * cone.thickness
    time, plain = deflection(case, np.array([0, 1e-3, 0.3]), voltage)
    end = deflection(case, np.array([0, 0.7, 1.0]), voltage)[1][-1]
    step = end - plain[0]
    period = np.diff(time[find_peaks(plain, prominence=0.01 * step)[0][:3]]).mean()
    target = Target("deflection", "mm", np.array([0, DURATION]), np.full(2, end), {}, period, DURATION)
    loading = control(model, case, target, ControlSettings()).best.loading
    time, shaped = deflection(case, loading.time, loading.voltage)
    misses = plain.max() - end, max(shaped.max() - end, 0.0), np.abs(shaped - end)[time >= period].max()
    print(f"{numbers} done", file=sys.stderr, flush=True)
    return period, [each / step for each in misses]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default="silicone-cone-node")
    model = load_model(parser.parse_args().model)
    results = {numbers: measured(model, numbers) for numbers in CONES}
    print_table(
        [*KEYS, "period, ms", "overshoot of a plain step", "under control", "error after one period"],
        (
            [*map(str, numbers), round(1e3 * period), *(f"{share:.1%}" for share in shares)]
            for numbers, (period, shares) in results.items()
        ),
    )
    sys.exit(any(shares[1] > 0.05 for _, shares in results.values()))
