"""Abaqus input files. Most are `bar.inp`, two cubes along z as Abaqus/CAE writes them, with some lines changed."""

import meshio
import numpy as np
import pytest

from dielast.simulate import Adaptive, Case, InputError, Material, Mesh, Relaxation, solve
from dielast.simulate.mesh.files import read_geometry

FOOT = "*Nset, nset=foot, instance=Bar-1\n1, 2, 3, 4\n"
CELLS = "*Element, type=C3D8H\n"


def before(line, text):
    return line, f"{text}\n{line}"


def in_part(text):
    return before("*End Part", text)


def in_assembly(text):
    return before("*End Assembly", text)


def at_the_end(text):
    return "*End Assembly", f"*End Assembly\n{text}"


@pytest.fixture
def write(meshes, tmp_path):
    def changed(*changes):
        text = (meshes / "formats/bar.inp").read_text()
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "bar.inp").write_text(text)
        return tmp_path / "bar.inp"

    return changed


@pytest.fixture
def bar(write):
    return lambda *changes: read_geometry(write(*changes))[0]


def heights(geometry, name):
    """The values of z in the groups of this name, by their dimension."""
    groups = (group for group in geometry.groups if group.name == name)
    return {group.dimension: set(geometry.points[geometry.vertices_of(group), 2]) for group in groups}


@pytest.mark.parametrize(
    "change", [in_assembly("*Elset, elset=foot, instance=Bar-1\n1,"), in_part("*Nset, nset=foot\n5, 6, 7, 8")]
)
def test_only_the_face_is_clamped(change, write):
    conditions = {
        "clamp": {"kind": "displacement", "group": "foot", "x": 0, "y": 0, "z": 0},
        "pull": {"kind": "displacement", "group": "head", "z": 1, "follows": "stretch"},
    }
    specimen = Mesh.from_file(write(change), conditions=conditions)
    case = Case(specimen=specimen, material=Material(mu1=100), loading=Relaxation(peak=1.2, hold=1))
    result = solve(case.replace(solver=Adaptive(mesh_tolerance=None)))
    assert result.force[-1] == pytest.approx(30.30, abs=0.005)


@pytest.mark.parametrize(
    ("nodes", "cells", "expected"),
    [
        ("1, 2, 3, 4", "1", {2: {0}, 0: {0}}),
        ("5, 6, 7, 8", "1, 2", {2: {1}, 0: {1}}),
        ("1, 2", "1", {0: {0}}),
        ("1, 2, 3, 4, 5, 6, 7, 8", "1", {3: {0, 1}, 0: {0, 1}}),
        ("9, 10, 11, 12", "1, 2", {3: {0, 1, 2}, 2: {2}, 0: {2}}),
    ],
    ids=["face", "inner face", "edge", "volume", "volume and face"],
)
def test_nodes_and_cells_of_one_name(nodes, cells, expected, bar):
    assert heights(bar(in_part(f"*Nset, nset=a\n{nodes}\n*Elset, elset=a\n{cells}")), "a") == expected


def test_both_faces_of_one_layer_of_quadratic_cells_are_no_volume(meshes, tmp_path):
    source = read_geometry(meshes / "hex27.msh")[0]
    cell = source.cells[:1, :20]
    levels = source.points[source.vertices[0], 2]
    is_on_face = np.isclose(source.points[:, 2, None], levels).any(axis=1)
    sets = {"point_sets": {"faces": np.flatnonzero(is_on_face)}, "cell_sets": {"faces": [np.array([0])]}}
    meshio.Mesh(source.points, [("hexahedron20", cell)], **sets).write(tmp_path / "layer.inp")
    geometry = read_geometry(tmp_path / "layer.inp")[0]
    assert {group.dimension: len(group.members) for group in geometry.groups} == {2: 2, 0: 8}


def test_the_assembly_keeps_a_name_that_the_part_uses_too(bar):
    geometry = bar(
        in_part("*Nset, nset=foot\n5, 6, 7, 8\n*Elset, elset=head\n1\n*Surface, name=end\n1, S1"),
        in_assembly(
            "*Surface, name=end\nBar-1.2, S2\n*Nset, nset=own\nfoot\n*Nset, nset=dotted\nAssembly.BAR-1.foot\n"
            "*Nset, nset=named, instance=Bar-1\nfoot"
        ),
    )
    levels = {"foot": 0, "own": 0, "Bar-1.foot": 1, "dotted": 1, "named": 1, "head": 2}
    for name, z in levels.items():
        assert heights(geometry, name) == {2: {z}, 0: {z}}
    assert heights(geometry, "Bar-1.head") == {3: {0, 1}}
    assert (heights(geometry, "Bar-1.end"), heights(geometry, "end")) == ({2: {0}}, {2: {2}})


def test_sets_of_nodes_come_from_cells_and_from_surfaces(bar):
    geometry = bar(
        in_assembly(
            "*Elset, elset=upper, instance=Bar-1\n2,\n*Nset, nset=upper_nodes, elset=upper\n"
            "*Surface, type=NODE, name=tip\nhead, 1."
        )
    )
    assert heights(geometry, "upper_nodes") == {2: {1, 2}, 0: {1, 2}}
    assert heights(geometry, "tip") == {2: {2}, 0: {2}}


@pytest.mark.parametrize(
    "change",
    [
        in_assembly("*Elset, elset=foot, instance=Bar-1\n1,"),
        before(FOOT, "*Node\n1, 0.5, 0.5, 3.\n*Nset, nset=reference\n1,"),
        (FOOT, "*Nset,\n** a comment\n nset=foot,\n instance=Bar-1,\n generate\n1, 4\n"),
        (FOOT, "*N set, n set = foot, inst=Bar-1, gen,\n1, 4, ,\n"),
        (FOOT, '*Nset, nset="foot"\n"Bar-1".1, Bar-1.2,, Bar-1.3\n\nBar-1.4,\n'),
        (FOOT, "*Nset, nset=foot\n1, 2, 3, 4\n"),
        ("9, 10, 11, 12\n*End A", "*Nset, nset=head, instance=Bar-1, generate\n9, 999999999\n*End A"),
        ("9, 0., 0., 2.", "9, , , 0.2D1, 0., 0., 1."),
        ("1, 0., 0., 0.", "1,"),
        ("1, 1, 2, 3, 4, 5,", "1, 1, 2, 3,\n** a comment\n4, 5,"),
        in_part("*Nset, nset=foot\n1, 2, 3, 4\n*Solid Section, elset=all, material=rubber\n,"),
        in_assembly("*Surface, type=NODE, name=foot_CNS_, internal\nfoot, 1.\n*Coupling\n*Kinematic"),
        before("*Assembly", "*Part, name=Unused\n*Node\n1, 7., 7., 7.\n*End Part"),
        at_the_end(
            "*Amplitude, name=a, input=amplitude.txt\n*Material, name=m\n*Mullins Effect\n*Step\n*Visco"
        ),
    ],
)
def test_another_spelling_is_the_same_mesh(change, bar):
    assert bar(change) == bar()


def test_the_mesh_may_be_in_the_instance(bar, meshes):
    mesh = (meshes / "formats/bar.inp").read_text().partition("name=Bar\n")[2].partition("*End Part")[0]
    moved = before("*End Instance", "5., 0., 0.")
    assert bar((mesh, ""), moved, ("*End Instance", mesh + "*End Instance")) == bar(moved)


@pytest.mark.parametrize(
    ("change", "place"),
    [
        (before("*End Instance", "5., , 1."), lambda x, y, z: (x + 5, y, z + 1)),
        (
            before("*End Instance", "5., 0., 0.\n1., 0., 0., 1., 0., 3., 90."),
            lambda x, y, z: (1 - y, x + 4, z),
        ),
        (before("*End Instance", ",\n0, 0, 0, 1, 1, 1, 120"), lambda x, y, z: (z, x, y)),
        (before("*Node", "*System\n1, 2, 3"), lambda x, y, z: (x + 1, y + 2, z + 3)),
        (before("*Node", "*System\n1, 0, 0, 1, 5, 7"), lambda x, y, z: (1 - y, x, z)),
        (before("*Node", "*System\n1, 0, 0, 1, 2, 0\n1, 7, 3"), lambda x, y, z: (z + 1, x, y)),
        (before("*Node", "*System\n1, 2, 3\n*System"), lambda x, y, z: (x, y, z)),
    ],
)
def test_nodes_are_moved_and_turned(change, place, bar):
    geometry, plain = bar(change), bar()
    np.testing.assert_allclose(geometry.points, np.column_stack(place(*plain.points.T)), atol=1e-14)
    np.testing.assert_array_equal(geometry.group("head", [2]).members, plain.group("head", [2]).members)


@pytest.mark.parametrize(
    ("system", "top", "corner"),
    [("C", 1, (11 * 0.75**0.5, 5.5, 1)), ("S", 60, (5.5 * 0.75**0.5, 2.75, 11 * 0.75**0.5))],
)
def test_nodes_may_be_cylindrical_or_spherical(system, top, corner, tmp_path):
    nodes = [(r, angle, third) for third in (0, top) for r, angle in ((10, 0), (11, 0), (11, 30), (10, 30))]
    lines = "".join("{}, {}, {}, {}\n".format(number, *node) for number, node in enumerate(nodes, 1))
    (tmp_path / "sector.inp").write_text(
        f"*System\n0, 0, 4\n*Node, system={system}\n{lines}{CELLS}1, 1, 2, 3, 4, 5, 6, 7, 8"
    )
    points = read_geometry(tmp_path / "sector.inp")[0].points - [0, 0, 4]
    np.testing.assert_allclose(points[[0, 6]], [(10, 0, 0), corner])


def test_included_files_are_read_again_when_they_change(bar, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/last.inp").write_text("*Node, input=node.txt")
    change = ("12, 0., 1., 2.", "*Include, input=parts\\last.inp")
    for z in (2, 3):
        (tmp_path / "parts/node.txt").write_text(f"12, 0., 1., {z}")
        assert bar(change).points[-1].tolist() == [0, 1, z]
    (tmp_path / "parts/node.txt").write_text("\n12, 0., one")
    with pytest.raises(InputError, match=r"bar\.inp: node\.txt, line 2: "):
        bar(change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (in_part("*Ngen\n1, 5"), r"line 19: \*Ngen is not understood"),
        (in_part("*Node Shift"), r"\*Node Shift is not understood"),
        (("*End Instance", "*End Inst"), r"\*End Inst is not understood"),
        (at_the_end("*Material, name=m\n*Imperfection, file=a"), r"\*Imperfection is not understood"),
        (at_the_end("*Step\n*Nse, nset=a"), r"\*Nse is not understood"),
        ((CELLS, "*Element, type=C3D8H,\n offset=4\n"), r"line 16: the parameter offset of \*Element"),
        (("part=Bar", "part=Bar, library=old"), "the parameter library"),
        (in_assembly("*Surface, name=a, combine=union\nb, c"), "the parameter combine"),
        (in_assembly("*Surface, name=a, type=cutting surface"), "type=cutting surface"),
        (in_part("*Surface, name=a\n1, SPOS"), "line 20: a surface names no face"),
        (("*Node", "*Node, system=T"), "system=T"),
        (before("*Part", "*System\n1, 2, 3"), "only within a part"),
        (before("*End Instance", "0, 0, 0\n1, 1, 1, 1, 1, 1, 90"), "no direction"),
        (before("*End Instance", "0, 0, 0, 0, 0, 1, 90"), "more than 3 fields"),
        (("part=Bar", "part=Rod"), "the part Rod"),
        (("foot, instance=Bar-1", "foot, instance=Rod-1"), "the instance Rod-1"),
        (in_assembly("*Node\n1, 0, 0, 9\n*Nset, nset=a\n1, 2"), "2 is a node .* give instance="),
        (in_part("*Nset, nset=a, generate\n4, 1"), "line 20: a line of `generate`"),
        (in_part("*Nset\n1"), "needs nset="),
        (("1, 1, 2, 3, 4,", "1, 1, 2, , 4,"), "line 17: .* needs a number and 8 nodes"),
        (("2, 5, 6, 7, 8,", "1, 5, 6, 7, 8,"), "element 1 a second time"),
        (in_part("*Node\n3, 0, 0, 9"), "node 3 a second time"),
        (in_part("*Include, input=bar.inp"), "includes itself"),
        (in_part("*Include, input=absent.inp"), "no file absent.inp"),
    ],
)
def test_what_is_not_understood_is_named(change, message, bar):
    with pytest.raises(InputError, match=f"bar.inp: .*{message}"):
        bar(change)
