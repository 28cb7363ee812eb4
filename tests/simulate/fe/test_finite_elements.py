import numpy as np
import pytest

from dielast.simulate import (
    VHB4910,
    Adaptive,
    Block,
    Case,
    Cycle,
    Paper,
    Point,
    Relaxation,
    Sheet,
    Sine,
    Table,
    solve,
)
from dielast.simulate.constitutive.terms import EPSILON_0

COARSE = Sheet(cells=(4, 3, 1))


def test_the_default_sheet_matches_the_reference(sheet_reference, accuracy):
    prestretch = float(sheet_reference.name.split("_")[2])
    result = solve(Case(specimen=Sheet(prestretch=prestretch), loading=sheet_reference.loading))
    accuracy("sheet against an independent code", sheet_reference.error(result), 0.01)


def test_the_block_matches_the_reference(point_reference, accuracy):
    ref = point_reference
    result = solve(Case(material=ref.material, specimen=Block(mode=ref.mode), loading=ref.loading))
    accuracy("block against Radau", ref.error(result), 0.005)


def test_what_separates_the_block_from_the_point_is_compressibility(reference):
    ref = reference("point_equibiaxial")
    soft, stiff, rigid = (
        ref.error(
            solve(
                Case(
                    material=VHB4910.replace(kappa=kappa),
                    specimen=Block(mode=ref.mode),
                    loading=ref.loading,
                    solver=Adaptive(tolerance=1e-6, frames=0),
                )
            )
        )
        for kappa in (1e4, 1e5, 1e8)
    )
    assert soft / stiff == pytest.approx(10, rel=0.1)
    assert rigid < 3e-5


@pytest.mark.parametrize("mode", ["uniaxial", "pure_shear", "equibiaxial", "strip"])
def test_free_actuation_from_a_microsecond_to_minutes(mode):
    time = np.concatenate([[0], np.geomspace(1e-6, 600, 30)])
    loading = Table.from_arrays(time, 1.0, np.where(time > 0, 8.0, 0.0))
    block, point = (
        solve(Case(specimen=kind(mode=mode, control="force", force=1.0), loading=loading))
        for kind in (Block, Point)
    )
    assert block.status == point.status == "ok"
    assert np.abs(block.stretch - point.stretch).max() < 0.005 * np.abs(point.stretch - 1).max()
    np.testing.assert_allclose(block.charge, point.charge, atol=0.005 * point.charge.max())


@pytest.mark.parametrize("frequency", [0.1, 1e5, 1e7])
def test_spectroscopy_of_a_stretched_block(frequency):
    stretch, m = 1.3, VHB4910
    c = stretch**-4
    relaxing = m.n_k / c + m.eps_neq - m.n_k
    phase = 2j * np.pi * frequency * -m.zeta / (relaxing * c)
    # On the unit cube, charge over voltage is Lagrangian: the apparent permittivity over c.
    expected = m.m_k / c + m.eps_eq - m.m_k + relaxing * phase / (1 + phase)
    cycles = 2 if frequency < 1e7 else 3
    loading = Sine(frequency=frequency, cycles=cycles, stretch=stretch, voltage_amplitude=0.1)
    result = solve(
        Case(specimen=Block(mode="equibiaxial"), loading=loading, solver=Adaptive(tolerance=3e-5, frames=0))
    )
    angle, decay = 2 * np.pi * frequency * result.time, np.exp(result.time * relaxing * c / m.zeta)
    fit = np.linalg.lstsq(np.column_stack([np.sin(angle), np.cos(angle), decay]), result.charge)[0]
    assert complex(*fit[:2]) / (0.1 * EPSILON_0) == pytest.approx(expected, rel=1e-3)


def test_fields_of_a_block_are_those_of_the_homogeneous_solution():
    result = solve(Case(specimen=Block(cells=(2, 1, 1)), loading=Cycle(voltage=3)))
    fields = result.fields
    rows = np.searchsorted(result.time, fields.time)
    stretch = result.stretch[rows, None]
    np.testing.assert_array_equal(result.time[rows], fields.time)
    stretches = np.stack([stretch, stretch**-0.5, stretch**-0.5], axis=2)
    np.testing.assert_allclose(fields.displacement, fields.points * (stretches - 1), atol=1e-3)
    np.testing.assert_allclose(fields.potential - 3 * fields.points[:, 0], 0, atol=1e-3)
    cauchy = result.force[rows, None] * stretch
    np.testing.assert_allclose(fields.stress[..., 0] - cauchy, 0, atol=2e-3 * cauchy.max())
    np.testing.assert_allclose(fields.stress[..., 1:], 0, atol=2e-3 * cauchy.max())
    maxwell = VHB4910.m_k * EPSILON_0 * (3 / stretch) ** 2
    np.testing.assert_allclose(fields.pressure + (cauchy - maxwell) / 3, 0, atol=2e-3 * cauchy.max())


def test_the_stored_mesh_is_right_handed_and_in_vtk_order():
    fields = solve(Case(specimen=COARSE, loading=Cycle(peak=1.1))).fields
    nodes = fields.points[fields.cells]
    volumes = np.linalg.det(nodes[:, 1:4] - nodes[:, :1]) / 6
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(100 * 70 / 8)
    edges = np.array([[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]])
    np.testing.assert_allclose(nodes[:, 4:], nodes[:, edges].mean(axis=2), atol=1e-12)


def test_a_result_does_not_depend_on_earlier_cases():
    case = Case(specimen=COARSE, loading=Cycle(peak=1.5, trough=1.2, voltage=3))
    first = solve(case)
    solve(Case(specimen=COARSE.replace(prestretch=1.2), material=VHB4910.replace(mu1=40)))
    again = solve(case)
    np.testing.assert_array_equal(again.force, first.force)
    np.testing.assert_array_equal(again.fields.stress, first.fields.stress)


def test_a_sheet_scales_with_its_size():
    loading, twice = (
        Cycle(peak=1.5, trough=1.2, voltage=2),
        COARSE.replace(width=200, length=140, thickness=2),
    )
    small, large = (
        solve(Case(specimen=COARSE, loading=loading)),
        solve(Case(specimen=twice, loading=loading.replace(voltage=4))),
    )
    np.testing.assert_allclose(large.force, 4 * small.force, atol=1e-3 * large.force.max())
    np.testing.assert_allclose(large.charge, 4 * small.charge, rtol=1e-3)


def test_a_sheet_says_when_it_is_under_compression():
    result = solve(Case(specimen=COARSE.replace(prestretch=1), loading=Cycle(peak=1.5)))
    share = result.curves["compressed_area"]
    assert share[0] == 0
    assert share[result.force.argmin()] > 0.9
    assert "compression" in result.notes["compressed"]


def test_output_times_force_no_steps():
    time = np.linspace(0, 20, 100_001)
    dense = solve(Case(specimen=COARSE, loading=Table.from_arrays(time, 1.5 - 0.05 * np.abs(time - 10))))
    sparse = solve(Case(specimen=COARSE, loading=Table.from_arrays([0, 10, 20], [1, 1.5, 1])))
    assert dense.statistics["steps"] == sparse.statistics["steps"]
    np.testing.assert_allclose(dense.force[::50_000], sparse.force, rtol=1e-6)


def test_the_papers_method_on_the_block_is_backward_euler():
    loading, solver = Relaxation(peak=1.5, hold=15, voltage=5, rise=5), Paper(steps=20, samples=21)
    block, point = (solve(Case(specimen=kind(), loading=loading, solver=solver)) for kind in (Block, Point))
    assert block.statistics["steps"] == 20
    # The comparison below could not tell the methods apart if these steps were too short to leave an error.
    exact = solve(Case(loading=loading, solver=Adaptive(samples=21)))
    assert np.abs(block.force - exact.force).max() > 5e-3 * exact.force.max()
    np.testing.assert_allclose(block.force, point.force, atol=5e-4 * point.force.max())
    np.testing.assert_allclose(block.charge, point.charge, atol=5e-4 * point.charge.max())
