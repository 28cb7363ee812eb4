"""Where parameters and internal variables stand in the arrays of the compiled law.

Everything here is derived from the declarations in `terms`.

`internal` is the vector of a material point's internal variables: those of the dielectric term, and then
those of each viscous branch in turn. `flows` is what an implicit stage finds for the branches: each one's
internal variables, its modulus c in kPa, and its fluidity c/η in 1/s.
"""

from collections import namedtuple
from functools import cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dielast.simulate.constitutive.material import Material
from dielast.simulate.constitutive.reference import permittivity_terms
from dielast.simulate.constitutive.terms import MOST_UNITS, Branch, Dielectric, Network, Viscous


def offsets(**sizes: int) -> Any:
    """Where each of these consecutive parts of a vector begins, by name, and the `size` of them all."""
    Offsets: Any = namedtuple("Offsets", [*sizes, "size"])  # type: ignore[misc]
    return Offsets(*accumulate(sizes.values(), initial=0))


ELECTRIC = offsets(**Dielectric.internal_variables)
BRANCH = offsets(**Viscous.internal_variables)
FLOW = offsets(**Viscous.internal_variables, modulus=1, fluidity=1)

NEVER = 1e30  # a value of I1 that no deformation reaches
# Between two knots a network's steps sum to a parabola. A row holds its start, width, first slope and curvature.
_TABLE = "f8", (MOST_UNITS + 1, 4)


@cache
def _record_types(constants: tuple[str, ...], is_learned: bool) -> tuple[np.dtype, np.dtype]:
    """Those of a material with these `constants`, and of one of its branches."""
    material: list[Any] = [*((name, "f8") for name in constants), ("branch_count", "i8")]
    branch: list[Any] = [(name, "f8") for name in (*Branch._fields, "k1_at_rest")]
    if is_learned:
        # These must not begin like the plain records, or numba would take them for subtypes, and drop the networks.
        material = [
            *((name, "f8") for name in ("is_learned", "tested_I1", "tested_I2", "tested_along_field")),
            *material,
            ("permittivity_terms", "i8"),
            ("modulus_network", *_TABLE),
            ("modulus_i2_network", *_TABLE),
            ("permittivity_network", "f8", (MOST_UNITS + 1, 2)),
        ]
        networks = ((f"{name}_network", *_TABLE) for name in ("modulus", "stress", "strain"))
        branch = [("is_learned", "f8"), *branch, *networks]
    # The fields of an `np.record` are attributes, in plain Python as in compiled code.
    return np.dtype((np.record, material)), np.dtype((np.record, branch))


class Materials(NamedTuple):
    """Materials as NumPy records of their `Material.constants` and `Material.viscous_branches`."""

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
        return np.array([electric_step] * ELECTRIC.size + [step] * (self.internal_size - ELECTRIC.size))


def tabulate(*materials: Material) -> Materials:
    """The `materials` in the form that the kernels take."""
    constants = [vars(material.constants) | {"stiffens_from": NEVER} for material in materials]
    branches = [material.viscous_branches for material in materials]
    types = _record_types(tuple(constants[0]), any(material.learned for material in materials))
    shape = len(materials), max(map(len, branches))
    table = Materials(np.zeros(len(materials), types[0]), np.zeros(shape, types[1]))
    for index, material in enumerate(materials):
        _fill(table.constants, index, **constants[index], branch_count=len(branches[index]))
        for number, b in enumerate(branches[index]):
            _fill(table.branches, (index, number), **b._asdict(), k1_at_rest=b.k1 * 3**b.gamma1)
        if material.learned:
            _add_networks(material, table.constants[index], table.branches[index])
    return table


def _fill(records: Any, at: Any, **values: float) -> None:
    """Write one record, with zeros in the fields that are not given."""
    records[at] = tuple(values.get(name, 0) for name in records.dtype.names)


def _add_networks(material: Material, m: Any, branches: Any) -> None:
    learned = material.learned
    assert learned is not None
    m["is_learned"] = 1
    for name, value in learned.tested:
        m[f"tested_{name}"] = value or 0.0
    _fill_table(m["modulus_network"], learned.modulus, np.expm1)
    _fill_table(m["modulus_i2_network"], learned.modulus_i2, np.expm1)
    if learned.permittivity:
        terms = permittivity_terms(material)
        m["permittivity_terms"], m["permittivity_network"][: len(terms)] = len(terms), terms
    for b, networks in zip(branches, material.branch_networks, strict=False):
        b["is_learned"] = any(vars(networks).values())
        _fill_table(b["modulus_network"], networks.modulus, np.expm1)
        _fill_table(b["stress_network"], networks.viscosity_by_stress, np.asarray)
        _fill_table(b["strain_network"], networks.viscosity_by_strain, np.asarray)


def _fill_table(table: NDArray[np.float64], network: Network | None, levels_of: Any) -> None:
    if network is not None:
        knots, levels = np.array(network.knots), np.append(0.0, levels_of(network.weights))
        widths, slopes = np.diff(knots), np.zeros(len(knots))
        slopes[1:-1] = 2 * (levels[1:] - levels[:-1]) / (knots[2:] - knots[:-2])
        table[: len(widths)] = np.array([knots[:-1], widths, slopes[:-1], np.diff(slopes) / widths]).T
