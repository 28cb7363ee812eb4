"""What a specimen declares to the case that holds it. `interfaces` has what it declares to others."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator

from dielast.simulate.cases.history import History
from dielast.simulate.cases.interfaces.curves import Responsive
from dielast.simulate.cases.interfaces.solvers import Solvable
from dielast.simulate.channels import Channels
from dielast.simulate.constitutive.material import Material
from dielast.simulate.settings import Count

MAX_TETRAHEDRA = 500_000  # a direct solver needs about 100 GiB for this many

_THICKEST_FILM = 10.0  # mm; films are 10 µm to a few mm thick, so from here on a number is likely in µm


def check_thickness(thickness: float, most: float) -> None:
    """Refuse a `thickness` in mm that no film has, unless the body is so large that it may be up to `most`."""
    if thickness >= _THICKEST_FILM and thickness > most:
        raise ValueError(
            f"thickness={thickness:g} is in mm, which is too thick for a film of this size. "
            f"For {thickness:g} µm, give thickness={thickness / 1000:g}"
        )


def _within_limit(cells: tuple[int, int, int]) -> tuple[int, int, int]:
    count = 6 * cells[0] * cells[1] * cells[2]
    if count > MAX_TETRAHEDRA:
        raise ValueError(f"{list(cells)} makes {count:,} tetrahedra; the limit is {MAX_TETRAHEDRA:,}")
    return cells


# The number of boxes along each axis of a structured mesh. Each box is cut into six tetrahedra.
Boxes = Annotated[tuple[Count, Count, Count], AfterValidator(_within_limit)]
# Whether a solve ends where a film loses its tension, or goes on as if the film stayed smooth.
Wrinkling = Literal["stop", "ignore"]


class Specimen(Solvable, Responsive):
    """A body with its boundary conditions. The defaults below suit a body of one material."""

    if TYPE_CHECKING:
        kind: str

    # The keys that set the density of its mesh. They change the result only by the discretisation error.
    mesh_keys: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def from_config(cls, values: Mapping[str, Any]) -> Self:
        """The specimen for the keys of the configuration group `specimen`."""
        return cls.parse(values, "specimen")

    @property
    def channels(self) -> Channels:
        return self.channels_of(vars(self))

    def check_loading(self, history: History) -> None:
        """Raise `ValueError` if this loading does not pose a problem with one solution."""

    def check_material(self, material: Material, history: History) -> None:
        """Raise `ValueError` if the case's `material` lacks what this loading needs, or cannot bear it."""
        if history.voltage.any() and not material.is_dielectric:
            raise ValueError(
                "the case has a voltage, but the material has no permittivity: give material.eps_eq"
            )
        if material.jm is not None and (I1 := self.prescribed_I1(history)) - 3 >= material.jm:
            raise ValueError(
                f"the load prescribes I1 - 3 = {I1 - 3:.4g}, which Gent's limit material.jm={material.jm:.4g} "
                "forbids: lower the stretch, or raise jm"
            )

    def materials_in(self, default: Material) -> list[Material]:
        """The materials that it consists of, in a case of the material `default`."""
        return [default]

    def prescribed_I1(self, history: History) -> float:
        """A value that I1 must reach somewhere under this loading, whatever the material."""
        return 3.0

    def config(self, material: Material) -> dict[str, Any]:
        """Its keys as JSON types, in a case of this `material`."""
        return self.model_dump(mode="json")

    def has_field(self, history: History) -> bool:
        """Whether there is a source of an electric field at any time."""
        return bool(history.voltage.any())

    @property
    def has_own_dynamics(self) -> bool:
        """Whether it has a mass, a damper or a circuit."""
        return False

    def own_load_times(self) -> NDArray[np.float64]:
        """The times (n,) in s of the rows of any loads that do not follow the loading."""
        return np.empty(0)
