"""Draw actuators.png: a section through each ready-made actuator, without and with a voltage."""

from pathlib import Path

import numpy as np
from matplotlib.patches import Rectangle

from dielast.report import new_figure
from dielast.simulate import VHB4910_3BRANCH, Case, Circular, Cone, Diaphragm, Pulses, solve

RUBBER, ELECTRODE, RIGID = "#dcb969", "#30343b", "#9aa4b1"
ARROW = {"arrowstyle": "->", "color": "k"}


def dimension(axes, text, length, height):
    axes.annotate("", (0, height), (length, height), arrowprops={"arrowstyle": "<->"})
    axes.text(length / 2, height - 1, text, ha="center", va="top")


figure, (row,) = new_figure(1, 3, width=11, height=2.9)
for axes, specimen in zip(row, (Circular(), Cone(bias=1000), Diaphragm(pressure=0.7)), strict=True):
    loading = Pulses(voltage=3.6, off=0)
    fields = solve(Case(specimen=specimen, material=VHB4910_3BRANCH, loading=loading)).fields
    middle = np.flatnonzero(np.abs(fields.points[:, 1]) < 1e-9)
    middle = middle[fields.points[middle, 0].argsort()]
    is_live = fields.points[middle, 0] <= getattr(specimen, "electrode", 25) + 1e-9
    (r, z), (r_on, z_on) = ((fields.points + fields.displacement[i])[middle, :2].T for i in (0, -3))
    for side in (-1, 1):
        axes.plot(side * r[is_live], z[is_live], color=ELECTRODE, linewidth=6, solid_capstyle="butt")
        axes.plot(side * r, z, color=RUBBER, linewidth=3)
        lift = 2.0 * (specimen.kind == "circular")
        axes.plot(side * r_on[is_live], z_on[is_live] + lift, "C3--", linewidth=1.2)
        axes.add_patch(Rectangle((25 * side, -2), 3 * side, 4, facecolor=RIGID, hatch="//", zorder=3))
    axes.plot([0, 0], [-11, 18], color="0.5", linestyle="-.", linewidth=0.8)
    dimension(axes, "radius", 25, -8)
    if specimen.kind == "circular":
        dimension(axes, "electrode", -12.5, -3)
        axes.text(2, 3.5, "at 3.6 kV", color="C3")
    elif specimen.kind == "cone":
        axes.add_patch(Rectangle((-10, z[0] - 1), 20, 2, facecolor=RIGID, zorder=3))
        axes.annotate("", (0, z[0] + 8), (0, z[0] + 1), arrowprops=ARROW)
        axes.text(1, z[0] + 6, "bias − spring × deflection")
        dimension(axes, "hub", -10, z[0] - 3)
    else:
        for x in (-14, -5, 5, 14):
            height = np.interp(abs(x), r, z)
            axes.annotate("", (x, height - 1), (0.85 * x, height - 6), arrowprops=ARROW)
        axes.text(-2, -4, "pressure", ha="right")
    axes.set(xlim=(-30, 30), ylim=(-12, 19), aspect="equal", title=f"specimen={specimen.kind}")
    axes.set_axis_off()
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
