import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dielast.datasets import open_dataset
from dielast.datasets.reading.verification import verify
from dielast.simulate import Adaptive, Case, Cycle, Sheet, solve
from dielast.simulate.fe.linear import blocks, factorisation

BIN = Path(sys.executable).parent
SETUP = """
file: {mesh}
conditions:
  clamp: {{kind: displacement, group: root, x: 0, y: 0, z: 0}}
  earth: {{kind: potential, group: root, value: 0}}
  charge: {{kind: surface_charge, group: inner_electrode, value: 0.002}}
  air: {{kind: outside_field, group: top_electrode, z: 0.1}}
  weight: {{kind: body_force, group: active, x: 0.1, follows: stretch}}
materials: {{passive: {{mu1: 27}}}}
probes: {{tip: [20, 2, 0.5], middle: [10, 2, 0.5]}}
"""
CONE = """
file: {mesh}
groups: {{hub: {{x: 0}}, ring: {{x: 20}}, lower: {{z: 0}}, upper: {{z: 1}}, side: {{y: 0}}}}
prestretch: {{active: 1.5, passive: 1.5}}
conditions:
  ring: {{kind: displacement, group: ring, x: 0, y: 0, z: 0}}
  hub: {{kind: rigid, group: hub, axis: z, force: 10, spring: 2, relaxed: true}}
  side: {{kind: displacement, group: side, normal: 0}}
  gas: {{kind: pressure, group: lower, value: 0.5, follows: stretch}}
"""
# The program, with the number of unknowns from which factors are compressed as its first argument.
COMPRESSING = f"""
import sys
import {blocks.__name__} as blocks
from dielast.cli.main import program
blocks._LOW_RANK_FROM = int(sys.argv.pop(1))
program()
"""


def test_a_lone_solve_listens_on_no_socket():
    script = (
        "import psutil; from dielast.simulate import *; solve(Case(specimen=Block()));"
        "print([c.laddr for c in psutil.Process().net_connections() if c.status == 'LISTEN'])"
    )
    environment = {key: value for key, value in os.environ.items() if key != "UCX_TLS"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "[]\n"


@pytest.mark.parametrize("specimen", ["sheet", "mesh", "restrained", "circular", "diaphragm", "cone"])
def test_two_ranks_equal_one_and_write_once(specimen, tmp_path):
    mesh = Path(__file__).parents[2] / "examples" / "bilayer" / "bilayer.msh"
    (tmp_path / "setup.yaml").write_text((CONE if specimen == "restrained" else SETUP).format(mesh=mesh))
    pulled = ["loading.peak=1.4", "loading.trough=1.2"]
    keys = {
        "sheet": ["specimen=sheet", "specimen.cells=[6,5,1]", "loading.voltage=3", *pulled],
        "mesh": ["specimen=mesh", "specimen.setup=setup.yaml", *pulled],
        "restrained": ["specimen=mesh", "specimen.setup=setup.yaml", "solver.mesh_tolerance=null", *pulled],
        "cone": [
            *(
                f"specimen{key}"
                for key in ("=cone", ".cells=[8,2]", ".mass=5", ".resistance=2", ".leakage=90")
            ),
            *(f"loading{key}" for key in ("=pulses", ".rise=0.01", ".on=0.03", ".off=0")),
            "material.density=960",
        ],
    }.get(specimen, [f"specimen={specimen}", "loading=pulses", "loading.on=5", "loading.off=0"])
    command = [BIN / "dielast", "simulate", *keys]
    results = []
    for name, launcher in (("one.zarr", []), ("two.zarr", [BIN / "mpiexec", "-n", "2"])):
        run = subprocess.run(
            [*launcher, *command, f"dataset={name}"],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert run.returncode == 0, run.stderr
        assert run.stdout.count("1 solved") == 1
        dataset = open_dataset(tmp_path / name)
        (record,) = dataset.records
        results.append(dataset.load(record.id))
    one, two = results
    for name, values in one.curves.items():
        np.testing.assert_allclose(
            two.curves[name], values, atol=1e-5 * np.abs(values).max() + 1e-9, err_msg=name
        )
    np.testing.assert_allclose(two.fields.points, one.fields.points, atol=1e-12)
    for name in ("cells", "region", "electrode"):
        np.testing.assert_array_equal(getattr(two.fields, name), getattr(one.fields, name))
    assert not verify([tmp_path / "one.zarr", tmp_path / "two.zarr"]).disagreements
    for name in ("displacement", "potential", "pressure", "stress"):
        values = getattr(one.fields, name)
        np.testing.assert_allclose(
            getattr(two.fields, name), values, atol=1e-5 * np.abs(values).max(), err_msg=name
        )


@pytest.fixture(scope="module")
def thick_sheet():
    """A case with fronts that are large enough to compress, and its result from the whole tangent's factors."""
    case = Case(
        specimen=Sheet(prestretch=1, cells=(10, 10, 5)),
        loading=Cycle(peak=1.2, trough=1.1, voltage=4),
        solver=Adaptive(frames=0),
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(factorisation, "SPLIT_FROM", 10**9)
        whole = solve(case)
    assert whole.status == "ok" and whole.statistics["split_factorisations"] == 0
    return case, whole


@pytest.mark.parametrize(("ranks", "is_low_rank"), [(2, False), (1, True), (2, True)])
def test_split_and_low_rank_factors_give_what_the_whole_ones_give(ranks, is_low_rank, thick_sheet, tmp_path):
    case, whole = thick_sheet
    keys = ["specimen=sheet", "specimen.prestretch=1", "specimen.cells=[10,10,5]", "solver.frames=0"]
    keys += [f"loading.{key}={value}" for key, value in case.loading.model_dump().items()]
    program = [sys.executable, "-c", COMPRESSING, "0" if is_low_rank else str(10**9)]
    run = subprocess.run(
        [BIN / "mpiexec", "-n", str(ranks), *program, "simulate", *keys, "dataset=split.zarr"],
        cwd=tmp_path,
        env={**os.environ, "PETSC_OPTIONS": "-mat_mumps_icntl_4 2"},  # MUMPS then reports each factorisation
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert run.returncode == 0, run.stderr
    split = open_dataset(tmp_path / "split.zarr").load(case.id)
    assert split.statistics["split_factorisations"] == split.statistics["factorisations"] > 0
    assert set(re.findall(r"executing #MPI = +(\d+)", run.stdout)) == {str(ranks)}
    kept = [float(share) for share in re.findall(r"INFOG\(35\) Effective .*\( *([\d.]+)%\)", run.stdout)]
    # Compressed factors that failed their test solve would give way to double precision, and be missing here.
    assert len(kept) == (split.statistics["factorisations"] if is_low_rank else 0)
    assert all(share < 100 for share in kept)
    for name in ("force", "charge"):
        expected = whole.curves[name]
        np.testing.assert_allclose(split.curves[name], expected, atol=case.tolerance * expected.max())
