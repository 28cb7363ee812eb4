"""Draw overview.png, the README's picture: a cone actuator, its shipped surrogate, and the limit that this foresees."""

import warnings
from pathlib import Path

import numpy as np

from dielast.report import deformed_points, new_figure, plot_surface
from dielast.simulate import VHB4910_3BRANCH, Case, Cone, Pulses, solve
from dielast.surrogates import InstabilityWarning, load_model

warnings.simplefilter("ignore", InstabilityWarning)
cone, model = Cone(thickness=0.6, hub=7, bias=600), load_model("cone-node")
figure, ((shape, curves),) = new_figure(1, 2, width=11, height=3.4)
results = []
for number, voltage in enumerate((1.5, 2.0, 2.25, 2.44)):
    case = Case(specimen=cone, material=VHB4910_3BRANCH, loading=Pulses(voltage=voltage, off=30))
    result, (prediction,) = solve(case), model.predict([case])
    results.append(result)
    curves.plot(result.time, result.curves["deflection"], color="0.8", linewidth=5, zorder=1)
    time, deflection = prediction.curves["time"], prediction.curves["deflection"]
    curves.plot(time, deflection, f"C{number}", label=f"{voltage} kV")
    if prediction.critical_time is not None:
        curves.plot(time[np.isfinite(deflection)][-1], np.nanmax(deflection), f"C{number}x", markersize=9)
curves.set(
    xlabel="time (s)",
    ylabel="deflection (mm)",
    title="Neural ODE on finite elements (grey); × is a foreseen instability",
)
curves.title.set_fontsize("medium")
curves.legend()

fields = results[2].fields
assert fields is not None
frame = int(fields.displacement[:, :, 1].max(axis=1).argmax())
(before, _), (after, _) = (deformed_points(fields, each) for each in (0, frame))
for side in ([1, 1, 1], [-1, 1, 1]):
    plot_surface(shape, before * side, fields.cells, 0 * before[:, 0], cmap="Greys", vmin=-1, vmax=3)
    colours = plot_surface(shape, after * side, fields.cells, fields.stress[frame, :, 2], 2, vmin=0, vmax=120)
    shape.plot([25 * side[0], 27 * side[0]], [0, 0], "k", linewidth=8, solid_capstyle="butt")
shape.plot(
    [-cone.hub, cone.hub],
    [results[2].curves["deflection"].max()] * 2,
    "k",
    linewidth=6,
    solid_capstyle="butt",
)
shape.set_title("A cone actuator at 2.25 kV, and without voltage (grey)", fontsize="medium")
figure.colorbar(colours, ax=shape, label="hoop stress (kPa)", location="bottom", shrink=0.6)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
