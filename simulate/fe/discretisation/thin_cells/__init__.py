"""Assumed strains that keep thin cells from locking when they bend. They are terms M (a · b) that are added to C."""

import basix
import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.discretisation.thin_cells import boxes, simplices
from dielast.simulate.fe.discretisation.thin_cells.terms import with_products
from dielast.simulate.fe.kernels.cells import Elements


def with_assumed_strains(
    space: Space, is_dirichlet: NDArray[np.bool_], prestretch: NDArray[np.float64] | None
) -> Elements:
    """The elements of `space`, with assumed strains in the thin ones."""
    is_box = space.mesh.basix_cell() in (basix.CellType.quadrilateral, basix.CellType.hexahedron)
    every = boxes.products_in(space, is_dirichlet) if is_box else simplices.products_in(space, prestretch)
    return with_products(space.elements, list(every))
