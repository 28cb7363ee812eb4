"""The forces that UFL derives from the plain law's energies, against those of the compiled kernels."""

import numpy as np
import pytest

from dielast.simulate import VHB4910, Block, Case
from dielast.simulate.constitutive import law
from dielast.simulate.constitutive.lanes import WIDTH
from dielast.simulate.constitutive.layout import ELECTRIC
from dielast.simulate.constitutive.tensors import IDENTITY
from dielast.simulate.fe.kernels.cells import STRAINS, TRIAL, isochoric_strains, packed
from dielast.simulate.fe.kernels.residual import ROUGH, SHAPE, Shape, internal_forces
from dielast.simulate.fe.paper.weak_form import WeakForm
from dielast.simulate.fe.run import build_problem

MATERIALS = {
    "vhb4910": VHB4910,
    "limiting exponents": VHB4910.replace(alpha2=0, beta1=1e-9, beta2=1),
    "Gent and I2, compressible": VHB4910.replace(jm=3, mu_i2=5, alpha_i2=0.6, kappa=100),
}
STEP, ELECTRIC_STEP = 5.0, 1e-6


class Strained:
    """A block at a random displacement, potential and pressure, whose volume is far from its own."""

    def __init__(self, material):
        problem, rng = build_problem(Case(material=material, specimen=Block())), np.random.default_rng(0)
        self.space, self.materials = space, materials = problem.space, problem.solid.materials
        self.x = rng.normal(0, 3, space.size)
        self.x[space.displacement_dofs] = space.points * [0.4, -0.1, -0.1]
        self.x[space.displacement_dofs] += rng.normal(0, 0.01, space.points.shape)
        self.base = materials.relaxed(np.tile(IDENTITY, (len(space.elements.volumes), 1)))
        self.base[:, : ELECTRIC.size] = rng.normal(0, 3, ELECTRIC.size)
        self.trial = np.zeros((len(self.base), TRIAL.size + materials.flows_size))

    def compiled_forces(self, step=STEP, **tables):
        elements, forces = self.space.elements, np.zeros(self.space.size)
        internal_forces(
            packed(elements._replace(**tables), self.materials), self.x, np.empty((0, STRAINS, WIDTH)), self.base,
            step, ELECTRIC_STEP, law.PRECISE, np.empty((0, SHAPE.size, WIDTH)),
            self.trial, Shape.of(elements), forces, np.zeros(ROUGH.size),
        )  # fmt: skip
        return forces


@pytest.mark.parametrize("name", MATERIALS)
def test_the_forces_are_the_compiled_ones_and_the_jacobian_is_their_derivative_at_a_frozen_cv(name):
    from dolfinx.fem import assemble_matrix  # only after `dielast.simulate.fe` has loaded MPI

    body = Strained(MATERIALS[name])
    form, expected = WeakForm(body.space, body.materials), body.compiled_forces()

    def forces(x):
        return form.forces(x, body.base, body.trial, ELECTRIC_STEP)

    np.testing.assert_allclose(forces(body.x), expected, rtol=1e-9, atol=1e-10)
    jacobian = assemble_matrix(form.jacobian).to_dense()
    differences = [(forces(body.x + d) - forces(body.x - d)) / 2e-6 for d in 1e-6 * np.eye(len(body.x))]
    np.testing.assert_allclose(jacobian, np.transpose(differences), rtol=1e-6, atol=1e-6)


def test_a_body_that_has_relaxed_at_its_strains_does_not_flow():
    body = Strained(VHB4910)
    body.compiled_forces()
    body.base = body.materials.relaxed(isochoric_strains(body.trial))
    np.testing.assert_allclose(body.compiled_forces(1e3), body.compiled_forces(0.0), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("table", ["gradients", "pressure_basis"])
def test_a_kernel_refuses_cells_with_too_few_lanes(table):
    body = Strained(VHB4910)
    with pytest.raises(ValueError, match="width"):
        body.compiled_forces(**{table: getattr(body.space.elements, table)[..., :2].copy()})
