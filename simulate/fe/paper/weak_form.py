"""The weak form of the solid in UFL."""

from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from numpy.typing import NDArray

from dielast.simulate.constitutive import law
from dielast.simulate.constitutive.layout import BRANCH, ELECTRIC, FLOW, NEVER, Materials
from dielast.simulate.constitutive.tensors import IDENTITY
from dielast.simulate.fe.discretisation import forms
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.kernels.cells import TRIAL

_SYMMETRIC = ((0, 3, 5), (3, 1, 4), (5, 4, 2))


def _term(modulus: Any, exponent: Any, invariant: Any) -> Any:
    exponent = ufl.conditional(abs(exponent) < 1e-7, 1e-7, exponent)  # UFL has no expm1 for the limit at zero
    return 1.5 * modulus * ((invariant / 3) ** exponent - 1) / exponent


def _coefficients(mesh: Any, records: Any) -> dict[str, Any]:
    """The numbers of `records` (cell,) by name, as functions that are constant in each cell."""
    names = records.dtype.names
    values = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0, (len(names),))))
    cells = values.function_space.dofmap.list[:, 0]
    values.x.array.reshape(-1, len(names))[cells] = np.column_stack([records[name] for name in names])
    return {name: values[i] for i, name in enumerate(names)}


def _residual(
    unknowns: Any, internal: Any, electric_step: Any, m: dict[str, Any], branches: list[dict[str, Any]]
) -> Any:
    """The integrand of the weak form. `internal` holds the last step's Ev, and each branch's current Cv."""
    (u, p, potential), (v, q, w) = ufl.split(unknowns), ufl.TestFunctions(unknowns.function_space)
    identity = ufl.Identity(3)
    F, E = identity + ufl.grad(u), -ufl.grad(potential)
    J, C, F_inverse = ufl.det(F), F.T * F, ufl.inv(F)
    # Ev is linear in itself, so its update is part of the tangent. A staggered one would diverge.
    relaxation = -(m["n_k"] * identity + (m["eps_neq"] - m["n_k"]) * C) / m["zeta"]
    Ev = ufl.as_vector([internal[ELECTRIC.Ev + i] for i in range(3)])
    Ee = ufl.inv(identity + electric_step * relaxation) * (E - Ev)

    isochoric = J ** (-2 / 3)
    I1 = isochoric * ufl.tr(C)
    is_gent = m["jm"] > 0
    slack = 1 - (I1 - 3) / ufl.conditional(is_gent, m["jm"], NEVER)
    W, modulus = (
        ufl.conditional(is_gent, -m["mu1"] * m["jm"] / 2 * ufl.ln(slack), _term(m["mu1"], m["alpha1"], I1)),
        ufl.conditional(is_gent, m["mu1"] / slack, m["mu1"] * (I1 / 3) ** (m["alpha1"] - 1)),
    )
    W, modulus = W + _term(m["mu2"], m["alpha2"], I1), modulus + m["mu2"] * (I1 / 3) ** (m["alpha2"] - 1)
    fictitious, trace = modulus * F, modulus * I1
    for number, b in enumerate(branches):
        start = ELECTRIC.size + number * BRANCH.size + BRANCH.Cv
        Cv_inverse = ufl.inv(ufl.as_matrix([[internal[start + i] for i in row] for row in _SYMMETRIC]))
        I1e = isochoric * ufl.inner(C, Cv_inverse)
        W += sum(_term(b[f"nu{r}"], b[f"beta{r}"], I1e) for r in (1, 2))
        c = sum(b[f"nu{r}"] * (I1e / 3) ** (b[f"beta{r}"] - 1) for r in (1, 2))
        fictitious, trace = fictitious + c * F * Cv_inverse, trace + c * I1e
    penalty = law.AUGMENTATION * (m["shear_modulus"] + 2 * W / 3)
    constraint = (J - 1 - p / m["kappa"]) * m["kappa"] / (m["kappa"] + penalty)
    energy_factor = 1 + law.AUGMENTATION / 3 * constraint**2
    e, ee = F_inverse.T * E, F_inverse.T * Ee
    S = (
        energy_factor * isochoric * fictitious
        + ((p + penalty * constraint) * J - energy_factor * trace / 3) * F_inverse.T
        + m["m_k"] * ufl.outer(e, F_inverse * e)
        + m["n_k"] * ufl.outer(ee, F_inverse * ee)
    )
    D = (
        (m["eps_eq"] - m["m_k"]) * E
        + (m["eps_neq"] - m["n_k"]) * Ee
        + F_inverse * (m["m_k"] * e + m["n_k"] * ee)
    )
    return ufl.inner(S, ufl.grad(v)) + constraint * q + ufl.dot(D, ufl.grad(w))


class WeakForm:
    """The compiled `residual` and `jacobian` of a body, with the functions that they read."""

    def __init__(self, space: Space, materials: Materials) -> None:
        self.space, self.materials, mesh = space, materials, space.mesh
        self.unknowns, self.electric_step = dolfinx.fem.Function(space.mixed), dolfinx.fem.Constant(mesh, 0.0)
        m = _coefficients(mesh, materials.constants)
        branches = [_coefficients(mesh, column) for column in materials.branches.T]

        self.internals, residual = [], 0
        regions = [(rule.degree, rule.cells.astype(np.int32)) for rule in space.rules]
        for rule in space.rules:
            element = basix.ufl.quadrature_element(
                mesh.basix_cell(), (materials.internal_size,), degree=rule.degree
            )
            self.internals.append(dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element)))
            dx = ufl.dx(rule.degree, domain=mesh, subdomain_data=regions, degree=rule.degree)
            residual += _residual(self.unknowns, self.internals[-1], self.electric_step, m, branches) * dx
        self.residual = forms.compile_form(space, residual)
        self.jacobian = forms.compile_form(space, ufl.derivative(residual, self.unknowns))

    def forces(
        self,
        x: NDArray[np.float64],
        base: NDArray[np.float64],
        trial: NDArray[np.float64],
        electric_step: float,
    ) -> NDArray[np.float64]:
        """The internal forces (unknown,), with Ev from `base` and Cv from `trial`. `jacobian` is then at this state."""
        values = base.copy()
        for number in range(self.materials.branches.shape[1]):
            source = TRIAL.size + number * FLOW.size + FLOW.Cv
            target = ELECTRIC.size + number * BRANCH.size + BRANCH.Cv
            Cv = trial[:, source : source + 6]
            # A material with fewer branches than its neighbour leaves zeros, which UFL could not invert.
            values[:, target : target + 6] = np.where(Cv.any(axis=1, keepdims=True), Cv, IDENTITY)
        for rule, internal in zip(self.space.rules, self.internals, strict=True):
            points = internal.function_space.dofmap.list[rule.cells]
            internal.x.array.reshape(-1, values.shape[1])[points] = values[rule.points]
        self.unknowns.x.array[:], self.electric_step.value = x, electric_step
        return forms.assemble(self.space, self.residual)
