"""The weak form of the solid, which UFL derives from the energies of the plain law.

UFL differentiates forwards, once for each component of a variable. So the chain rule goes in short links, from ψ to
the arguments of the energies, on to the state (C, E, p), and on to the unknowns. In one link the code is four times
as long.
"""

from types import SimpleNamespace
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from numpy.typing import NDArray

from dielast.simulate.constitutive import law, reference
from dielast.simulate.constitutive.layout import BRANCH, ELECTRIC, FLOW, Materials, offsets
from dielast.simulate.constitutive.tensors import COLUMNS, COMPONENTS, IDENTITY, ROWS
from dielast.simulate.fe.discretisation import forms
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.kernels.cells import TRIAL

_STATE = offsets(C=6, E=3, p=1)
_ARGUMENTS = offsets(C_inverse=6, E=3, p=1, J=1)  # `reference.invariants` follow


def _vector_at(values: Any, start: int) -> Any:
    return ufl.as_vector([values[start + i] for i in range(3)])


def _symmetric_at(values: Any, start: int) -> Any:
    return ufl.as_matrix([[values[start + i] for i in row] for row in COMPONENTS])


def _components(symmetric: Any) -> list[Any]:
    return [symmetric[row, column] for row, column in zip(ROWS, COLUMNS, strict=True)]


def _inverse(symmetric: Any) -> Any:
    """Its derivatives have fewer divisions than those of `ufl.inv`."""
    return _symmetric_at(_components(ufl.cofac(symmetric)), 0) * (1 / ufl.det(symmetric))


def _expm1(x: Any) -> Any:
    return ufl.conditional(abs(x) < 1e-5, x + x * x * (1 / 2 + x / 6), ufl.exp(x) - 1)


_UFL = reference.Algebra(ufl.Identity(3), ufl.dot, ufl.tr, ufl.det, _inverse, ufl.ln, _expm1, ufl.conditional)


def _coefficients(mesh: Any, records: Any) -> SimpleNamespace:
    """The numbers of `records` (cell,) by name, as functions that are constant in each cell."""
    names = records.dtype.names
    values = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0, (len(names),))))
    cells = values.function_space.dofmap.list[:, 0]
    values.x.array.reshape(-1, len(names))[cells] = np.column_stack([records[name] for name in names])
    return SimpleNamespace(**{name: values[i] for i, name in enumerate(names)})


def _volumetric_energy(c: SimpleNamespace, J: Any, p: Any, W: Any) -> Any:
    """The augmented Lagrangian of the constraint J - 1 = p/κ, which `law.constraint` explains."""
    penalty = law.AUGMENTATION * (c.shear_modulus + 2 * W / 3)
    gamma, excess = c.kappa * penalty / (c.kappa + penalty), J - 1 - p / c.kappa
    return p * (J - 1) - p * p / (2 * c.kappa) + gamma * excess * excess / 2


def _potential(m: reference.Parametric, arguments: Any, Ev: Any) -> Any:
    """ψ of the `_ARGUMENTS`."""
    C_inverse, E = _symmetric_at(arguments, _ARGUMENTS.C_inverse), _vector_at(arguments, _ARGUMENTS.E)
    W = reference.strain_energy(m, list(arguments)[_ARGUMENTS.size :], _UFL)
    volumetric = _volumetric_energy(m.constants, arguments[_ARGUMENTS.J], arguments[_ARGUMENTS.p], W)
    return W + volumetric + reference.electric_enthalpy(m, C_inverse, E, E - Ev, _UFL)


def _response(m: reference.Parametric, state: Any, internal: Any, electric_step: Any) -> Any:
    """∂ψ/∂`state` at fixed internal variables. `internal` holds the last step's Ev, and each branch's current Cv."""
    C, E = _symmetric_at(state, _STATE.C), _vector_at(state, _STATE.E)
    starts = range(ELECTRIC.size + BRANCH.Cv, len(internal), BRANCH.size)
    invariants = reference.invariants(m, C, [_symmetric_at(internal, start) for start in starts], _UFL)
    arguments = ufl.variable(
        ufl.as_vector([*_components(_inverse(C)), *E, state[_STATE.p], ufl.sqrt(ufl.det(C)), *invariants])
    )
    # Ev is linear in itself, so its update is part of the tangent: a staggered one would diverge. It follows the
    # state and not the arguments, which keeps it out of the first derivative.
    rate = reference.relaxation_rate(m.constants, C, _UFL.identity)
    Ev = E - _inverse(_UFL.identity + electric_step * rate) * (E - _vector_at(internal, ELECTRIC.Ev))
    return ufl.dot(ufl.diff(_potential(m, arguments, Ev), arguments), ufl.diff(arguments, state))


def _integrands(m: reference.Parametric, unknowns: Any, internal: Any, electric_step: Any) -> tuple[Any, Any]:
    """Those of the residual and of the Jacobian."""
    u, p, potential = ufl.split(unknowns)
    F = _UFL.identity + ufl.grad(u)
    values = ufl.as_vector([*_components(F.T * F), *-ufl.grad(potential), p])
    test, trial = ufl.TestFunction(unknowns.function_space), ufl.TrialFunction(unknowns.function_space)
    variation, change = (ufl.derivative(values, unknowns, direction) for direction in (test, trial))
    state = ufl.variable(values)
    response = _response(m, state, internal, electric_step)
    material = ufl.dot(variation, ufl.diff(response, state) * change)
    geometric = ufl.dot(response, ufl.derivative(variation, unknowns, trial))
    return ufl.dot(response, variation), material + geometric


class WeakForm:
    """The compiled `residual` and `jacobian` of a body, with the functions that they read."""

    def __init__(self, space: Space, materials: Materials) -> None:
        self.space, self.materials, mesh = space, materials, space.mesh
        self.unknowns, self.electric_step = dolfinx.fem.Function(space.mixed), dolfinx.fem.Constant(mesh, 0.0)
        branches = [_coefficients(mesh, column) for column in materials.branches.T]
        depends_on_I2 = bool(space.largest(materials.constants["mu_i2"].max(initial=0.0)))
        m = reference.Parametric(_coefficients(mesh, materials.constants), branches, depends_on_I2)

        self.internals, residual, jacobian = [], 0, 0
        regions = [(rule.degree, rule.cells.astype(np.int32)) for rule in space.rules]
        for rule in space.rules:
            element = basix.ufl.quadrature_element(
                mesh.basix_cell(), (materials.internal_size,), degree=rule.degree
            )
            self.internals.append(dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element)))
            dx = ufl.dx(rule.degree, domain=mesh, subdomain_data=regions, degree=rule.degree)
            first, second = _integrands(m, self.unknowns, self.internals[-1], self.electric_step)
            residual, jacobian = residual + first * dx, jacobian + second * dx
        self.residual = forms.compile_form(space, residual)
        self.jacobian = forms.compile_form(space, jacobian)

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
