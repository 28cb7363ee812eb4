"""Draw overview.png, the README's picture: the shipped surrogates beside finite elements."""

from pathlib import Path

import numpy as np

from dielast.report import new_figure, plot_surface
from dielast.simulate import Case, Cycle, Sheet, solve
from dielast.surrogates import load_model

figure, ((curves, solved, learned),) = new_figure(1, 3, width=11, height=3.4)
for number, (rate, voltage) in enumerate(((0.05, 0), (0.01, 0), (0.01, 5))):
    case = Case(specimen=Sheet(), loading=Cycle(rate=rate, peak=2.25, trough=1.45, voltage=voltage))
    result, (prediction,) = solve(case), load_model("vhb4910-node").predict([case])
    curves.plot(result.stretch, result.force / 1e3, color="0.8", linewidth=5, zorder=1)
    curves.plot(
        result.stretch, prediction.curves["force"] / 1e3, f"C{number}", label=f"{rate} /s, {voltage} kV"
    )
curves.set(xlabel="stretch", ylabel="force (N)", title="Neural ODE, on finite elements in grey")
curves.legend()

fields = result.fields
assert fields is not None
frame = int(fields.displacement[:, :, 1].max(axis=1).argmax())
row = int(np.searchsorted(result.time, fields.time[frame]))
answer = load_model("vhb4910-deeponet").fields(result.time, result.stretch, result.voltage, fields.points)
for axes, title, displacement, stress in (
    (solved, "Finite elements, a quarter of the sheet", fields.displacement[frame], fields.stress[frame]),
    (learned, "DeepONet", answer["displacement"][row].numpy(), answer["stress"][row].numpy()),
):
    colours = plot_surface(axes, fields.points + displacement, fields.cells, stress[:, 1], vmin=60, vmax=110)
    axes.set_title(title)
figure.colorbar(colours, ax=learned, label="Cauchy stress σ22 (kPa)", extend="both", shrink=0.7)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
