"""Write the tutorial's three tests. They are no measurements: they are vhb4910_3branch with seeded noise."""

from pathlib import Path

import numpy as np

from dielast.simulate import VHB4910_3BRANCH, Case, Table, solve

LENGTH, AREA = 30.0, 10.0  # mm, mm²
# The rows of time (s) and stretch between which the machine moves at a constant speed.
TESTS = {
    "slow_cycle": ([0, 300, 450], [1, 7, 4]),
    "fast_cycle": ([0, 10, 14], [1, 6, 4]),
    "relaxation": ([0, 1, 300], [1, 3, 3]),
}

noise = np.random.default_rng(0)
for name, (corners, stretches) in TESTS.items():
    time = np.linspace(0, corners[1], 41)
    rest = (
        np.geomspace(0.05, 299, 60)
        if name == "relaxation"
        else np.linspace(0, corners[2] - corners[1], 31)[1:]
    )
    time = np.append(time, corners[1] + rest).round(3)
    result = solve(
        Case(material=VHB4910_3BRANCH, loading=Table.from_arrays(time, np.interp(time, corners, stretches)))
    )
    force = AREA * result.force / 1e3 + 0.004 * noise.normal(size=len(time))
    table = np.column_stack([time, LENGTH * (result.stretch - 1), force])
    header = "Time (s),Displacement (mm),Force (N)"
    np.savetxt(Path(__file__).with_name(f"{name}.csv"), table, "%.3f", ",", header=header, comments="")
