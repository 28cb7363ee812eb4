import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dielast.datasets import open_dataset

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


def test_a_lone_solve_listens_on_no_socket():
    script = (
        "import psutil; from dielast.simulate import *; solve(Case(specimen=Block()));"
        "print([c.laddr for c in psutil.Process().net_connections() if c.status == 'LISTEN'])"
    )
    environment = {key: value for key, value in os.environ.items() if key != "UCX_TLS"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "[]\n"


@pytest.mark.parametrize("specimen", ["sheet", "mesh", "restrained", "circular", "diaphragm"])
def test_two_ranks_equal_one_and_write_once(specimen, tmp_path):
    mesh = Path(__file__).parents[2] / "examples" / "bilayer" / "bilayer.msh"
    (tmp_path / "setup.yaml").write_text((CONE if specimen == "restrained" else SETUP).format(mesh=mesh))
    pulled = ["loading.peak=1.4", "loading.trough=1.2"]
    keys = {
        "sheet": ["specimen=sheet", "specimen.cells=[6,5,1]", "loading.voltage=3", *pulled],
        "mesh": ["specimen=mesh", "specimen.setup=setup.yaml", *pulled],
        "restrained": ["specimen=mesh", "specimen.setup=setup.yaml", *pulled],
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
    np.testing.assert_array_equal(two.fields.cells, one.fields.cells)
    for name in ("displacement", "potential", "pressure", "stress"):
        values = getattr(one.fields, name)
        np.testing.assert_allclose(
            getattr(two.fields, name), values, atol=1e-5 * np.abs(values).max(), err_msg=name
        )
