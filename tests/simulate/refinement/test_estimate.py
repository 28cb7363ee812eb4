"""The estimate of a mesh's error, against errors that are known."""

import numpy as np
import pytest

from dielast.simulate import Adaptive, Case, Mesh, Table, solve

SHAPES = ("triangle", "quadrilateral", "tetrahedron", "hexahedron")
RAMP = [[0, 0], [1, 1]]
LENIENT = Adaptive(mesh_tolerance=0.5)


@pytest.mark.parametrize("shape", ["triangle", "tetrahedron"])
@pytest.mark.parametrize(("cells", "backing"), [(14, 350), (30, 350), (12, 7e5)])
def test_it_has_the_size_of_the_error_at_a_clamp(strips, shape, cells, backing, accuracy):
    strip = strips.Strip(shape, 40, cells, 0.1, 0.04, backing).turned_by(50)
    result = solve(strip.case().replace(solver=LENIENT))
    assert result.statistics["refinements"] == 0 and strip.error(result) > 0.02
    assert result.statistics["mesh_error"] > strip.error(result)
    accuracy("the estimate over the true error", result.statistics["mesh_error"] / strip.error(result), 3)


@pytest.mark.parametrize("shape", SHAPES)
def test_it_is_small_where_thin_cells_bend_truly(strips, shape):
    strip = strips.Strip(shape, 76, 10, 0.05, 0.04, 7e5, 3.3e6, is_clamped=False).turned_by(60)
    result = solve(strip.case())
    assert strip.error(result) < 0.003
    assert result.statistics["refinements"] == 0 and result.statistics["mesh_error"] < 0.006


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "load", ["traction", "pressure", "body_force", "normal", "rigid", "charge", "surface_charge"]
)
def test_it_vanishes_where_the_cells_hold_the_solution(strips, shape, load):
    """Each load must act on the bubbles as it does on the nodes."""
    width = [[0, 0.7, 1.5]] if shape.endswith("hedron") else []
    up = "z" if width else "y"
    walls = ["x0", f"{up}0", *["y0", "ymax"] * len(width), *["xmax"] * (load in ("body_force", "rigid"))]
    conditions = {name: {"kind": "displacement", "group": name, name[0]: 0} for name in walls}
    top = {"kind": load, "group": f"{up}max", "follows": RAMP}
    conditions["load"] = (
        top
        | {
            "traction": {up: 150},
            "pressure": {"value": 150},
            "body_force": {"group": "layer0", up: -30},
            "normal": {"kind": "displacement", "normal": 0.2},
            "rigid": {"axis": up, "force": 200, "spring": 50},
            "charge": {"value": 1.0},
            "surface_charge": {"value": 0.5},
        }[load]
    )
    conditions["earth"] = {"kind": "potential", "group": f"{up}0", "value": 0}
    specimen = Mesh(
        geometry=strips.box(shape, [[0, 0.8, 2], *width, [0, 0.4, 1]], lower=2),
        conditions=conditions,
        **({} if width else {"kinematics": "plane_strain"}),
    )
    result = solve(
        Case(material=strips.FILM, specimen=specimen, loading=Table.from_arrays([0, 1], 1, [0, 0]))
    )
    assert result.status == "ok" and np.abs(result.fields.stress).max() > 1
    assert result.statistics["refinements"] == 0 and result.statistics["mesh_error"] < 1e-3
