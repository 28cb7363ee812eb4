import meshio
import numpy as np
import pytest

from dielast.simulate import NITRILE, VHB4910_3BRANCH, Case, Cycle, InputError, Material, Mesh
from dielast.simulate.cases.config import case_from_config
from dielast.simulate.mesh.files import read_geometry

CLAMP = {"clamp": {"kind": "displacement", "group": "bottom", "x": 0, "y": 0, "z": 0}}


def shapes(geometry):
    """Cells and groups by the positions of their vertices, whatever their numbering."""

    def placed(entities):
        return {frozenset(map(tuple, geometry.points[entity].round(9))) for entity in entities}

    return {
        (group.dimension, group.tag): placed(
            geometry.vertices[group.members] if group.dimension == 3 else group.members
        )
        for group in geometry.groups
    }


@pytest.mark.parametrize("name", ["tet_22.msh", "tet_22_binary.msh", "tet_41_binary.msh", "tet10.msh"])
def test_every_gmsh_format_gives_the_same_groups(name, meshes):
    geometry, expected = read_geometry(meshes / name)[0], read_geometry(meshes / "tet_41.msh")[0]
    assert len(geometry.cells) == 12
    assert shapes(geometry) == shapes(expected)
    assert list(map(str, geometry.groups)) == list(map(str, expected.groups))


def test_a_name_can_simplified_two_dimensions_and_a_surface_in_two_groups(meshes):
    geometry = read_geometry(meshes / "hex.msh")[0]
    heights = {
        (key, dimension): set(geometry.points[geometry.vertices_of(geometry.group(key, [dimension])), 2])
        for key, dimension in (("top", 2), ("top", 3), ("faces", 2), (3, 2))
    }
    assert heights == {("top", 2): {1}, ("top", 3): {0.5, 1}, ("faces", 2): {0, 1}, (3, 2): {0.5}}


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
    ],
)
def test_a_file_saved_on_windows_is_the_same_case(save, meshes, tmp_path):
    (tmp_path / "other name.MSH").write_bytes(save((meshes / "tet_41.msh").read_text()))
    a, b = (
        Case(specimen=Mesh.from_file(p, conditions=CLAMP))
        for p in (meshes / "tet_41.msh", tmp_path / "other name.MSH")
    )
    assert a.id == b.id


@pytest.mark.parametrize("layout", ["mixed", "two files", "dolfinx"])
def test_xdmf(layout, meshes, tmp_path):
    source = read_geometry(meshes / "tet_41.msh")[0]
    top, path, facets = source.group("top", [2]).members, tmp_path / "mesh.xdmf", None
    tags = 1 + np.isin(np.arange(12), source.group("top", [3]).members)
    if layout == "mixed":
        cells = [("triangle", top), ("tetra", source.cells)]
        meshio.write_points_cells(
            path, source.points, cells, cell_data={"tags": [np.full(2, 2), tags]}, data_format="XML"
        )
    elif layout == "two files":
        facets = tmp_path / "facets.xdmf"
        meshio.write_points_cells(path, source.points, [("tetra", source.cells)], cell_data={"tags": [tags]})
        meshio.write_points_cells(
            facets, source.points, [("triangle", top)], cell_data={"tags": [np.full(2, 2)]}
        )
    else:
        from dielast.simulate.fe.discretisation.meshes import dolfinx, from_arrays

        mesh = from_arrays(source.points, source.cells, source.shape)
        mesh.topology.create_connectivity(2, 3)
        on_top = np.sort(dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[2] > 0.99))
        with dolfinx.io.XDMFFile(mesh.comm, path, "w") as file:
            file.write_mesh(mesh)
            for dimension, entities, values in (
                (2, on_top, 2),
                (3, np.arange(12), tags[mesh.topology.original_cell_index]),
            ):
                marks = dolfinx.mesh.meshtags(
                    mesh, dimension, entities, np.full(len(entities), values, np.int32)
                )
                marks.name = f"tags{dimension}"
                file.write_meshtags(marks, mesh.geometry)
    assert shapes(read_geometry(path, facets)[0]) == {
        key: shapes(source)[key] for key in ((2, 2), (3, 1), (3, 2))
    }


def held(group, **components):
    return {"kind": "displacement", "group": group, **components}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"conditions": {"a": held("side", x=0)}},
            r"no group 'side'; its groups are: origin \(point 1\), edge",
        ),
        ({"conditions": {}}, "can move along x, y, z"),
        ({"conditions": {"a": held("bottom", x=0, z=0)}}, "can move along y"),
        ({"conditions": {"a": held("edge", x=0, y=0, z=0)}}, "can rotate about x"),
        (
            {"conditions": {**CLAMP, "b": held("left", x=1)}},
            "conditions.b and conditions.clamp give different values",
        ),
        (
            {"conditions": {**CLAMP, "b": {"kind": "traction", "group": "all", "x": 1}}},
            "no surface group 'all'",
        ),
        (
            {"conditions": {**CLAMP, "b": {"kind": "outside_field", "group": "middle", "x": 1}}},
            "inside the body",
        ),
        (
            {"conditions": {**CLAMP, "b": {"kind": "space_charge", "group": "all", "value": 1}}},
            "potential of the mesh floats",
        ),
        (
            {"conditions": {**CLAMP, "b": {"kind": "potential", "group": "top", "x": 1}}},
            "conditions.b: a potential takes no `x`",
        ),
        (
            {"conditions": {**CLAMP, "b": held("top", x=1, follows="force")}},
            "follows force, but results use that name",
        ),
        ({"conditions": {**CLAMP, "b": held("top", x=1, follows=[[1, 0], [0, 1]])}}, "time runs backwards"),
        ({"conditions": CLAMP, "probes": {"p": [0.5, 0.5, 1.2]}}, "probes.p=.* is outside"),
        ({"conditions": CLAMP, "materials": {"middle": {}}}, "no volume group 'middle'"),
        ({"conditions": CLAMP, "materials": {"all": {}, "top": {}}}, "for the same cells"),
        ({"conditions": CLAMP, "materials": {"top": {"mu1": -1}}}, "specimen.materials.top.mu1=-1"),
    ],
)
def test_an_ill_posed_problem_is_named_before_solving(settings, message, meshes):
    with pytest.raises(InputError, match=message):
        Case.parse({"specimen": Mesh.from_file(meshes / "tet_41.msh", **settings)})


def test_a_voltage_needs_an_electrode(meshes):
    with pytest.raises(InputError, match="floats"):
        Case.parse(
            {"specimen": Mesh.from_file(meshes / "hex.msh", conditions=CLAMP), "loading": Cycle(voltage=1)}
        )


def test_a_second_body_needs_its_own_support(meshes, tmp_path):
    source = read_geometry(meshes / "hex.msh")[0]
    points, cells = (
        np.vstack([source.points, source.points + 5]),
        np.vstack([source.cells, source.cells + 12]),
    )
    meshio.write_points_cells(
        tmp_path / "two.xdmf", points, [("hexahedron", cells)], cell_data={"tags": [[1, 1, 2, 2]]}
    )
    with pytest.raises(InputError, match=r"separate body around \(5.5, 5.5, 5.5\)"):
        Mesh.from_file(tmp_path / "two.xdmf", conditions={"a": held(1, x=0, y=0, z=0)})


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("surface.msh", lambda text: text, "a 2-D mesh"),
        ("tet_22.msh", lambda text: text.replace(" 1 1 0.5\n", " 1 1 1.5\n"), "is inverted"),
        ("hex.msh", lambda text: text.replace("\n1 1 0.5\n", "\n1 1 1.5\n"), "is inverted"),
        ("tet_41.msh", lambda text: text[:-100], "cut short"),
        ("tet_41.msh", lambda text: text.replace("4.1 0 8", "4.0 0 8"), "format 4.0"),
        ("tet_41.msh", lambda text: text.replace("\n1 1 0.5\n", "\n1 one 0.5\n"), "cannot be read"),
        ("tet_41.msh", lambda text: "", "no .MeshFormat section"),
    ],
)
def test_a_bad_file_is_named(name, damage, message, meshes, tmp_path):
    (tmp_path / name).write_text(damage((meshes / name).read_text()))
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_geometry(tmp_path / name)[0]


def test_a_setup_file_with_overrides_and_a_material_per_volume(meshes, tmp_path):
    (tmp_path / "cube.msh").write_bytes((meshes / "hex.msh").read_bytes())
    (tmp_path / "setup.yaml").write_text(
        "file: cube.msh\nscale: 1e1\nmaterials: {1: {base: nitrile, mu1: 900}}\n"
        "conditions: {clamp: {kind: displacement, group: bottom, x: 0, y: 0, z: 0}}\n"
    )
    specimen = {
        "kind": "mesh",
        "setup": tmp_path / "setup.yaml",
        "scale": None,
        "conditions": {"clamp": {"x": 2}},
    }
    case = case_from_config({**Case().config(), "specimen": specimen})
    assert case.specimen.scale == 10
    assert case.specimen.conditions["clamp"].components == {0: 2, 1: 0, 2: 0}
    assert case.specimen.volume_materials(case.material)[0] == [case.material, NITRILE.replace(mu1=900)]


def test_a_volume_with_a_base_inherits_nothing_from_the_case(meshes):
    def case(material, **top):
        return Case(
            material=material,
            specimen=Mesh.from_file(meshes / "tet_41.msh", conditions=CLAMP, materials={"top": top}),
        )

    for top, expected in (
        ({"base": "nitrile"}, NITRILE),
        ({"base": "none", "mu1": 7e5, "kappa": 3e6}, Material(mu1=7e5, kappa=3e6)),
        ({"mu1": 20}, VHB4910_3BRANCH.replace(mu1=20)),
        (
            {"branches": {1: {"nu": 2, "tau": 3}}},
            VHB4910_3BRANCH.replace(branches={"1": {"nu": 2, "tau": 3}}),
        ),
    ):
        assert case(VHB4910_3BRANCH, **top).specimen.volume_materials(VHB4910_3BRANCH)[0][1] == expected
    assert case(VHB4910_3BRANCH, jm=None).id != case(VHB4910_3BRANCH).id
