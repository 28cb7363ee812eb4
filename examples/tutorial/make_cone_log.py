"""Write the tutorial's log of a cone. It is no measurement, but tests/reference/cone_resistor.csv with noise."""

from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
log = np.genfromtxt(HERE.parents[1] / "tests/reference/cone_resistor.csv", delimiter=",", names=True)
# The amplifier's monitor gives 1 V for each kV, and the laser has a zero of its own.
readings = np.column_stack([log["voltage"], log["deflection"] - 5.5])
readings += 0.005 * np.ptp(readings, axis=0) * np.random.default_rng(0).normal(size=readings.shape)
table, header = np.column_stack([1e3 * log["time"], readings]), "Time (ms),Voltage (V),Deflection (mm)"
np.savetxt(HERE / "cone.csv", table, ["%.0f", "%.3f", "%.4f"], ",", header=header, comments="")
