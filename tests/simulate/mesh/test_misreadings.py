"""A group is the one that the user meant, and a body has the size that they meant, or they are told."""

import codecs
import re
import signal
import warnings
from pathlib import Path

import gmsh
import h5py
import meshio
import numpy as np
import pytest

from dielast.cli.main import main
from dielast.simulate import Case, InputError, Mesh
from dielast.simulate.errors import InputWarning
from dielast.simulate.mesh.files import read_geometry
from dielast.simulate.mesh.shapes import curved_jacobians
from dielast.simulate.readers.yaml_file import yaml_text

pytestmark = pytest.mark.filterwarnings("error::dielast.simulate.errors.InputWarning")
HELD = {"kind": "displacement", "x": 0, "y": 0, "z": 0}
ON_ITS_FOOT = {"groups": {"foot": {"z": 0}}, "conditions": {"foot": {**HELD, "group": "foot"}}}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plate(unit=1.0, **sets):
    """Cubes in two layers of 4 by 2, with sets of the nodes at which functions of x, y and z hold."""
    points, numbers = np.array([*np.ndindex(5, 3, 3)], float), np.arange(45).reshape(5, 3, 3)
    corners = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
    cells = [[numbers[*np.add(cell, corner)] for corner in corners] for cell in np.ndindex(4, 2, 2)]
    nodes = {name: np.flatnonzero(holds(*points.T)) for name, holds in sets.items()}
    return meshio.Mesh(unit * points, [("hexahedron", cells)], point_sets=nodes)


def powered(path, group, **groups):
    conditions = ON_ITS_FOOT["conditions"] | {"live": {"kind": "potential", "group": group, "value": 1}}
    return Mesh.from_file(path, groups=ON_ITS_FOOT["groups"] | groups, conditions=conditions)


def electrode(mesh):
    """The centres of its faces."""
    return mesh.geometry.points[mesh.setup().conditions["live"].group.members].mean(axis=1)


def drawn(*paths, shapes=lambda occ: occ.addCylinder(0, 0, 0, 0, 0, 2, 5), order=0):
    gmsh.initialize([], False, interruptible=False)
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # which Gmsh has undone, for all the tests that follow
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        shapes(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        if order:
            gmsh.model.addPhysicalGroup(gmsh.model.getDimension(), [1], name="Körper")
            gmsh.model.addPhysicalGroup(gmsh.model.getDimension() - 1, [2], name="side")
            gmsh.model.mesh.setTransfiniteAutomatic()
            gmsh.option.setNumber("Mesh.MeshSizeMin", 1)
            gmsh.model.mesh.generate(3)
            gmsh.model.mesh.setOrder(order)
        for path in paths:
            gmsh.write(path)
    finally:
        gmsh.finalize()


def test_sets_that_meshio_has_joined_are_refused_with_two_cures():
    sets = {"top": lambda x, y, z: z == 2, "root": lambda x, y, z: x == 0, "tip": lambda x, y, z: x == 4}
    plate(**sets).write("a.vtu")
    with pytest.raises(InputError, match=r"no group 'top'.* the \.inp itself, or write an array of 0 and 1"):
        powered("a.vtu", "top")
    mesh = plate()
    mesh.point_data = {name: 1 * holds(*mesh.points.T) for name, holds in sets.items()}
    mesh.write("b.vtu")
    plate(**sets).write("a.inp")
    for path in ("a.inp", "b.vtu"):
        assert electrode(powered(path, "top"))[:, 2].tolist() == [2] * 8


def test_an_array_is_one_group_whatever_its_name():
    mesh = plate()
    mesh.point_data = {"top-electrode": 1 * (mesh.points[:, 2] == 2)}
    mesh.cell_data = {"Set-1_Set-2": [1 * (np.arange(16) < 4)]}
    mesh.write("a.vtu")
    found = powered("a.vtu", "top-electrode")
    assert {group.name for group in found.geometry.groups} == {None, "top-electrode", "Set-1_Set-2"}
    assert electrode(found)[:, 2].tolist() == [2] * 8
    assert found.volume("Set-1_Set-2").members.tolist() == [0, 1, 2, 3]


def test_no_node_of_a_set_is_dropped_in_silence():
    plate(
        both=lambda x, y, z: (z == 2) | ((z == 1) & (x < 3)),
        inner=lambda x, y, z: (z == 1) & (x < 3),
        ragged=lambda x, y, z: (z == 2) & ((x < 2) | (y == 0)),
    ).write("a.inp")
    with pytest.raises(InputError, match=r"conditions\.live: the set of nodes both has both outer and inner"):
        powered("a.inp", "inner").replace(
            conditions=ON_ITS_FOOT["conditions"]
            | {"live": {"kind": "potential", "group": "both", "value": 1}}
        )
    assert electrode(powered("a.inp", "inner"))[:, 2].tolist() == [1] * 4
    with pytest.warns(InputWarning, match="leaves out 3 of its nodes"):
        powered("a.inp", "ragged")


@pytest.mark.parametrize(
    ("place", "cut"),
    [
        ({"z": 2, "x": [1, 3]}, 0),
        ({"z": 2, "x": [1, 2.5]}, 2),
        ({"z": 1}, 0),
        ({"x": [3.99, 4.01]}, 0),
        ({"z": [1.99, 2.01], "x": [0, 1.5]}, 2),
    ],
)
def test_a_surface_that_the_cells_do_not_follow_is_reported(place, cut):
    plate().write("a.vtu")
    with warnings.catch_warnings(record=True, action="always") as told:
        powered("a.vtu", "patch", patch=place)
    assert [int(re.search(r"groups.patch cuts through (\d+)", str(each.message))[1]) for each in told] == [
        cut
    ] * bool(cut)


def test_an_inner_plane_with_holes_and_a_box_through_cells_are_reported():
    mesh = plate()
    mesh.points[(mesh.points == [2, 1, 1]).all(axis=1), 2] = 1.2
    mesh.write("a.vtu")
    with pytest.warns(InputWarning, match="groups.middle cuts through 4 "):
        powered("a.vtu", "middle", middle={"z": 1})
    settings = ON_ITS_FOOT | {"materials": {"end": {"mu1": 5}}}
    Mesh.from_file("a.vtu", **settings | {"groups": {"foot": {"z": 0}, "end": {"x": [0, 1]}}})
    with pytest.warns(InputWarning, match="groups.end cuts through 4 "):
        Mesh.from_file("a.vtu", **settings | {"groups": {"foot": {"z": 0}, "end": {"x": [0, 1.4]}}})


@pytest.mark.parametrize(
    ("old", "new", "key", "message"),
    [
        ('"left"', '"bottom"', "bottom", r"'bottom' can mean bottom \(surface \d+\) or bottom"),
        ('"left"', '"1"', "1", "'1' can mean"),
        ("$EndElements", "$EndElements\n$Elements\n0\n$EndElements", "1", r"several \$Elements sections"),
    ],
)
def test_a_gmsh_file_that_can_be_read_in_two_ways_is_refused(old, new, key, message, meshes):
    Path("a.msh").write_text((meshes / "tet_22.msh").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        Mesh.from_file("a.msh", conditions={"a": {**HELD, "group": key}})


def test_a_script_that_lists_a_missing_surface_is_refused():
    Path("a.geo").write_text(
        'SetFactory("OpenCASCADE"); Box(1) = {0,0,0,1,1,1}; Physical Surface(7) = {1, 12};\n'
    )
    with pytest.raises(InputError, match="its physical surface 7 lists the surface 12, which does not exist"):
        read_geometry(Path("a.geo"))


def test_an_xdmf_file_gives_only_the_groups_that_it_has():
    mesh = plate()
    mesh.cell_data = {"fibres": [np.tile([1.0, 0, 0], (16, 1))], "layers": [1 + np.arange(16) % 2]}
    mesh.write("a.xdmf", data_format="XML")
    assert [len(group.members) for group in read_geometry(Path("a.xdmf"))[0].groups] == [8, 8]
    mesh.cell_data = {"halves": [1 + np.arange(16) // 8]}
    mesh.write("b.xdmf", data_format="XML")
    with pytest.raises(InputError, match="layers and halves both have a group 1"):
        read_geometry(Path("a.xdmf"), Path("b.xdmf"))
    text = Path("b.xdmf").read_text()
    for old, new in (('"XYZ"', '"X_Y"'), ("<Topology", '<Topology BaseOffset="1"')):
        Path("b.xdmf").write_text(text.replace(old, new))
        with pytest.raises(InputError, match=r"; save (it|them)"):
            read_geometry(Path("b.xdmf"))


@pytest.mark.parametrize(
    ("shapes", "nodes"),
    [(lambda occ: occ.addBox(0, 0, 0, 3, 2, 1), 27), (lambda occ: occ.addRectangle(0, 0, 0, 3, 2), 9)],
)
def test_med_cells_with_a_centre_are_those_of_gmsh(shapes, nodes):
    drawn("a.med", "a.msh", shapes=shapes, order=2)
    found, expected = (read_geometry(Path(path))[0] for path in ("a.med", "a.msh"))
    assert found.cells.shape == expected.cells.shape == (len(found.cells), nodes)
    # The cells are boxes, so any node in another's place would make the Jacobian vary.
    volumes = np.abs(curved_jacobians(found.shape, found.points[found.cells, : found.dimension]))
    np.testing.assert_allclose(volumes, 6 / len(found.cells) / 2**found.dimension)
    for name, dimension in (("Körper", found.dimension), ("side", found.dimension - 1)):
        ours, theirs = (
            each.points[each.vertices_of(each.group(name, [dimension]))] for each in (found, expected)
        )
        assert {*map(tuple, ours.round(9))} == {*map(tuple, theirs.round(9))}


def test_med_cells_without_families_take_none_from_others():
    drawn("a.med", shapes=lambda occ: occ.addBox(0, 0, 0, 3, 2, 1), order=1)
    side = read_geometry(Path("a.med"))[0].group("side", [2])
    with h5py.File("a.med", "r+") as file:
        names = []
        file.visit(names.append)
        del file[next(name for name in names if name.endswith("HE8/FAM"))]
    (found,) = read_geometry(Path("a.med"))[0].groups
    assert found.name == "side" and (found.members == side.members).all()


@pytest.mark.parametrize(
    ("unit", "size", "scale"), [(1e-3, "0.004 × 0.002", 1000), (1e3, "4000 × 2000", 0.001)]
)
def test_an_unlikely_size_is_doubted_until_the_scale_is_given(unit, size, scale, capsys):
    plate(unit).write("a.vtu")
    Path("a.yaml").write_text(yaml_text({"file": "a.vtu", **ON_ITS_FOOT}))
    command = ["simulate", "specimen=mesh", "specimen.setup=a.yaml", "dry_run=true"]
    assert main(command) == 0
    printed = capsys.readouterr()
    assert f"measures {size}" in printed.out and f"give specimen.scale={scale};" in printed.err
    for given, length in ((scale, 4), (1, 4 * unit)):
        assert main([*command, f"specimen.scale={given}"]) == 0
        printed = capsys.readouterr()
        assert f"the body measures {length:g} × " in printed.out and not printed.err


def test_a_setup_that_only_names_the_mesh_of_a_stored_case_is_not_ignored_in_silence(capsys):
    def run(*words):
        assert main(["simulate", *words]) == 0
        return capsys.readouterr()

    plate().write("a.vtu")
    Path("a.yaml").write_text(yaml_text({"file": "a.vtu", **ON_ITS_FOOT}))
    Path("b.yaml").write_text(yaml_text({"file": "a.vtu", "scale": 2, **ON_ITS_FOOT}))
    run("specimen=mesh", "specimen.setup=a.yaml", "solver.mesh_tolerance=null", "solver.frames=0")
    again = ["from=dataset.zarr", "dry_run=true"]
    assert not run(*again, "mesh=a.yaml").err
    cure = run(*again, "mesh=b.yaml").err.strip().removesuffix(".").partition(" add ")[2]
    cured = run(*again, "mesh=b.yaml", *cure.split())
    assert "the body measures 8 × 4 × 4 mm" in cured.out and not cured.err


def test_a_step_file_is_meshed_in_mm_and_keeps_its_curves():
    drawn("a.step")
    # The name would end a string in a script, and write a file.
    in_metres = Path('Maß "; Printf("") > "x"; \'.StP')
    in_metres.write_text(Path("a.step").read_text().replace(".MILLI.", "$"))
    mesh = Mesh.from_file(in_metres, **ON_ITS_FOOT)
    np.testing.assert_allclose(np.ptp(mesh.grouped.points, axis=0), [10_000, 10_000, 2000], rtol=2e-3)
    straight, curved = (np.hypot(*each.points.T[:2]) > 4999.99 for each in (mesh.geometry, mesh.grouped))
    assert curved.sum() > 3 * straight.sum(), "the middles of the edges lie on the cylinder too"
    assert sorted(Path().iterdir()) == [in_metres, Path("a.step")]
    with pytest.raises(InputError, match=r'leave out scale.* the line Merge "FILE";'):
        mesh.replace(scale=1000)
    Path("a.geo").write_text('Merge "a.step";\n')
    assert Mesh.from_file("a.geo", scale=2, **ON_ITS_FOOT).geometry == read_geometry(Path("a.step"))[0]


def test_solids_of_a_cad_file_that_touch_are_refused_until_a_script_joins_them():
    drawn("a.brep", shapes=lambda occ: [occ.addBox(x, 0, 0, 5, 1, 1) for x in (0, 5)])
    with pytest.raises(InputError, match="Coherence;"):
        Mesh.from_file("a.brep", **ON_ITS_FOOT)
    Path("a.geo").write_text('SetFactory("OpenCASCADE"); Merge "a.brep"; Coherence;\n')
    assert len(Mesh.from_file("a.geo", **ON_ITS_FOOT).geometry.bodies) == 1


def test_a_cad_file_is_never_run():
    Path("a.step").write_text('Printf("") > "x";\n')
    with pytest.raises(InputError, match=r"a\.step: Could not read"):
        read_geometry(Path("a.step"))
    assert not Path("x").exists()


SETUP = """# Prüfkörper, 23 °C
file: teile/Maß.inp
conditions:
  foot: {kind: displacement, group: Fuß, x: 0, y: 0, z: 0}
materials:
  all: {file: teile/µ.yaml}
groups:
  all:
    x: [0, 4]
"""
SAVED = {
    "Windows": lambda text: text.replace("\n", "\r\n").replace("/", "\\").encode("cp1252"),
    "Notepad's UTF-8": lambda text: text.encode("utf-8-sig"),
    "PowerShell": lambda text: codecs.BOM_UTF16_LE + text.replace("\n", "\r\n").encode("utf-16-le"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "an old Mac, with no last line end": lambda text: text.replace("\n", "\r").rstrip().encode(),
    "blanks": lambda text: ("\n" + text.replace("\n", " \t\n\n").replace(": ", ":\t")).encode(),
    "from a web page": lambda text: text.replace("  ", "\xa0 ").encode(),
    "keys left empty": lambda text: text.replace("groups:", "scale:\nprobes:\ngroups:").encode(),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_a_setup_and_its_files_give_one_case_however_they_are_saved(save):
    Path("teile").mkdir()
    plate(foot=lambda x, y, z: z == 0).write("a.inp")
    inp = Path("a.inp").read_text().replace("foot", "Fuß")
    cases = []
    for encode in (str.encode, save):
        for name, text in {"a.yaml": SETUP, "teile/Maß.inp": inp, "teile/µ.yaml": "mu1: 2e1\n"}.items():
            Path(name).write_bytes(encode(text))
        cases.append(Case(specimen=Mesh.from_config({"setup": "a.yaml"})))
    assert cases[0].id == cases[1].id and cases[1].specimen.materials["all"]["mu1"] == 20
