"""Where parameters and internal variables stand in the arrays of the compiled law.

Everything here is derived from the declarations in `terms`.

`internal` is the vector of a material point's internal variables: those of the dielectric term, and then
those of each viscous branch in turn. `flows` is what an implicit stage finds for the branches: each one's
internal variables, its modulus c in kPa, and its fluidity c/η in 1/s.
"""

from collections import namedtuple
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dielast.simulate.constitutive.material import Material
from dielast.simulate.constitutive.terms import (
    ELECTRIC_KEYS,
    EPSILON_0,
    Dielectric,
    Hyperelastic,
    ViscousBranch,
)


def offsets(**sizes: int) -> Any:
    """Where each of these consecutive parts of a vector begins, by name, and the `size` of them all."""
    Offsets: Any = namedtuple("Offsets", [*sizes, "size"])  # type: ignore[misc]
    return Offsets(*accumulate(sizes.values(), initial=0))


ELECTRIC = offsets(**Dielectric.internal_variables)
BRANCH = offsets(**ViscousBranch.internal_variables)
FLOW = offsets(**ViscousBranch.internal_variables, modulus=1, fluidity=1)

NEVER = 1e30  # a value of I1 that no deformation reaches
_CONSTANTS = [*Hyperelastic.model_fields, *ELECTRIC_KEYS, "kappa", "shear_modulus", "stiffens_from"]
_CONSTANTS_DTYPE = np.dtype([*((name, "f8") for name in _CONSTANTS), ("branch_count", "i8")])
_BRANCH_DTYPE = np.dtype([(name, "f8") for name in (*ViscousBranch.model_fields, "k1_at_rest")])
# A material without electric parameters is never under voltage, but its block of the tangent must be regular.
_VACUUM = {"eps_eq": 1.0, "m_k": 1.0, "eps_neq": 0.0, "n_k": 0.0, "zeta": 1.0}


class Materials(NamedTuple):
    """Materials as NumPy records, with absolute permittivities. Kernels call one record of `constants` `m`."""

    constants: Any  # (material,)
    branches: Any  # (material, branch), of which each material uses the first `branch_count`

    def take(self, index: ArrayLike) -> "Materials":
        """Copies of the materials at `index` (n,), such as one for each cell."""
        return Materials(self.constants[index], self.branches[index])

    @property
    def internal_size(self) -> int:
        return ELECTRIC.size + self.branches.shape[1] * BRANCH.size

    @property
    def flows_size(self) -> int:
        return self.branches.shape[1] * FLOW.size

    def relaxed(self, C: ArrayLike) -> NDArray[np.float64]:
        """`internal` after full relaxation at the unimodular strain `C` (6,), without a field."""
        internal = np.zeros(self.internal_size)
        internal[ELECTRIC.size :].reshape(-1, BRANCH.size)[:, BRANCH.Cv : BRANCH.Cv + 6] = C
        return internal

    def time_steps(self, step: float, electric_step: float) -> NDArray[np.float64]:
        """The time step in s of each component of `internal`."""
        return np.repeat([electric_step, step], [ELECTRIC.size, self.internal_size - ELECTRIC.size])


def tabulate(*materials: Material) -> Materials:
    """The `materials` in the form that the kernels take."""
    most = max(len(material.viscous_branches) for material in materials)
    table = Materials(
        np.zeros(len(materials), _CONSTANTS_DTYPE), np.zeros((len(materials), most), _BRANCH_DTYPE)
    )
    for index, material in enumerate(materials):
        values = vars(material) | ({} if material.is_dielectric else _VACUUM)
        values |= {key: EPSILON_0 * values[key] for key in ELECTRIC_KEYS}
        values |= {"kappa": material.bulk_modulus, "shear_modulus": material.shear_modulus}
        values["stiffens_from"] = NEVER
        table.constants[index] = (*(values[name] for name in _CONSTANTS), len(material.viscous_branches))
        for number, branch in enumerate(material.viscous_branches):
            given = (getattr(branch, name) for name in ViscousBranch.model_fields)
            table.branches[index, number] = (*given, branch.k1 * 3**branch.gamma1)
    return table
