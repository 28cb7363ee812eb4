"""The paper's 3-D problem: a pre-stretched sheet between two grips."""

from itertools import product
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from dielast.datasets.progress import Progress
from dielast.report import new_figure, plot_surface
from dielast.simulate import Adaptive, Case, Cycle, Fields, Material, Result, Sheet
from dielast.simulate.point.baseline import homogeneous_response
from dielast.simulate.settings import Count
from dielast.studies.findings import Findings, Study, gap, solved

PEAK = 2.25
CASES = [
    Cycle(rate=rate, peak=PEAK, trough=(1 + PEAK) / 2, voltage=voltage)
    for rate, voltage in ((0.01, 0.0), (0.01, 4.0), (0.05, 0.0))
]
# The peak comes two thirds of the way through, so it is the third of four even frames.
# At the default tolerance, the error of the time steps would hide that of the finer meshes.
# The study compares meshes, so each is solved as it is given.
_SOLVER, _PEAK_FRAME = Adaptive(tolerance=1e-5, samples=61, frames=4, mesh_tolerance=None), 2
_EDGES = ((0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3))  # of a tetra10's nodes 4 to 9


class SheetStudy(Study):
    """The three cases on `specimen`, and the one under voltage on each of the other `meshes` too."""

    kind: Literal["sheet"] = "sheet"
    specimen: Sheet = Sheet()
    meshes: Annotated[tuple[tuple[Count, Count, Count], ...], Field(min_length=1, max_length=8)] = (
        (7, 6, 1),
        (21, 18, 1),
        (28, 24, 1),
    )

    def run(self, material: Material) -> Findings:
        sheet = self.specimen
        meshes = [sheet.replace(cells=cells) for cells in sorted({*self.meshes, sheet.cells}, key=np.prod)]
        results = [_solve(material, sheet, loading) for loading in CASES]
        refined = [results[1] if mesh == sheet else _solve(material, mesh, CASES[1]) for mesh in meshes]

        findings = Findings("A pre-stretched sheet between two grips")
        findings.page.text(
            f"A sheet of {sheet.width:g} × {sheet.length:g} × {sheet.thickness:g} mm is stretched by "
            f"{sheet.prestretch:g} across its width, relaxes, is gripped and released, and is then pulled to "
            f"{PEAK} and let half way back. The paper compares such runs with the experiments of "
            "Hossain et al. (2015). We have neither their dimensions nor their curves, and claim no match."
        )
        _add_forces(findings, material, sheet, results)
        assert results[1].fields is not None
        _add_contours(findings, results[1].fields)
        _add_convergence(findings, meshes, refined)
        return findings


def _label(loading: Cycle) -> str:
    return f"{loading.rate:g} /s, {loading.voltage:g} kV"


def _solve(material: Material, sheet: Sheet, loading: Cycle) -> Result:
    with Progress(f"{_label(loading)}, cells {list(sheet.cells)}", 1, counted=False) as progress:
        return solved(
            Case(material=material.replace(density=0), specimen=sheet, loading=loading, solver=_SOLVER),
            progress.update,
        )


def _add_forces(findings: Findings, material: Material, sheet: Sheet, results: list[Result]) -> None:
    figure, grid = new_figure(1, len(CASES))
    rows = []
    for loading, result, axes in zip(CASES, results, grid[0], strict=True):
        homogeneous = homogeneous_response(
            material, sheet.baseline(dict(sheet)), loading.history(), result.time
        ).force
        case = {"rate (1/s)": loading.rate, "voltage (kV)": loading.voltage}
        findings.add_curves(
            "curves",
            case
            | {"time (s)": result.time, "stretch": result.stretch}
            | {"force (mN)": result.force, "homogeneous force (mN)": homogeneous},
        )
        compressed = result.curves["compressed_area"]
        rows.append(
            case
            | {"peak force (mN)": result.force.max(), "homogeneous peak force (mN)": homogeneous.max()}
            | {"error of homogeneity": gap(homogeneous, result.force)}
            | {"area in compression at the start": compressed[0]}
            | {"area in compression at the peak": compressed[result.stretch.argmax()]}
        )
        axes.plot(result.stretch, result.force, label="finite elements")
        axes.plot(result.stretch, homogeneous, "--", label="homogeneous")
        axes.set(title=_label(loading), xlabel="stretch", ylabel="force (mN)")
    grid[0, 0].legend()
    findings.page.heading("Force")
    findings.figure("force", figure, "A homogeneous sheet keeps, all along, the width that the grips hold.")
    findings.table(
        "summary",
        rows,
        "The error is the largest difference in force, over the peak. Where the sheet is in compression "
        "a real sheet would wrinkle, which the symmetry planes of this model forbid.",
    )


def stretch_across(fields: Fields, frame: int) -> NDArray[np.float64]:
    """F11 (node,) of straight-sided quadratic tetrahedra, averaged over the cells at each node."""
    corners = fields.points[fields.cells[:, :4]]
    # The slope along X1 of each barycentric coordinate.
    slopes = np.linalg.inv(np.concatenate([corners, np.ones((len(corners), 4, 1))], axis=2))[:, 0]
    u = fields.displacement[frame, :, 0].astype(float)[fields.cells]
    gradient = np.zeros(u.shape)
    for middle, ends in enumerate(_EDGES, 4):
        for here, there in (ends, ends[::-1]):
            gradient[:, here] += (4 * u[:, middle] - 3 * u[:, here] - u[:, there]) * slopes[:, there]
    gradient[:, 4:] = gradient[:, np.array(_EDGES)].mean(axis=2)
    return 1 + np.bincount(fields.cells.ravel(), gradient.ravel()) / np.bincount(fields.cells.ravel())


def _add_contours(findings: Findings, fields: Fields) -> None:
    figure, grid = new_figure(2, 1, width=8, height=6.5)
    grid[0, 0].get_gridspec().set_height_ratios([1, PEAK])
    frames = {"after pre-stretch and release": 0, f"at a stretch of {PEAK}": _PEAK_FRAME}
    values = {frame: stretch_across(fields, frame) for frame in frames.values()}
    # The corner of a grip is singular, and would take up the whole scale.
    lowest, highest = np.percentile(list(values.values()), [1, 99])
    for (title, frame), axes in zip(frames.items(), grid[:, 0], strict=True):
        deformed = fields.points + fields.displacement[frame]
        for x, y in product((1, -1), repeat=2):
            mirrored = deformed * [x, y, 1]
            colours = plot_surface(axes, mirrored, fields.cells, values[frame], vmin=lowest, vmax=highest)
        axes.set_title(title)
    figure.colorbar(colours, ax=grid, label="F11", extend="both", shrink=0.8)
    findings.page.heading("Stretch across the width")
    findings.figure("contours", figure, f"F11 on the deformed sheet, at {_label(CASES[1])}.")


def _add_convergence(findings: Findings, meshes: list[Sheet], results: list[Result]) -> None:
    finest = results[-1]
    rows: list[dict[str, Any]] = [
        {"cells": " x ".join(map(str, mesh.cells)), "tetrahedra": 6 * int(np.prod(mesh.cells))}
        | {"peak force (mN)": result.force.max(), "peak charge (nC)": result.charge.max()}
        | {"force error": None if result is finest else gap(result.force, finest.force)}
        | {"charge error": None if result is finest else gap(result.charge, finest.charge)}
        for mesh, result in zip(meshes, results, strict=True)
    ]
    findings.page.heading("Mesh convergence")
    caption = (
        f"At {_label(CASES[1])}. An error is the largest difference from the finest mesh, over the peak."
    )
    findings.table("convergence", rows, caption)
