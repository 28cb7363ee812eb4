"""The stored true field, against closed forms."""

import numpy as np
import pytest

from dielast.simulate import Adaptive, Block, Case, Material, Paper, Table, solve

MIRRORS = {axis: {"kind": "displacement", "group": f"{axis}0", axis: 0} for axis in "xyz"}
RAMP = Table.from_arrays([0, 0.37, 1], 1, [0, 0.74, 2])


def electrodes(earth, live):
    return {
        "earth": {"kind": "potential", "group": earth, "value": 0},
        "live": {"kind": "potential", "group": live, "value": 1},
    }


def fields_of(material, specimen, loading, solver=None):
    solver = solver or Adaptive(mesh_tolerance=None)
    result = solve(Case(material=material, specimen=specimen, loading=loading, solver=solver))
    assert result.status == "ok", result.message
    assert result.fields.electric_field.shape == result.fields.displacement.shape
    return result.fields


@pytest.mark.parametrize("solver", [Adaptive(), Paper(steps=6)], ids=lambda solver: solver.kind)
def test_a_stretched_block_bears_its_voltage_over_its_present_thickness(ideal, solver):
    loading = Table.from_arrays([0, 0.5, 1], [1, 1.25, 1.5], [0, 1, 2])
    fields = fields_of(ideal, Block(mode="equibiaxial"), loading, solver)
    across = np.abs(fields.electric_field[-1, 0]).argmax()
    downhill = -np.sign(np.cov(fields.points[:, across], fields.potential[-1])[0, 1])
    exact = np.outer([0, 1.25**2, 2 * 1.5**2], downhill * np.eye(3)[across])
    assert np.abs(fields.electric_field - exact[:, None]).max() < 0.01


def test_the_field_turns_with_a_strip_that_bends(section):
    """A load turns its tip by over 30°. The Lagrangian field would stay along y."""
    conditions = electrodes("y0", "ymax") | {
        "root": {"kind": "displacement", "group": "x0", "x": 0, "y": 0},
        "tip": {"kind": "traction", "group": "xmax", "y": 400},
    }
    strip = section(
        np.linspace(0, 5, 21), [0, 0.1], "quadrilateral", kinematics="plane_strain", conditions=conditions
    )
    fields = fields_of(Material(mu1=1e6, eps_eq=3), strip, RAMP)
    at_tip = np.flatnonzero(np.isclose(fields.points[:, 0], 5))
    at_tip = at_tip[np.argsort(fields.points[at_tip, 1])]
    earthed, _, live = (fields.points + fields.displacement[-1])[at_tip]
    assert abs(live - earthed)[0] > 0.05
    np.testing.assert_allclose(fields.electric_field[-1, at_tip] - 2 * (earthed - live) / 0.1**2, 0, atol=0.1)


def test_the_field_jumps_between_two_dielectrics(grid, shape):
    conditions, materials = MIRRORS | electrodes("z0", "zmax"), {"layer1": {"eps_eq": 9}}
    stack = grid([0, 1], [0, 1], [0, 0.1, 0.3], shape, conditions=conditions, materials=materials)
    fields = fields_of(Material(mu1=1e6, eps_eq=3), stack, RAMP)
    for cell, region in zip(fields.cells, fields.region, strict=True):
        per_kilovolt = {"layer0": -6, "layer1": -2}[fields.region_names[region - 1]]
        exact = np.outer(2 * fields.time, [0, 0, per_kilovolt])
        assert np.abs(fields.electric_field[:, cell] - exact[:, None]).max() < 1e-3


def test_the_field_of_a_coaxial_capacitor_falls_with_the_radius(section, flat_shape):
    conditions = {"y": MIRRORS["y"]} | electrodes("xmax", "x0")
    tube = section(
        np.geomspace(1, 2, 13), [0, 0.1], flat_shape, kinematics="axisymmetric", conditions=conditions
    )
    fields = fields_of(Material(mu1=1e6, eps_eq=3), tube, RAMP)
    exact = np.outer(2 / np.log(2) / fields.points[:, 0], [1, 0, 0])
    np.testing.assert_allclose(fields.electric_field[-1], exact, atol=0.005 * exact.max())
