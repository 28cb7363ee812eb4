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
    Branch,
    Dielectric,
    Hyperelastic,
    Viscous,
)


def offsets(**sizes: int) -> Any:
    """Where each of these consecutive parts of a vector begins, by name, and the `size` of them all."""
    Offsets: Any = namedtuple("Offsets", [*sizes, "size"])  # type: ignore[misc]
    return Offsets(*accumulate(sizes.values(), initial=0))


ELECTRIC = offsets(**Dielectric.internal_variables)
BRANCH = offsets(**Viscous.internal_variables)
FLOW = offsets(**Viscous.internal_variables, modulus=1, fluidity=1)

NEVER = 1e30  # a value of I1 that no deformation reaches
_CONSTANTS = [*Hyperelastic.model_fields, *ELECTRIC_KEYS, "kappa", "shear_modulus", "stiffens_from"]
_CONSTANTS_DTYPE = np.dtype([*((name, "f8") for name in _CONSTANTS), ("branch_count", "i8")])
_BRANCH_DTYPE = np.dtype([(name, "f8") for name in (*Branch._fields, "k1_at_rest")])


class Materials(NamedTuple):
    """Materials as NumPy records, with absolute permittivities, and with `jm` = 0 where there is no such limit."""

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
        """`internal` (…, component) after full relaxation at the unimodular strain `C` (…, 6), without a field."""
        internal = np.zeros((*np.shape(C)[:-1], self.internal_size))
        for start in range(ELECTRIC.size + BRANCH.Cv, self.internal_size, BRANCH.size):
            internal[..., start : start + 6] = C
        return internal

    def without_branches(self) -> "Materials":
        """The same materials once they have relaxed."""
        constants = self.constants.copy()
        constants["branch_count"] = 0
        return Materials(constants, self.branches[:, :0].copy())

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
        (mu1, alpha1), (mu2, alpha2), branches = *material.power_laws, material.viscous_branches
        values = {"mu1": mu1, "alpha1": alpha1, "mu2": mu2, "alpha2": alpha2, "jm": material.jm or 0.0}
        values |= {key: EPSILON_0 * value for key, value in material.polarisation._asdict().items()}
        values |= {"kappa": material.bulk_modulus, "shear_modulus": material.shear_modulus}
        values["stiffens_from"] = NEVER
        table.constants[index] = (*(values[name] for name in _CONSTANTS), len(branches))
        for number, branch in enumerate(branches):
            table.branches[index, number] = (*branch, branch.k1 * 3**branch.gamma1)
    return table
