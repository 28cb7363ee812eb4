"""What a specimen declares to the solvers, the sweeps and the surrogates. Lengths are in mm."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator

from dielast.simulate.cases.loading import History
from dielast.simulate.constitutive.material import Material
from dielast.simulate.result import Result
from dielast.simulate.settings import Count, Settings

MAX_TETRAHEDRA = 500_000  # a direct solver needs about 100 GiB for this many


def _within_limit(cells: tuple[int, int, int]) -> tuple[int, int, int]:
    count = 6 * cells[0] * cells[1] * cells[2]
    if count > MAX_TETRAHEDRA:
        raise ValueError(f"{list(cells)} makes {count:,} tetrahedra; the limit is {MAX_TETRAHEDRA:,}")
    return cells


# The number of boxes along each axis of a structured mesh. Each box is cut into six tetrahedra.
Boxes = Annotated[tuple[Count, Count, Count], AfterValidator(_within_limit)]
# Gives a number of the specimen by its key, for a batch of cases, as a NumPy array or a torch tensor.
type Numbers = Callable[[str], Any]


@dataclass(frozen=True)
class Baseline:
    """A specimen idealised as one homogeneous piece of film, whose mid-plane passes through the origin.

    The film is in pure shear: it is pulled along its length, keeps its width, and has a field across its thickness.
    """

    length: float  # at rest, like the next two
    width: float
    thickness: float
    prestretch: float  # across the width; the film has relaxed under it before t = 0
    axes: tuple[int, int, int]  # the specimen's axes along the length, the width and the thickness


class Symmetries(NamedTuple):
    """Properties of the exact solution, which a surrogate builds into its architecture."""

    is_symmetric: bool = True  # reversing the voltage reverses the electric field, and changes nothing else
    rests_at_zero: bool = True  # without pre-stretch, stretch and voltage, nothing happens
    is_autonomous: bool = True  # no load has a history of its own
    is_settled: bool = False  # while the stretch is 1 and the voltage 0, nothing creeps or relaxes


class Specimen(Settings):
    """A body with its boundary conditions. The defaults below suit a body of one material.

    A dataset keeps only a specimen's keys, and not the mesh of a user. So what the surrogates need is given by
    class methods, which take those keys as `config`.
    """

    if TYPE_CHECKING:
        kind: str

    # The module of `fe.problems` that poses its boundary value problem, or None if it needs no mesh.
    fe_problem: ClassVar[str | None]
    default_tolerance: ClassVar[float] = 1e-3
    # The keys that set the density of its mesh. They change the result only by the discretisation error.
    mesh_keys: ClassVar[tuple[str, ...]] = ()
    # Whether a case that stops early spreads its samples over the time that it lasted, however short that is.
    resamples_early_end: ClassVar[bool] = False
    has_boundary_values: ClassVar[bool] = False  # whether it implements `boundary_values`
    has_unit_coordinates: ClassVar[bool] = False  # whether it implements `unit_coordinates`

    @classmethod
    def from_config(cls, values: Mapping[str, Any]) -> Self:
        """The specimen for the keys of the configuration group `specimen`."""
        return cls.parse(values, "specimen")

    def check_loading(self, history: History) -> None:
        """Raise `ValueError` if this loading does not pose a problem with one solution."""

    def beyond_the_paper(self) -> str | None:
        """What keeps `solver=paper` from solving it, if anything does."""
        return None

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

    def voltage_scale(self, material: Material) -> float | None:
        """The voltage in kV whose Maxwell stress equals its pre-stress, if it has such a scale."""
        return None

    def config(self, material: Material) -> dict[str, Any]:
        """Its keys as JSON types, in a case of this `material`."""
        return self.model_dump(mode="json")

    @property
    def has_own_field(self) -> bool:
        """Whether it has a source of an electric field besides the loading's voltage."""
        return False

    def own_load_times(self) -> NDArray[np.float64]:
        """The times (n,) in s of the rows of any loads that do not follow the loading."""
        return np.empty(0)

    def form_signature(self) -> tuple[Any, ...]:
        """A value that is equal for specimens of this kind for which `solver=paper` compiles the same forms."""
        return ()

    def remarks(self, history: History, result: Result) -> list[str]:
        """What a user should know about `result`, as clauses for its message."""
        return []

    @classmethod
    def baseline(cls, config: Mapping[str, Any]) -> Baseline | None:
        """The homogeneous idealisation that calibration starts from and that surrogates must beat, if any."""
        return None

    @classmethod
    def outputs(cls, config: Mapping[str, Any], curves: Collection[str]) -> list[str]:
        """Those of a result's `curves` that are responses to the loading, which a surrogate learns."""
        return ["force", "charge"]

    @classmethod
    def symmetries(cls, config: Mapping[str, Any]) -> Symmetries:
        return Symmetries()

    @classmethod
    def lengths(cls, number: Numbers) -> tuple[Any, Any, Any]:
        """The lengths by which the coordinates of its stored mesh scale along the three axes."""
        return 1.0, 1.0, 1.0

    @classmethod
    def unit_coordinates(
        cls, xp: Any, number: Numbers, position: tuple[Any, Any, Any]
    ) -> tuple[Any, Any, Any]:
        """Coordinates from 0 to 1 that follow its features at any size, for a `position` in mm."""
        raise NotImplementedError

    @classmethod
    def field_length(cls, number: Numbers) -> Any:
        """A length to which the voltage that has a given effect is roughly proportional."""
        return 1.0

    @classmethod
    def boundary_values(
        cls, xp: Any, number: Numbers, stretch: Any, voltage: Any, position: tuple[Any, Any, Any]
    ) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        """A lifting of the Dirichlet conditions, and a mask that vanishes wherever those conditions hold.

        Both have the components u1, u2, u3 and φ, so that lifting + mask × anything meets the conditions
        exactly. The mask depends on `position` alone, which is X over `lengths` and runs from 0 to 1. `xp` is
        the module `numpy` or `torch`, and all arrays broadcast against each other.
        """
        raise NotImplementedError
