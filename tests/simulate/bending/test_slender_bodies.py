"""Strips that bend far, against exact arcs, the elastica and Euler's load."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_bvp

from dielast.simulate import Adaptive, Case, Mesh, Table, solve

RAMP = [[0, 0], [1, 1]]
PET = {"mu": 7.1e5, "kappa": 3.3e6}
UNIMORPHS = {
    "long cells on PET": {"length": 10, "cells": 10, "film": 0.1, "backing": 0.012, "voltage": 2, **PET},
    "nearly a circle": {"length": 100, "cells": 50, "film": 0.1, "backing": 0.1, "mu": 350, "voltage": 2},
    "the default kappa": {"length": 40, "cells": 40, "film": 0.1, "backing": 0.01, "mu": 7e5, "voltage": 0.3},
    "round-off flips pivots": {
        "length": 150,
        "cells": 20,
        "film": 0.1,
        "backing": 0.01,
        "mu": 7e5,
        "voltage": 0.8,
    },
    "minimum energy": {
        "length": 30,
        "cells": 30,
        "film": 0.06,
        "backing": 0.05,
        "prestretch": 1.3,
        "voltage": 3,
        **PET,
    },
    "curled by 327°": {
        "length": 219,
        "cells": 17,
        "film": 0.217,
        "backing": 0.077,
        "prestretch": 1.04,
        "voltage": 5,
        **PET,
    },
}


@pytest.mark.parametrize("shape", ["quadrilateral", "hexahedron"])
@pytest.mark.parametrize("name", UNIMORPHS)
def test_a_unimorph_follows_its_arc(strips, shape, name, accuracy):
    strip = strips.Strip(shape, **UNIMORPHS[name])
    result = solve(strip.case())
    assert (result.status, result.message) == ("ok", "")
    accuracy("unimorphs, against exact arcs", strip.error(result), 0.01)
    assert result.statistics["steps"] < 20


@pytest.mark.parametrize("seed", range(200, 208))
def test_a_seeded_strip_follows_its_arc(strips, seed):
    strip = strips.seeded(seed)
    result = solve(strip.case())
    assert result.status == "ok", result.message
    assert strip.error(result) < 0.01


@pytest.mark.parametrize("shape", ["triangle", "tetrahedron"])
@pytest.mark.parametrize("backing", [{"mu": 350}, PET])
def test_thin_simplices_do_not_lock(strips, shape, backing, accuracy):
    """Cells that are 70 times as long as thick turn by 14° each. Without assumed strains they are 60% off or more."""
    strip = strips.Strip(
        shape, 70, 10, 0.1, 0.1 if backing["mu"] == 350 else 0.02, **backing, is_clamped=False
    )
    strip = strip.turned_by(140)
    result = solve(strip.case().replace(solver=Adaptive(mesh_tolerance=None)))
    accuracy("thin simplices as given, against exact arcs", strip.error(result), 0.01)


def cantilever(strips, shape, length, load):
    """1 mm thick, in plane strain, and under the conditions that `load` makes of the name of its transverse axis."""
    width = [[0, length / 20]] * (shape == "hexahedron")
    across = "z" if width else "y"
    conditions = {"root": {"kind": "displacement", "group": "x0", "x": 0, across: 0}, **load(across)}
    conditions |= {side: {"kind": "displacement", "group": side, "y": 0} for side in ("y0", "ymax") if width}
    specimen = Mesh(
        geometry=strips.box(shape, [np.linspace(0, length, 21), *width, [0, 0.5, 1]], lower=2),
        conditions=conditions,
        probes={"tip": [length, *[0] * len(width), 0.5]},
        **({} if width else {"kinematics": "plane_strain"}),
    )
    result = solve(
        Case(material=strips.FILM, specimen=specimen, loading=Table.from_arrays([0, 1], 1, [0, 0]))
    )
    return result, across


@pytest.mark.parametrize(
    ("shape", "length"), [("quadrilateral", 20), ("quadrilateral", 1000), ("hexahedron", 200)]
)
def test_a_strip_under_its_own_weight_is_the_heavy_elastica(strips, shape, length, accuracy):
    weight = 10 * strips.FILM.mu1 / 3 / length**3
    result, across = cantilever(
        strips,
        shape,
        length,
        lambda axis: {"own": {"kind": "body_force", "group": "layer0", axis: -weight, "follows": RAMP}},
    )
    elastica = solve_bvp(
        lambda s, y: [y[1], -10 * (1 - s) * np.cos(y[0]), np.cos(y[0]), np.sin(y[0])],
        lambda root, tip: np.array([root[0], tip[1], root[2], root[3]]),
        np.linspace(0, 1, 50),
        np.zeros((4, 50)),
        tol=1e-8,
    )
    exact = length * np.array([elastica.y[2, -1] - 1, -elastica.y[3, -1]])
    found = np.array([result.curves[f"probe_tip_{axis}"][-1] for axis in ("x", across)])
    assert result.status == "ok"
    accuracy("a strip under its own weight", np.linalg.norm(found - exact) / np.linalg.norm(exact), 0.01)


@pytest.mark.parametrize(
    ("shape", "length"), [*(("quadrilateral", length) for length in (20, 50, 200, 500)), ("hexahedron", 500)]
)
def test_a_column_buckles_at_eulers_load(strips, shape, length, accuracy):
    euler = np.pi**2 * strips.FILM.mu1 / 3 / (4 * length**2)
    result, _ = cantilever(
        strips,
        shape,
        length,
        lambda _: {"end": {"kind": "traction", "group": "xmax", "x": -1.5 * euler, "follows": RAMP}},
    )
    assert (result.status, result.reason) == ("unstable", "limit_load")
    accuracy("Euler's load", 1.5 * result.time[-1] - 1, 0.01)


def test_a_clamped_film_thins_evenly_under_a_field(strips):
    """A spurious mode would show as a thickness that alternates from node to node."""
    conditions = {
        "clamp": {"kind": "displacement", "group": "x0", "x": 0, "y": 0},
        "mirror": {"kind": "displacement", "group": "y0", "y": 0},
        "earth": {"kind": "potential", "group": "y0", "value": 0},
        "live": {"kind": "potential", "group": "ymax", "value": 1},
    }
    geometry = strips.box("quadrilateral", [np.linspace(0, 100, 11), [0, 0.1]])
    probes = {f"at{x}": [x, 0.1] for x in range(40, 101, 5)}
    film = Mesh(geometry=geometry, conditions=conditions, probes=probes, kinematics="plane_strain")
    stretch = 1.3  # in plane strain, the nominal field E has εE² = μ (1 - λ⁻⁴)
    voltage = 0.1 * np.sqrt(strips.FILM.mu1 * (1 - stretch**-4) / (strips.FILM.eps_eq * strips.EPS0))
    result = solve(
        Case(material=strips.FILM, specimen=film, loading=Table.from_arrays([0, 1], 1, [0, voltage]))
    )
    thinning = [result.curves[f"probe_{name}_y"][-1] for name in probes]
    np.testing.assert_allclose(thinning, 0.1 * (1 / stretch - 1), rtol=0.01)


VERDICTS = """
import json, sys
from runpy import run_path
from dielast.simulate import Block, Case, Relaxation, solve
strips, results = run_path(sys.argv[1]), []
for nudge in json.loads(sys.argv[2]):
    for keys in json.loads(sys.argv[3]):
        strip = strips["Strip"]("quadrilateral", **keys | {name: keys[name] * (1 + nudge) for name in ("mu", "length")})
        results.append(solve(strip.case()))
    free, ramp = Block(mode="equibiaxial", control="force"), Relaxation(peak=1, voltage=120 * (1 + nudge), rise=1)
    results.append(solve(Case(material=strips["FILM"], specimen=free, loading=ramp)))
print(json.dumps([result.reason for result in results]))
"""


@pytest.mark.parametrize(
    ("processor", "nudges"), [({}, [1e-12, -1e-12, 3e-12]), ({"NUMBA_CPU_NAME": "generic"}, [0])]
)
def test_verdicts_do_not_hinge_on_round_off(strips, processor, nudges):
    delicate = [UNIMORPHS[name] for name in ("the default kappa", "round-off flips pivots", "minimum energy")]
    command = [
        sys.executable,
        "-P",
        "-c",
        VERDICTS,
        strips.__file__,
        json.dumps(nudges),
        json.dumps(delicate),
    ]
    reasons = json.loads(subprocess.check_output(command, env=os.environ | processor))
    assert reasons == (3 * ["completed"] + ["pull_in"]) * len(nudges)


QUARTER_RING = """
Point(1) = {0, 0, 0}; Point(2) = {20, 0, 0}; Point(3) = {0, 20, 0}; Point(4) = {20.05, 0, 0}; Point(5) = {0, 20.05, 0};
Circle(1) = {2, 1, 3}; Circle(2) = {4, 1, 5}; Line(3) = {2, 4}; Line(4) = {3, 5};
Curve Loop(1) = {3, 2, -4, -1}; Plane Surface(1) = {1};
Transfinite Curve{1, 2} = 13; Transfinite Curve{3, 4} = 2; Transfinite Surface{1}; Recombine Surface{1};
Physical Surface("all") = {1}; Physical Curve("root") = {3}; Physical Curve("tip") = {4};
Mesh.ElementOrder = 2;
"""


def test_curved_cells_do_not_lock(strips, tmp_path):
    """Castigliano's deflection of a quarter ring under a radial force at its tip."""
    (tmp_path / "ring.geo").write_text(QUARTER_RING)
    radius, stiffness = 20.025, strips.FILM.mu1 * 0.05**3 / 3
    force = 1e-3 * stiffness / radius**2
    conditions = {
        "root": {"kind": "displacement", "group": "root", "x": 0, "y": 0},
        "tip": {"kind": "traction", "group": "tip", "y": -force / 0.05},
    }
    ring = Mesh.from_file(
        tmp_path / "ring.geo", kinematics="plane_strain", conditions=conditions, probes={"tip": [0, radius]}
    )
    result = solve(Case(material=strips.FILM, specimen=ring, loading=Table.from_arrays([0, 1], 1, [0, 0])))
    assert result.curves["probe_tip_y"][-1] == pytest.approx(
        -np.pi * force * radius**3 / (4 * stiffness), rel=0.01
    )
