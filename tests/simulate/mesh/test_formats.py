"""Meshes as other programs write them, groups by coordinates, and Gmsh scripts."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.optimize import brentq

from dielast.simulate import Adaptive, Case, InputError, Material, Mesh, Relaxation, solve
from dielast.simulate.constitutive.terms import EPSILON_0
from dielast.simulate.mesh.files import read_geometry

PLANES = {"x0": {"x": 0}, "y0": {"y": 0}, "bottom": {"z": 0}, "top": {"z": 1}}
BLOCK = """
DefineConstant[ side = 4, thickness = 1 ];
Point(1) = {0, 0, 0, 3}; Point(2) = {side, 0, 0, 3}; Point(3) = {side, side, 0, 3}; Point(4) = {0, side, 0, 3};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
solid[] = Extrude {0, 0, thickness} { Surface{1}; Layers{1}; LAYERS };
Physical Volume("film") = {solid[1]};
Physical Surface("bottom") = {1}; Physical Surface("top") = {solid[0]};
Physical Surface("y0") = {solid[2]}; Physical Surface("x0") = {solid[5]};
Physical Point("corner") = {3};
"""
# One hexahedron as Abaqus/CAE writes it.
CAE = """*Heading
** Job name: film
*Part, name=Film
*Node
      1,  0., 0., 0.
      2,  4., 0., 0.
      3,  4., 4., 0.
      4,  0., 4., 0.
     15,  0., 0., 1.
     16,  4., 0., 1.
     17,  4., 4., 1.
     18,  0., 4., 1.
*Element, type=C3D8RH
7, 1, 2, 3, 4,
   15, 16, 17, 18
*End Part
*Assembly, name=Assembly
*Instance, name=Film-1, part=Film
*End Instance
*Nset, nset=bottom, instance=Film-1, generate
 1, 4, 1
*Nset, nset=x0, instance=Film-1
 1, 4, 15, 18
*Elset, elset=_faces, internal, instance=Film-1
 7,
*Surface, type=ELEMENT, name=top
_faces, S2
*Surface, type=ELEMENT, name=y0
_FACES, S3
*End Assembly
"""


def block(path, names=tuple(PLANES), corner=(4, 4, 1), **settings):
    x0, y0, bottom, top = names
    conditions = {
        "a": {"kind": "displacement", "group": x0, "x": 0},
        "b": {"kind": "displacement", "group": y0, "y": 0},
        "c": {"kind": "displacement", "group": bottom, "z": 0},
        "earth": {"kind": "potential", "group": bottom, "value": 0},
        "live": {"kind": "potential", "group": top, "value": 1},
    }
    return Mesh.from_file(path, conditions=conditions, probes={"corner": corner}, **settings)


def check_free_film(specimen, side=4, thickness=1):
    loading, material = Relaxation(peak=1, rise=1, hold=2, voltage=25), Material(mu1=100, eps_eq=4)
    result = solve(Case(specimen=specimen, material=material, loading=loading, solver=Adaptive(frames=0)))
    stretch = brentq(lambda s: 100 * (s**2 - s**-4) - 4 * EPSILON_0 * (25 / thickness) ** 2 * s**4, 1, 1.25)
    assert result.curves["probe_corner_x"][-1] == pytest.approx(side * (stretch - 1), rel=1e-3)


def gmsh(words, folder):
    # The wheel's program is a script that runs the first `python` on the path, and conda-forge's is a binary.
    programs = Path(sys.executable).parent
    environment = {**os.environ, "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run([programs / "gmsh", *words], cwd=folder, env=environment, check=True)


@pytest.fixture
def script(tmp_path):
    (tmp_path / "block.geo").write_text(BLOCK.replace("LAYERS", ""))
    return tmp_path / "block.geo"


@pytest.mark.parametrize("name", ["hex20.msh", "part41.msh", "prism.msh", "tet.inp", "tet.med"])
def test_a_file_keeps_its_named_groups(name, meshes):
    check_free_film(block(meshes / "formats" / name))


@pytest.mark.parametrize(
    ("name", "released"),
    [
        ("bar.inp", "139046707b70110e"),
        ("tet.inp", "495e10249b81728d"),
        ("tet.vtu", "36077b383d79be06"),
        ("tet.med", "0600000f45695cc7"),
    ],
)
def test_a_file_keeps_the_checksum_in_the_ids_of_its_cases(name, released, meshes):
    assert read_geometry(meshes / "formats" / name)[0].sha256.startswith(released)


def test_a_vtu_file_has_numbered_groups(meshes):
    check_free_film(block(meshes / "formats/tet.vtu", names=(4, 3, 1, 2)))


@pytest.mark.parametrize("marks", ["cell arrays", "point arrays"])
def test_a_vtu_file_may_mark_named_sets(marks, meshes, tmp_path):
    source = meshio.vtu.read(meshes / "formats/tet.vtu")
    tags, mesh = source.cell_data["gmsh:physical"], meshio.Mesh(source.points, source.cells)
    numbers = {"bottom": 1, "top": 2, "y0": 3, "x0": 4}
    if marks == "cell arrays":
        mesh.cell_data = {name: [1 * (each == tag) for each in tags] for name, tag in numbers.items()}
    else:
        planes = {name: plane.copy().popitem() for name, plane in PLANES.items()}
        mesh.point_data = {
            name: 1 * (mesh.points[:, "xyz".index(x)] == at) for name, (x, at) in planes.items()
        }
    mesh.write(tmp_path / "block.vtu")
    check_free_film(block(tmp_path / "block.vtu"))


@pytest.mark.parametrize("save", [str, str.upper, lambda text: text.replace("\n", "\r\n")])
def test_abaqus_node_sets_and_surfaces_are_groups(save, tmp_path):
    (tmp_path / "film.inp").write_bytes(save(CAE).encode())
    check_free_film(block(tmp_path / "film.inp", names=[save(name) for name in PLANES]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("*End Assembly", "*Instance, name=Film-2, part=Film\n*End Instance", "several parts or instances"),
        ("C3D8RH", "SPRING2", "of the type SPRING2"),
        ("_faces, S2", "_other, S2", "the set _other"),
        ("15, 16, 17, 18", "15, 16, 17, 19", "a node that does not exist"),
    ],
)
def test_an_abaqus_file_that_would_be_misread_is_refused(old, new, message, tmp_path):
    (tmp_path / "film.inp").write_text(CAE.replace(old, new))
    with pytest.raises(InputError, match=f"film.inp: .*{message}"):
        read_geometry(tmp_path / "film.inp")


def test_abaqus_hexahedra_with_27_nodes_are_those_of_gmsh(meshes, tmp_path):
    gmsh([meshes / "hex27.msh", "-0", "-o", "cube.inp"], tmp_path)
    found, expected = (read_geometry(path)[0] for path in (tmp_path / "cube.inp", meshes / "hex27.msh"))
    np.testing.assert_allclose(found.points[found.cells], expected.points[expected.cells], atol=1e-12)


@pytest.mark.parametrize(("suffix", "order"), [("msh", 2), ("msh", 3), ("med", 2)])
def test_the_script_that_a_refusal_names_lowers_the_order(suffix, order, tmp_path):
    (tmp_path / "block.geo").write_text(BLOCK.replace("LAYERS", "Recombine;" * (order == 2)))
    serendipity = ["-string", f"Mesh.SecondOrderIncomplete = {int(suffix == 'med')};"]
    gmsh(["-3", "block.geo", "-order", str(order), *serendipity, "-o", f"block.{suffix}"], tmp_path)
    with pytest.raises(InputError, match="two lines ") as refusal:
        read_geometry(tmp_path / f"block.{suffix}")
    line = str(refusal.value).rpartition("two lines ")[2]
    (tmp_path / "linear.geo").write_text(line.replace(" and ", "\n").replace("FILE", f"block.{suffix}"))
    check_free_film(block(tmp_path / "linear.geo"))


@pytest.mark.parametrize("suffix", ["bdf", "vtk"])
def test_the_command_that_a_refusal_names_converts_the_format(suffix, script):
    gmsh(["-3", "block.geo", "-o", f"block.{suffix}"], script.parent)
    with pytest.raises(InputError, match="gmsh FILE") as refusal:
        read_geometry(script.with_suffix(f".{suffix}"))
    cure = shlex.split(str(refusal.value).rpartition("gmsh ")[2].replace("FILE", f"block.{suffix}"))
    gmsh(cure, script.parent)
    groups = {f"on_{name}": plane for name, plane in PLANES.items()}
    check_free_film(block(script.with_name(cure[-1]), names=tuple(groups), groups=groups))


def test_a_curved_cell_that_folds_over_itself_is_refused(meshes, tmp_path):
    for name in ("tet10.msh", "hex27.msh"):
        source = read_geometry(meshes / name)[0]
        points, middle = source.points.copy(), source.cells[0, source.vertices.shape[1]]
        points[middle] += 3 * (points[source.vertices[0]].mean(axis=0) - points[middle])
        kind = "tetra10" if "tet" in name else "hexahedron27"
        meshio.Mesh(points, [(kind, source.cells)]).write(tmp_path / "folded.vtu")
        with pytest.raises(InputError, match=r"cell 1, .* is inverted or flat"):
            read_geometry(tmp_path / "folded.vtu")


def test_planes_stand_in_for_missing_groups(meshes):
    check_free_film(block(meshes / "formats/nogroups.msh", groups=PLANES))


def test_boxes_cylinders_and_nearest_points_choose_what_they_say(grid, shape):
    groups = {
        "box": {"x": (1, 2), "z": (0.5, 1)},
        "bore": {"radius": 1},
        "line": {"radius": 2, "z": 1},
        "pin": {"nearest": (5, -1, 0.1)},
    }
    mesh = grid(
        [1, 1.5, 2], np.linspace(0, np.pi / 2, 7), [0, 0.5, 1], shape,
        lambda r, turn, z: (r * np.cos(turn), r * np.sin(turn), z),
        groups=groups, conditions={"hold": {"kind": "displacement", "group": "bore", "x": 0, "y": 0, "z": 0}},
    ).grouped  # fmt: skip

    def points(name, dimension):
        return mesh.points[mesh.vertices_of(mesh.group(name, [dimension]))]

    np.testing.assert_array_equal(points("bore", 2), points("x0", 2))
    np.testing.assert_array_equal(points("pin", 0), [[2, 0, 0]])
    assert len(mesh.group("line", [1]).members) == 6
    centres = mesh.points[mesh.vertices].mean(axis=1)
    inside = np.flatnonzero((centres[:, 0] > 1) & (centres[:, 2] > 0.5))
    np.testing.assert_array_equal(mesh.group("box", [3]).members, inside)


def test_an_empty_selection_gives_the_extent_of_the_mesh(meshes):
    with pytest.raises(InputError, match=r"groups.top contains no vertex.*z from 0 to 1 mm"):
        block(meshes / "formats/nogroups.msh", groups=PLANES | {"top": {"z": 2}})


def test_a_script_takes_its_parameters_and_its_probe_follows(script):
    specimen = block(script, corner="corner", parameters={"side": 7})
    check_free_film(specimen, side=7)
    thicker = specimen.replace(parameters={"side": 3, "thickness": 1.5})
    check_free_film(thicker, side=3, thickness=1.5)
    configs = [Case(specimen=each).config()["specimen"] for each in (specimen, thicker)]
    assert configs[0]["sha256"] == configs[1]["sha256"]
    assert configs[0]["mesh_sha256"] != configs[1]["mesh_sha256"]
    assert script.name not in str(configs)


@pytest.mark.parametrize(
    ("change", "parameters", "message"),
    [
        (str, {"sid": 2}, "no parameter sid; its variables are: .*side"),
        (
            lambda text: text.replace("DefineConstant[ side = 4, thickness = 1 ]", "side = 4; thickness = 1"),
            {"side": 2},
            "overwrites",
        ),
        (lambda text: text + "Lne(9) = {1, 3};", {}, "line 10"),
        (lambda text: text + "Exit;", {}, "without writing a mesh"),
    ],
)
def test_a_faulty_script_is_named(change, parameters, message, script):
    script.write_text(change(script.read_text()))
    with pytest.raises(InputError, match=f"block.geo: .*{message}"):
        block(script, parameters=parameters)
