"""The stored stress of the default sheet, against the equilibrium of its cross-sections."""

import numpy as np
import pytest

from dielast.simulate import VHB4910, Case, Cycle, Sheet, solve

# The vertices of each face of a tetra10, then the nodes between the first and second, second and third, …
FACES = [[0, 1, 2, 4, 5, 6], [0, 1, 3, 4, 8, 7], [0, 2, 3, 6, 9, 7], [1, 2, 3, 5, 9, 8]]


def section_forces(fields, frame):
    """The force along X2 through each plane X2 = constant of the mesh, from the grip inwards."""
    X, x = fields.points, fields.points + fields.displacement[frame]
    faces = fields.cells[:, FACES].reshape(-1, 6)
    faces = faces[np.ptp(X[faces, 1], axis=1) < 1e-9]
    faces = faces[np.unique(np.sort(faces), axis=0, return_index=True)[1]]
    sides = np.sign(np.cross(*(X[faces[:, i]] - X[faces[:, 0]] for i in (1, 2)))[:, 1])
    positions, weights = np.polynomial.legendre.leggauss(4)
    forces = np.zeros(len(faces))
    for p, first in zip((1 + positions) / 2, weights / 2, strict=True):
        for q, second in zip((1 - p) * (1 + positions) / 2, (1 - p) * weights / 2, strict=True):
            r = 1 - p - q
            basis = [r * (2 * r - 1), p * (2 * p - 1), q * (2 * q - 1), 4 * r * p, 4 * p * q, 4 * r * q]
            by_p = np.array([1 - 4 * r, 4 * p - 1, 0, 4 * (r - p), 4 * q, -4 * q]) @ x[faces]
            by_q = np.array([1 - 4 * r, 0, 4 * q - 1, -4 * p, 4 * p, 4 * (r - q)]) @ x[faces]
            traction = np.array(basis) @ fields.stress[frame][faces][..., [3, 1, 4]]
            forces += first * second * sides * (traction * np.cross(by_p, by_q)).sum(axis=1)
    return 4 * np.bincount(np.unique(X[faces[:, 0], 1].round(9), return_inverse=True)[1], forces)[::-1]


@pytest.mark.parametrize(
    ("material", "sheet"),
    [
        (VHB4910, Sheet()),
        (VHB4910.replace(mu1=100, nu2=3), Sheet(prestretch=1.2, thickness=0.2, width=40)),
    ],
    ids=["default", "thin silicone"],
)
def test_the_stress_balances_the_force_in_every_row_but_the_grip(material, sheet, accuracy):
    loading = Cycle(peak=2.25, trough=1.625, voltage=4 * sheet.thickness)
    result = solve(Case(material=material, specimen=sheet, loading=loading))
    fields = result.fields
    force = np.interp(fields.time, result.time, result.force)
    assert len(fields.cells) == 6 * 14 * 12
    accuracy(
        "sheet: stress over a section", section_forces(fields, force.argmax())[1:] / force.max() - 1, 0.02
    )
    # Across the central half the stress is even, up to half a thickness from the grip.
    X, along = fields.points, fields.stress[force.argmax(), :, 1]
    near = (X[:, 0] < sheet.width / 4) & (X[:, 1] > 30) & (X[:, 1] < 35 - 0.49 * sheet.thickness)
    assert along[near].max() < 1.08 * np.median(along[near])
