from itertools import combinations, permutations
from pathlib import Path
from runpy import run_path
from types import SimpleNamespace

import numpy as np
import pytest

from dielast.simulate import NITRILE, VHB4910, Mesh, Table
from dielast.simulate.mesh.geometry import assemble
from dielast.simulate.mesh.shapes import CellBlock

REFERENCE = Path(__file__).parents[1] / "reference"
MODES = ("uniaxial", "pure_shear", "equibiaxial", "simple_shear")


class Reference:
    def __init__(self, path):
        self.name = path.stem
        self.time, self.stretch, self.voltage, self.force, self.charge = np.loadtxt(
            path, delimiter=",", skiprows=1
        ).T
        self.loading = Table.from_arrays(self.time, self.stretch, self.voltage)
        self.material = NITRILE if "nitrile" in self.name else VHB4910
        self.mode = next((mode for mode in MODES if mode in self.name), None)

    def error(self, result):
        """The largest error in force or charge, over its peak."""
        assert result.status == "ok", result.message
        np.testing.assert_array_equal(result.time, self.time)
        pairs = (result.force, self.force), (result.charge, self.charge)
        return max(
            np.abs(found - expected).max() / (np.abs(expected).max() or 1.0) for found, expected in pairs
        )


@pytest.fixture(params=sorted(REFERENCE.glob("point_*.csv")), ids=lambda path: path.stem)
def point_reference(request):
    return Reference(request.param)


@pytest.fixture(params=sorted(REFERENCE.glob("sheet_*.csv")), ids=lambda path: path.stem)
def sheet_reference(request):
    return Reference(request.param)


@pytest.fixture(scope="session")
def reference():
    return lambda name: Reference(REFERENCE / f"{name}.csv")


@pytest.fixture(scope="module")
def on_given_cells():
    """Sets `solver.mesh_tolerance=None` in every solve. Finer cells would hide what a test says of its own."""
    from dielast.simulate.fe.refinement import run

    def solve_as_given(case, *arguments, controlled=run.solve_truly):
        solver = case.solver.replace(mesh_tolerance=None) if case.solver.kind == "adaptive" else case.solver
        return controlled(case.replace(solver=solver), *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "solve_truly", solve_as_given)
        yield


@pytest.fixture(scope="session")
def ideal():
    """An elastic, neo-Hookean, ideal dielectric."""
    return VHB4910.replace(mu2=0, nu1=0, nu2=0, m_k=VHB4910.eps_eq, eps_neq=0, n_k=0)


@pytest.fixture(scope="session")
def meshes():
    return Path(__file__).parent / "meshes"


@pytest.fixture(scope="session")
def grid():
    """Makes a specimen on the grid of three lists of coordinates, which `bend` may map to another shape.

    The surfaces `x0`, `x1`, … are its planes in order, and `xmax`, … the last ones. The volumes `layer0`, …
    lie between the planes of z. `patches` adds the parts of surfaces whose centres pass a test.
    """

    def make(x, y, z, shape, bend=None, patches=(), **settings):
        index = np.stack(np.meshgrid(*(range(len(a)) for a in (x, y, z)), indexing="ij"), -1).reshape(-1, 3)
        points = np.column_stack([np.asarray(a, float)[i] for a, i in zip((x, y, z), index.T, strict=True)])
        origins = np.flatnonzero((index < index.max(axis=0)).all(axis=1))
        i, j, k = len(y) * len(z), len(z), 1
        if shape == "hexahedron":
            offsets = [[0, i, i + j, j, k, i + k, i + j + k, j + k]]
            sides = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [3, 2, 6, 7], [0, 3, 7, 4], [1, 2, 6, 5]]
        else:
            offsets = [np.cumsum([0, *order]) for order in permutations((i, j, k))]
            sides = list(combinations(range(4), 3))
        cells = (origins[:, None, None] + offsets).reshape(-1, len(offsets[0]))
        faces = cells[:, sides].reshape(-1, len(sides[0]))
        faces = faces[np.unique(np.sort(faces), axis=0, return_index=True)[1]]
        groups = {f"layer{n}": cells[index[cells[:, 0], 2] == n] for n in range(len(z) - 1)}
        for axis, letter in enumerate("xyz"):
            for n in range(index[:, axis].max() + 1):
                groups[f"{letter}{n}"] = groups[f"{letter}max"] = faces[(index[faces, axis] == n).all(axis=1)]
        for name, surface, test in patches:
            groups[name] = groups[surface][test(*points[groups[surface]].mean(axis=1).T)]
        facet = "quadrilateral" if shape == "hexahedron" else "triangle"
        tags = {(3 if "layer" in name else 2, tag): name for tag, name in enumerate(groups, 1)}
        blocks = [CellBlock(shape if d == 3 else facet, groups[name], tag) for (d, tag), name in tags.items()]
        bent = points if bend is None else np.column_stack(bend(*points.T))
        return Mesh(geometry=assemble(bent, blocks, tags, oriented=False), **settings)

    return make


@pytest.fixture(scope="session")
def section():
    """Makes a 2-D specimen like `grid`, with the curves `x0`, `xmax`, `y0` and `ymax`, and the surface `all`."""

    def make(x, y, shape, bend=None, **settings):
        points = np.stack(np.meshgrid(x, y, indexing="ij"), -1).reshape(-1, 2).astype(float)
        index = np.arange(len(points)).reshape(len(x), len(y))
        cells = index[:-1, :-1].reshape(-1, 1) + np.array([0, len(y), len(y) + 1, 1])
        cells = cells[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3) if shape == "triangle" else cells
        sides = {"x0": index[0], "xmax": index[-1], "y0": index[:, 0], "ymax": index[:, -1]}
        blocks = [CellBlock("line", np.c_[s[:-1], s[1:]], tag) for tag, s in enumerate(sides.values(), 1)]
        names = {(1, tag): name for tag, name in enumerate(sides, 1)} | {(2, 1): "all"}
        bent = points if bend is None else np.column_stack(bend(*points.T))
        geometry = assemble(bent, [*blocks, CellBlock(shape, cells, 1)], names, oriented=False)
        return Mesh(geometry=geometry, **settings)

    return make


@pytest.fixture(scope="session")
def in_equal_steps():
    """Gives the last time level of a problem with one segment, after so many steps of TR-BDF2."""
    from dielast.simulate.fe.equilibrium.continuation import initial_equilibrium
    from dielast.simulate.fe.equilibrium.newton import Newton
    from dielast.simulate.fe.equilibrium.outcomes import Statistics
    from dielast.simulate.fe.equilibrium.preload import relaxed
    from dielast.simulate.fe.equilibrium.stability import Stability
    from dielast.simulate.fe.linear.factorisation import Factorisation
    from dielast.simulate.fe.stepping.controllers import StepPlan
    from dielast.simulate.fe.stepping.level import TimeLevel
    from dielast.simulate.fe.stepping.two_stages import TrBdf2

    def integrate(problem, count):
        linear, time = Factorisation(problem.freedom()), problem.factors.time
        solver = Newton(relaxed(problem, linear, 1e-8, Statistics()), linear, 1e-8, Statistics())
        state, stability = initial_equilibrium(solver, Stability.unknown(solver))
        levels = [TimeLevel(solver.problem, 0.0, 0.0, state)]
        for until in np.linspace(0, time[-1], count + 1)[1:]:
            plan = StepPlan(levels[-1], until, time[-1])
            levels, _, stability = TrBdf2(solver).step(levels[-3:], (0, len(time) - 1), plan, stability)
        return levels[-1]

    return integrate


@pytest.fixture(params=["triangle", "quadrilateral"])
def flat_shape(request):
    return request.param


@pytest.fixture(params=["tetrahedron", "hexahedron"])
def shape(request):
    return request.param


def shared_with_a_benchmark(name):
    return SimpleNamespace(**run_path(str(Path(__file__).parents[1] / "reference" / name)))


@pytest.fixture(scope="session")
def strips():
    """The module of the exact arcs."""
    return shared_with_a_benchmark("bent_strips.py")


@pytest.fixture(scope="session")
def devices():
    """The module of the scripts that set no size."""
    return shared_with_a_benchmark("devices.py")
