"""Draw sheet.png: the sheet with its grips, its electrodes and its planes of symmetry."""

from pathlib import Path

from matplotlib.patches import Rectangle

from dielast.report import new_figure

RUBBER, ELECTRODE, GRIP, MESHED = "#f1e3c4", "#30343b", "#9aa4b1", "#5b9bd5"
MIRROR = {"color": "C3", "linestyle": "-.", "linewidth": 1}
ARROW = {"arrowstyle": "->", "color": "k"}

figure, ((plan, section),) = new_figure(1, 2, width=10, height=4)
plan.add_patch(Rectangle((-50, -24), 100, 48, facecolor=RUBBER, edgecolor="k"))
plan.add_patch(Rectangle((0, 0), 50, 24, facecolor=MESHED, alpha=0.5))
for side in (-1, 1):
    plan.add_patch(Rectangle((-54, 24 * side), 108, 6 * side, facecolor=GRIP, edgecolor="k", hatch="//"))
    plan.annotate("", (-25, 41 * side), (-25, 30 * side), arrowprops=ARROW)
    plan.text(53 * side, 12, "free edge", rotation=90, ha="center", va="center")
plan.plot([-62, 62], [0, 0], [0, 0], [-38, 38], **MIRROR)
plan.text(-28, 35, "stretch, force", ha="right")
plan.text(25, 33, "grip", ha="center")
plan.text(25, 12, "meshed eighth", ha="center", va="center")
plan.text(-47, -6, "planes of symmetry", color="C3")
plan.text(63, 0, "X1", va="center")
plan.text(0, 40, "X2", ha="left")
plan.annotate("", (-44, -15), (44, -15), arrowprops={"arrowstyle": "<->"})
plan.text(2, -21, "pre-stretch")
plan.set(xlim=(-66, 72), ylim=(-45, 45), title="Plan, at t = 0 before the edges are released")

section.add_patch(Rectangle((-40, -8), 80, 16, facecolor=RUBBER, edgecolor="k"))
section.add_patch(Rectangle((0, 0), 40, 8, facecolor=MESHED, alpha=0.5))
for side in (-1, 1):
    section.add_patch(Rectangle((-40, 8 * side), 80, 1.5 * side, facecolor=ELECTRODE))
    section.add_patch(Rectangle((40 * side, -14), 7 * side, 28, facecolor=GRIP, edgecolor="k", hatch="//"))
    section.annotate("", (58 * side, -7), (47 * side, -7), arrowprops=ARROW)
section.plot([-56, 56], [0, 0], [0, 0], [-22, 22], **MIRROR)
section.text(-20, 12, "electrode, φ = V", ha="center")
section.text(-20, -15, "electrode, φ = 0", ha="center")
section.text(43.5, 16, "grip", ha="center")
section.text(57, 0, "X2", va="center")
section.text(0, 24, "X3", ha="center")
section.set(xlim=(-66, 72), ylim=(-45, 45), title="Section at X1 = 0, with the thickness exaggerated")
for axes in (plan, section):
    axes.set_aspect("equal")
    axes.set_axis_off()
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
