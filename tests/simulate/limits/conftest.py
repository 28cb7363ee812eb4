import numpy as np
import pytest

from dielast.simulate import Adaptive, Case, Table, solve


@pytest.fixture(scope="session")
def ramped():
    """Solves a slow ramp to a voltage and a stretch, on the mesh as it is given, and checks how that ends."""

    def solved(material, specimen, voltage, reason="completed", stretch=1.0):
        loading = Table.from_arrays(np.array([0.0, 1000.0]), [1, stretch], [0, voltage])
        solver = Adaptive(frames=0, mesh_tolerance=None)
        result = solve(Case(material=material, specimen=specimen, loading=loading, solver=solver))
        assert result.reason == reason, result.message
        return result

    return solved


@pytest.fixture
def scripted(tmp_path):
    """Makes a specimen from the lines of a Gmsh script."""
    from dielast.simulate import Mesh

    def make(script, **settings):
        (tmp_path / "body.geo").write_text(f'SetFactory("OpenCASCADE");\n{script}\n')
        return Mesh.from_file(tmp_path / "body.geo", **settings)

    return make
