"""Draw control.png from the folder out/cone, which the cone's command in control.md has written."""

from pathlib import Path

import numpy as np

from dielast.report import new_figure
from dielast.simulate import ELASTIC, Adaptive, Case, Cone, Table, solve

SILICONE = ELASTIC.replace(branches={"b1": {"nu": 60, "tau": 0.004}}, density=1050)
CONE = Cone(thickness=0.1, prestretch=1.3, bias=1200, mass=20, damping=0.3, resistance=2)

designed = np.genfromtxt("out/cone/voltage.csv", delimiter=",", names=True)
time = np.linspace(0, designed["time"][-1], 401)
voltages = {
    "a plain step": designed["voltage"][-1] * (time > 0),
    "control": np.interp(time, designed["time"], designed["voltage"]),
}
figure, ((drive, motion),) = new_figure(1, 2, width=10, height=3.2)
for (label, voltage), colour in zip(voltages.items(), ("0.6", "C0"), strict=True):
    loading = Table.from_arrays(time, 1, voltage)
    result = solve(Case(material=SILICONE, specimen=CONE, loading=loading, solver=Adaptive(frames=0)))
    drive.plot(1e3 * time, voltage, color=colour, label=label)
    motion.plot(1e3 * time, result.curves["deflection"], color=colour)
drive.set(xlabel="time, ms", ylabel="voltage, kV")
motion.set(xlabel="time, ms", ylabel="deflection by finite elements, mm")
drive.legend()
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
